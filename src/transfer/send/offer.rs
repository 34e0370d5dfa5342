//! Walking the paths that are to be sent.

use std::collections::HashMap;
use std::ffi::OsStr;
use std::fmt;
use std::fs::{self, Metadata};
use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use crate::transfer::error::cause;
use crate::transfer::listing::{DEEPEST, Entry, Index, Kind, Listing, PARTIAL_FOLDER};
use crate::transfer::printable::shown;
use crate::transfer::{Error, Event};

/// What a sender has to send: a list of names, made before connecting. The data is read as it goes.
///
/// ```
/// let mut offer = towline::transfer::Offer::default();
/// offer.add_path("no such file".as_ref())?;
/// assert!(offer.check().unwrap_err().to_string().starts_with("no such file: cannot read it"));
/// offer.add_path("src".as_ref())?;
/// offer.check()?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Default)]
pub struct Offer {
    pub(super) sources: Sources,
    pub(super) streams: Streams,
}

pub(super) type Streams = HashMap<Index, Box<dyn Read + Send>>;

#[derive(Default)]
pub(super) struct Sources {
    pub listing: Listing,
    roots: HashMap<Index, PathBuf>,
    /// What was left out of the listing.
    pub omissions: Vec<Event>,
}

pub(super) fn modified(metadata: &Metadata) -> (i64, u32) {
    (metadata.mtime(), metadata.mtime_nsec() as u32)
}

impl Offer {
    /// Adds a file, or a folder with all that is in it. A link is followed here, but not within a folder.
    ///
    /// What cannot be read is noted and reported when the offer is sent. It fails only for a name that is
    /// already taken, or past the limits on a transfer.
    pub fn add_path(&mut self, path: &Path) -> Result<(), Error> {
        self.sources.walk(path)
    }

    /// Adds data of unknown length, such as standard input, to be stored under `name`.
    pub fn add_stream(&mut self, name: &OsStr, data: impl Read + Send + 'static) -> Result<(), Error> {
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        let modified = (now.as_secs() as i64, now.subsec_nanos());
        let index = self.sources.push(Entry {
            parent: None,
            name: name.as_bytes().into(),
            kind: Kind::Stream,
            mode: 0o600,
            modified,
        })?;
        self.streams.insert(index, Box::new(data));
        Ok(())
    }

    /// Fails if there is nothing to send, with the reason.
    pub fn check(&self) -> Result<(), Error> {
        match self.sources.omissions.first() {
            _ if self.sources.listing.len() > 0 => Ok(()),
            Some(Event::Failed { path, reason } | Event::Skipped { path, reason }) => {
                Err(Error::Local(format!("{path}: {reason}")))
            }
            _ => Err(Error::Local("there is nothing to send".into())),
        }
    }
}

impl Sources {
    fn walk(&mut self, path: &Path) -> Result<(), Error> {
        // `.` and `..` have their names only in the folder above.
        let real = if path.file_name().is_some() { Ok(path.to_owned()) } else { path.canonicalize() };
        let name = real.ok().and_then(|real| real.file_name().map(OsStr::to_owned)).unwrap_or("root".into());
        let mut folders = Vec::new();
        if let Some(index) = self.add(None, &name, path, fs::metadata(path))? {
            self.roots.insert(index, path.to_owned());
            folders.push(index);
        }
        while let Some(folder) = folders.pop() {
            if self.listing[folder].kind != Kind::Folder {
                continue;
            }
            let path = self.path(folder);
            let names = fs::read_dir(&path)
                .and_then(|children| children.map(|child| Ok(child?.file_name())).collect());
            let mut names: Vec<_> = names.unwrap_or_else(|error| self.omit(&path, cause(error)));
            if !names.is_empty() && self.listing.lineage(folder).count() >= DEEPEST {
                names = self.omit(&path, format!("it is more than {DEEPEST} folders deep"));
            }
            names.sort_unstable();
            for name in names.iter().filter(|name| *name != PARTIAL_FOLDER) {
                let child = path.join(name);
                folders.extend(self.add(Some(folder), name, &child, fs::symlink_metadata(&child))?);
            }
        }
        Ok(())
    }

    fn omit<T: Default>(&mut self, path: &Path, why: String) -> T {
        self.omissions.push(Event::Failed { path: shown(path), reason: format!("cannot read it: {why}") });
        T::default()
    }

    fn push(&mut self, entry: Entry) -> Result<Index, Error> {
        self.listing.push(entry).map_err(|what| Error::Local(format!("cannot send {what}")))
    }

    fn add(
        &mut self,
        parent: Option<Index>,
        name: &OsStr,
        path: &Path,
        metadata: std::io::Result<Metadata>,
    ) -> Result<Option<Index>, Error> {
        let described = metadata.and_then(|metadata| {
            let kind = match metadata.file_type() {
                kind if kind.is_dir() => Some(Kind::Folder),
                kind if kind.is_symlink() => {
                    Some(Kind::Link { target: fs::read_link(path)?.as_os_str().as_bytes().into() })
                }
                // What is named on its own is tried at once, so that a lone unreadable file needs no connection.
                kind if kind.is_file() && parent.is_none() => {
                    Some(super::open(path).map(|_| Kind::File { size: metadata.len() })?)
                }
                kind => kind.is_file().then_some(Kind::File { size: metadata.len() }),
            };
            Ok((kind, metadata))
        });
        match described {
            Err(error) => Ok(self.omit(path, cause(error))),
            Ok((Some(kind), metadata)) => {
                let (mode, modified) = ((metadata.mode() & 0o777) as u16, modified(&metadata));
                self.push(Entry { parent, name: name.as_bytes().into(), kind, mode, modified }).map(Some)
            }
            Ok((None, metadata)) => {
                let reason = match metadata.file_type() {
                    kind if kind.is_fifo() => {
                        "it is a FIFO; to send what comes through one, pipe it to \"send -\""
                    }
                    kind if kind.is_socket() => "it is a socket",
                    _ => "it is a device",
                };
                self.omissions.push(Event::Skipped { path: shown(path), reason: reason.into() });
                Ok(None)
            }
        }
    }

    /// Where an entry is on this machine.
    pub(super) fn path(&self, index: Index) -> PathBuf {
        match self.listing[index].parent {
            Some(parent) => self.path(parent).join(OsStr::from_bytes(&self.listing[index].name)),
            None => self.roots.get(&index).cloned().unwrap_or_default(),
        }
    }
}

impl fmt::Debug for Offer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Offer").field("entries", &self.sources.listing.len()).finish_non_exhaustive()
    }
}
