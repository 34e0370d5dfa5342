//! The sending end. One thread reads files and writes frames, while the caller's listens to the receiver,
//! so a failure there is heard at once even if the input is idle or the window is shut.

mod offer;
mod pump;

use std::collections::HashSet;
use std::fs::{File, OpenOptions};
use std::io::{self, Read, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::sync::{Arc, mpsc};
use std::thread;

pub use self::offer::Offer;
use self::pump::{Pump, Reply};
use super::channel::RecordReader;
use super::frame::{Frame, out_of_turn, their_words};
use super::listing::Listing;
use super::{Channel, Error, Event, Progress, Summary, blocks};

/// Opens a file without waiting, in case it has become a FIFO since it was listed.
fn open(path: &Path) -> io::Result<File> {
    let file = OpenOptions::new().read(true).custom_flags(nix::libc::O_NONBLOCK).open(path)?;
    if file.metadata()?.is_file() { Ok(file) } else { Err(io::Error::other("it is no longer a file")) }
}

/// Sends `offer`, and returns once the receiver has confirmed that it is all stored and synced.
///
/// A file that fails does not stop the others; see [`Summary::failed`]. After an error, close the stream,
/// which ends the thread that writes to it.
pub fn send<R, W>(channel: Channel<R, W>, offer: Offer, progress: &Arc<Progress>) -> Result<Summary, Error>
where
    R: Read,
    W: Write + Send + 'static,
{
    let Channel { mut reader, writer } = channel;
    let (sources, streams) = (Arc::new(offer.sources), offer.streams);
    progress.set_total(sources.listing.total_bytes());
    let ((replies, heard), (outcome, pumped)) = (mpsc::channel(), mpsc::channel());
    let mut pump = Pump::new(writer, sources.clone(), streams, heard, progress.clone());
    let pumping = move || {
        let result = pump.run();
        let explanation = result
            .as_ref()
            .err()
            .filter(|error| matches!(error, Error::Local(_)))
            .map(|error| Error::Local(error.to_string()));
        // The outcome goes first: the receiver will hang up as soon as it hears.
        let _ = outcome.send(result);
        if let Some(error) = explanation {
            pump.writer.explain(&error);
        }
    };
    thread::Builder::new()
        .spawn(pumping)
        .map_err(|error| Error::Local(format!("cannot start a thread: {error}")))?;

    let listened = listen(&mut reader, &sources.listing, &replies, progress);
    drop(replies);
    match (listened, pumped.try_recv()) {
        (_, Ok(Err(own @ Error::Local(_)))) => Err(own),
        (Err(error), _) => Err(error),
        (Ok(()), Ok(result)) => result.map(|()| progress.summary()),
        (Ok(()), Err(_)) => pumped.recv().unwrap_or(Err(Error::Ended)).map(|()| progress.summary()),
    }
}

/// Checks each of the receiver's frames against the listing, so that it cannot make us hold more than that.
fn listen(
    reader: &mut RecordReader<impl Read>,
    listing: &Listing,
    replies: &mpsc::Sender<Reply>,
    progress: &Progress,
) -> Result<(), Error> {
    let (mut is_ready, mut hashes_due, mut last_held, mut failed) = (false, 0u64, None, HashSet::new());
    loop {
        let reply = match reader.frame()? {
            Frame::Held { index, len, holding }
                if !is_ready
                    && Some(index) > last_held
                    && listing.get(index).and_then(|entry| entry.size()) >= Some(len) =>
            {
                (last_held, hashes_due) = (Some(index), hashes_due + len.div_ceil(blocks::BLOCK));
                Reply::Held(index, len, holding)
            }
            Frame::Ready if !std::mem::replace(&mut is_ready, true) => Reply::Ready,
            Frame::Hash(hash) if is_ready && hashes_due > 0 => {
                hashes_due -= 1;
                Reply::Hash(hash)
            }
            Frame::Failed { index, reason } if listing.get(index).is_some() && failed.insert(index) => {
                let reason = format!("the receiver reports: {}", their_words(reason));
                progress.report(Event::Failed { path: listing.shown(index), reason });
                Reply::Refused(index)
            }
            Frame::Done if is_ready && hashes_due == 0 => return Ok(()),
            _ => return Err(out_of_turn()),
        };
        // The pump may have finished, and then needs no more news.
        let _ = replies.send(reply);
    }
}
