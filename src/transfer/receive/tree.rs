//! Putting a listing on disk. A file gets its final name only when it is complete, checked and synced.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::rc::Rc;

use super::folder::{Folder, Found, stamp};
use super::partials::{Partials, name_for};
use crate::transfer::EXISTS;
use crate::transfer::frame::Holding;
use crate::transfer::listing::{Index, Kind, Listing};

/// Finished files are synced and named together when there are this many, or this many bytes.
const BATCH_FILES: usize = 4096;
const BATCH_BYTES: u64 = 256 << 20;
/// For this few files, syncing each disturbs less than syncing the file system.
const FEW: usize = 8;

/// What is to be done about an entry.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Need {
    Nothing,
    Everything,
    /// Whatever follows the first difference in this many bytes.
    Rest(u64, Holding),
}

pub(super) struct Tree<'a> {
    listing: &'a Listing,
    root: Rc<Folder>,
    overwrite: bool,
    partials: Partials,
    /// Files come folder by folder.
    last_folder: Option<(Index, Rc<Folder>)>,
    finished: Vec<Index>,
    finished_bytes: u64,
}

fn taken(by: &str) -> io::Error {
    io::Error::other(format!("{by} of that name is in the way"))
}

impl<'a> Tree<'a> {
    pub fn new(listing: &'a Listing, root: Rc<Folder>, partials: Partials, overwrite: bool) -> Self {
        Self {
            listing,
            root,
            overwrite,
            partials,
            last_folder: None,
            finished: Vec::new(),
            finished_bytes: 0,
        }
    }

    fn folder(&mut self, index: Option<Index>) -> io::Result<Rc<Folder>> {
        let Some(index) = index else { return Ok(self.root.clone()) };
        if let Some((_, folder)) = self.last_folder.as_ref().filter(|(last, _)| *last == index) {
            return Ok(folder.clone());
        }
        let entry = &self.listing[index];
        let folder = Rc::new(self.folder(entry.parent)?.folder(&entry.name)?);
        self.last_folder = Some((index, folder.clone()));
        Ok(folder)
    }

    fn partial_name(&self, index: Index) -> Vec<u8> {
        name_for(&self.listing.path(index))
    }

