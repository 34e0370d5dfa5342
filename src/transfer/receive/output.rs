//! One file into a stream, such as standard output.

use std::io::{Read, Write};

use super::{Destination, conclude, read_listing, senders_failure};
use crate::transfer::error::cause;
use crate::transfer::frame::{Frame, out_of_turn, their_words};
use crate::transfer::listing::Index;
use crate::transfer::{Channel, DAMAGED, Error, Event, Progress, Summary};

/// Receives one file or stream into `output`. Only the result tells whether what was written is whole.
///
/// ```
/// use towline::transfer::{self, Channel, Door, Offer, Progress, Service};
/// use towline::{TcpListener, TcpStream};
///
/// let listener = TcpListener::bind("127.0.0.1:0")?;
/// let address = listener.local_addr()?;
/// let door = Door::new(listener, Service::Transfer, None);
///
/// let mut offer = Offer::default();
/// offer.add_stream("note".as_ref(), &b"from memory to memory"[..])?;
/// let stream = TcpStream::connect(address)?;
/// std::thread::spawn(move || {
///     let channel = Channel::connect(stream.clone(), stream, Service::Transfer, None)?;
///     transfer::send(channel, offer, &Progress::new(|_| {}).into())
/// });
///
/// let mut note = Vec::new();
/// transfer::receive_to(door.accept()?.admit()?, &mut note, &Progress::new(|_| {}))?;
/// assert_eq!(note, b"from memory to memory");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn receive_to<R: Read, W: Write>(
    channel: Channel<R, W>,
    mut output: impl Write,
    progress: &Progress,
) -> Result<Summary, Error> {
    let cannot_write = |error| Error::Local(format!("cannot write the output: {}", cause(error)));
    conclude(channel, progress, |reader, writer| {
        let listing = read_listing(reader, &Destination::new(""), progress)?;
        let Some(entry) = listing.get(Index(0)).filter(|entry| entry.has_data() && listing.len() == 1) else {
            return Err(Error::Local(
                "standard output takes exactly one file; receive into a folder instead".into(),
            ));
        };
        writer.frame(&Frame::Ready)?;
        writer.flush()?;
        let (path, mut crc, mut len, mut is_settled) =
            (listing.shown(Index(0)), crc32fast::Hasher::new(), 0, false);
        loop {
            match reader.frame()? {
                Frame::Begin { index: Index(0), offset: 0, .. } if len == 0 && !is_settled => {
                    progress.report(Event::File { path: path.clone(), size: entry.size(), resumed_from: 0 });
                }
                Frame::Data(bytes) if !is_settled => {
                    output.write_all(bytes).and_then(|()| output.flush()).map_err(cannot_write)?;
                    crc.update(bytes);
                    len += bytes.len() as u64;
                    progress.add_bytes(bytes.len() as u64);
                }
                Frame::End { crc: theirs } if !std::mem::replace(&mut is_settled, true) => {
                    if theirs != crc.clone().finalize() || entry.size().is_some_and(|size| size != len) {
                        return Err(Error::Local(format!("{path}: {DAMAGED}")));
                    }
                    progress.add_file();
                }
                Frame::Failed { reason, .. } if !std::mem::replace(&mut is_settled, true) => {
                    progress.report(senders_failure(path.clone(), reason))
                }
                Frame::Omitted { path, reason } => {
                    progress.report(senders_failure(their_words(path), reason))
                }
                Frame::Done if is_settled => return Ok(()),
                _ => return Err(out_of_turn()),
            }
        }
    })
}
