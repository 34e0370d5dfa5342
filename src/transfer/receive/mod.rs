//! The receiving end. It trusts nothing that the sender says.

mod folder;
mod output;
mod partials;
mod session;
mod tree;

use std::ffi::OsString;
use std::io::{Read, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

pub use self::output::receive_to;
use self::session::Session;
use super::channel::{RecordReader, RecordWriter};
use super::frame::{Frame, out_of_turn, their_words};
use super::listing::Listing;
use super::{Channel, Error, Event, Progress, Summary, printable};

/// Where received files go, and what may be put there.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Destination {
    /// The folder, which is made if it is missing. Nothing is written outside it.
    pub folder: PathBuf,
    /// Whether a file that differs may be replaced.
    pub overwrite: bool,
    /// The only names that the sender may offer at the top level; `None` allows any.
    pub expected: Option<Vec<OsString>>,
    /// Another name for the one thing that is sent.
    pub rename: Option<OsString>,
}

impl Destination {
    /// A folder in which nothing is replaced.
    pub fn new(folder: impl Into<PathBuf>) -> Self {
        Self { folder: folder.into(), overwrite: false, expected: None, rename: None }
    }
}

/// Receives files into a folder, resuming what an earlier transfer left unfinished there.
///
/// A file that fails does not stop the others; see [`Summary::failed`].
pub fn receive<R: Read, W: Write>(
    channel: Channel<R, W>,
    destination: &Destination,
    progress: &Progress,
) -> Result<Summary, Error> {
    conclude(channel, progress, |reader, writer| {
        let listing = read_listing(reader, destination, progress)?;
        Session::new(&listing, destination, writer, progress)?.run(reader)
    })
}

/// Turns a sender away, and tells it why.
pub fn decline<R: Read, W: Write>(channel: Channel<R, W>, reason: &str) {
    let _ = conclude(channel, &Progress::new(|_| {}), |_, _| Err(Error::Local(reason.into())));
}

fn senders_failure(path: String, reason: &[u8]) -> Event {
    let reason = if reason == super::EXISTS.as_bytes() {
        super::EXISTS.into()
    } else {
        format!("the sender reports: {}", their_words(reason))
    };
    Event::Failed { path, reason }
}

/// Runs a transfer, and tells the sender how it ended.
fn conclude<R: Read, W: Write>(
    Channel { mut reader, mut writer }: Channel<R, W>,
    progress: &Progress,
    transfer: impl FnOnce(&mut RecordReader<R>, &mut RecordWriter<W>) -> Result<(), Error>,
) -> Result<Summary, Error> {
    if let Err(error) = transfer(&mut reader, &mut writer) {
        if writer.explain(&error) {
            reader.hear_out();
        }
        return Err(error);
    }
    // Everything is stored, whether or not the sender is still there to hear it.
    let _ = writer.frame(&Frame::Done).and_then(|()| writer.flush());
    Ok(progress.summary())
}

fn read_listing(
    reader: &mut RecordReader<impl Read>,
    destination: &Destination,
    progress: &Progress,
) -> Result<Listing, Error> {
    let mut listing = Listing::default();
    loop {
        let mut entry = match reader.frame()? {
            Frame::Entry(entry) => entry,
            Frame::ListingEnd => break,
            _ => return Err(out_of_turn()),
        };
        if entry.parent.is_none() {
            if destination
                .expected
                .as_ref()
                .is_some_and(|names| names.iter().all(|name| *name.as_bytes() != *entry.name))
            {
                return Err(Error::Protocol(format!(
                    "\"{}\", which was not asked for",
                    printable(&entry.name)
                )));
            }
            // A second thing then has the same name as the first, and is refused for that.
            if let Some(name) = &destination.rename {
                entry.name = name.as_bytes().into();
            }
        }
        listing.push(entry).map_err(Error::Protocol)?;
    }
    progress.set_total(listing.total_bytes());
    Ok(listing)
}