    /// Looks at what is already there. An error refuses this entry alone.
    pub fn assess(&mut self, index: Index) -> io::Result<Need> {
        let entry = &self.listing[index];
        let (parent, found) = match self.folder(entry.parent) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => (None, Found::Nothing),
            parent => parent.and_then(|parent| Ok((Some(parent.clone()), parent.find(&entry.name)?)))?,
        };
        let same_link = |target: &[u8]| {
            parent.is_some_and(|parent| parent.link_target(&entry.name).is_ok_and(|old| old == target))
        };
        match (&entry.kind, found) {
            (Kind::Folder, Found::Nothing | Found::Folder) => return Ok(Need::Everything),
            (Kind::Folder, Found::Link) => return Err(taken("a link, which is never followed,")),
            (Kind::Folder, _) => return Err(taken("a file")),
            (_, Found::Folder) => return Err(taken("a folder")),
            (_, Found::Special) => return Err(taken("a device, socket or FIFO")),
            (Kind::Link { target }, Found::Link) if same_link(target) => return Ok(Need::Nothing),
            _ => {}
        }
        let same_size = entry.size().filter(|&size| found == Found::File { size });
        if found != Found::Nothing && !self.overwrite {
            if self.partials.has_any() {
                self.partials.discard_others(&self.partial_name(index));
            }
            return same_size
                .map(|size| Need::Rest(size, Holding::Protected))
                .ok_or_else(|| io::Error::other(EXISTS));
        }
        let partial =
            if self.partials.has_any() { self.partials.adopt(&self.partial_name(index))? } else { None };
        Ok(match (partial.zip(entry.size()), same_size) {
            (Some((len, size)), _) if len > 0 => Need::Rest(len.min(size), Holding::Partial),
            (_, Some(size)) => Need::Rest(size, Holding::Replaceable),
            _ => Need::Everything,
        })
    }

    pub fn end_assessment(&mut self) -> Option<u64> {
        self.partials.release_others();
        self.root.free_bytes()
    }

    pub fn make_folder(&mut self, index: Index) -> io::Result<()> {
        use std::os::unix::fs::PermissionsExt;
        let entry = &self.listing[index];
        let folder = self.folder(entry.parent)?.ensure_folder(&entry.name)?;
        // An earlier transfer may have left it read-only. Its own mode is set at the end.
        let mode = folder.0.metadata()?.permissions().mode();
        if mode & 0o700 != 0o700 {
            let _ = folder.0.set_permissions(PermissionsExt::from_mode(mode | 0o700));
        }
        Ok(())
    }

    /// What is held of a file, to read.
    pub fn held(&mut self, index: Index, holding: Holding) -> io::Result<File> {
        let entry = &self.listing[index];
        match holding {
            Holding::Partial => self.partials.own()?.read(&self.partial_name(index)),
            _ => self.folder(entry.parent)?.read(&entry.name),
        }
    }

    /// The partial file, holding the first `offset` bytes and ready for the rest.
    pub fn begin(&mut self, index: Index, offset: u64, need: Need) -> io::Result<File> {
        let mut file = self.partials.open(&self.partial_name(index))?;
        if let Need::Rest(_, holding @ Holding::Replaceable) = need
            && offset > 0
            && io::copy(&mut self.held(index, holding)?.take(offset), &mut file)? < offset
        {
            return Err(io::Error::other("the old copy changed meanwhile"));
        }
        if need != Need::Everything || self.listing[index].kind == Kind::Stream {
            file.set_len(offset)?;
            file.seek(SeekFrom::Start(offset))?;
        }
        Ok(file)
    }

    pub fn discard(&mut self, index: Index) {
        let _ = self.partials.own().and_then(|own| own.remove(&self.partial_name(index)));
    }

    /// A partial file is complete and checked. Returns whether it is time to [`Self::commit`].
    pub fn finish(&mut self, index: Index, file: &File, bytes: u64) -> io::Result<bool> {
        let entry = &self.listing[index];
        stamp(file, entry.mode, entry.modified)?;
        if self.syncs_singly() {
            file.sync_all()?;
        }
        self.finished.push(index);
        self.finished_bytes += bytes;
        Ok(self.finished.len() >= BATCH_FILES || self.finished_bytes >= BATCH_BYTES)
    }

    /// The file under the final name is identical. With leave to overwrite, it takes the mode and time too.
    pub fn keep(&mut self, index: Index) -> io::Result<()> {
        let entry = &self.listing[index];
        if self.overwrite {
            stamp(&self.held(index, Holding::Replaceable)?, entry.mode, entry.modified)
        } else {
            Ok(())
        }
    }

    fn syncs_singly(&self) -> bool {
        self.listing.len() <= FEW || !Folder::CAN_SYNC_FILE_SYSTEM
    }

    /// Syncs the finished files and then names them. Returns those that could not be named.
    pub fn commit(&mut self) -> io::Result<Vec<(Index, io::Error)>> {
        if !self.syncs_singly() && !self.finished.is_empty() {
            self.root.sync_file_system()?;
        }
        self.finished_bytes = 0;
        let finished = std::mem::take(&mut self.finished).into_iter();
        Ok(finished.filter_map(|index| Some((index, self.give_name(index).err()?))).collect())
    }

    fn give_name(&mut self, index: Index) -> io::Result<()> {
        let (entry, name, own) = (&self.listing[index], self.partial_name(index), self.partials.own()?);
        let parent = self.folder(entry.parent)?;
        let renamed = match own.rename(&name, &parent, &entry.name, self.overwrite) {
            // Another file system is mounted within the destination, so a second partial copy is needed there.
            Err(error) if error.kind() == io::ErrorKind::CrossesDevices => {
                let near = format!(".towline-{:016x}", rand::random::<u64>()).into_bytes();
                let copied = parent.write(&near).and_then(|mut copy| {
                    io::copy(&mut own.read(&name)?, &mut copy)?;
                    stamp(&copy, entry.mode, entry.modified)?;
                    copy.sync_all()?;
                    parent.rename(&near, &parent, &entry.name, self.overwrite)?;
                    parent.sync()
                });
                copied.inspect_err(|_| _ = parent.remove(&near)).and_then(|()| own.remove(&name))
            }
            renamed => renamed,
        };
        renamed.map_err(|error| {
            if error.kind() != io::ErrorKind::AlreadyExists {
                return error;
            }
            self.discard(index);
            io::Error::other(EXISTS)
        })
    }

    pub fn make_link(&mut self, index: Index, target: &[u8]) -> io::Result<()> {
        let entry = &self.listing[index];
        let parent = self.folder(entry.parent)?;
        if self.overwrite && parent.find(&entry.name)? != Found::Nothing {
            parent.remove(&entry.name)?;
        }
        parent.make_link(&entry.name, target, entry.modified)
    }

    /// Gives a folder its own mode and time. Nothing may be put in it afterwards.
    pub fn close_folder(&mut self, index: Index) -> io::Result<()> {
        let (entry, folder) = (&self.listing[index], self.folder(Some(index))?);
        match stamp(&folder.0, entry.mode, entry.modified) {
            // A folder that we may write in but do not own keeps its time.
            Err(error) if error.kind() != io::ErrorKind::PermissionDenied => Err(error),
            _ if self.syncs_singly() => folder.sync(),
            _ => Ok(()),
        }
    }

    /// Makes the names durable.
    pub fn close(self) -> io::Result<()> {
        if self.syncs_singly() { self.root.sync() } else { self.root.sync_file_system() }
    }
}
