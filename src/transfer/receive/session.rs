//! One transfer into a folder, from the listing to the last sync.

use std::fs::File;
use std::io::{self, Read, Write};
use std::rc::Rc;

use super::folder::Folder;
use super::partials::Partials;
use super::tree::{Need, Tree};
use super::{Destination, senders_failure};
use crate::transfer::channel::{RecordReader, RecordWriter};
use crate::transfer::error::cause;
use crate::transfer::frame::{Frame, Holding, out_of_turn, their_words};
use crate::transfer::listing::{Entry, Index, Kind, Listing, PARTIAL_FOLDER};
use crate::transfer::printable::shown;
use crate::transfer::{DAMAGED, Error, Event, Progress, blocks};

/// The file whose data is arriving.
struct Current {
    index: Index,
    file: File,
    crc: crc32fast::Hasher,
    len: u64,
}

pub(super) struct Session<'a, W> {
    listing: &'a Listing,
    tree: Tree<'a>,
    writer: &'a mut RecordWriter<W>,
    progress: &'a Progress,
    /// For each entry. It becomes `Nothing` once that entry has arrived or failed.
    needs: Vec<Need>,
    /// `None` while the data is for a file that is not wanted.
    current: Option<Current>,
}

impl<'a, W: Write> Session<'a, W> {
    pub fn new(
        listing: &'a Listing,
        destination: &Destination,
        writer: &'a mut RecordWriter<W>,
        progress: &'a Progress,
    ) -> Result<Self, Error> {
        let cannot_use = |path: &std::path::Path, error| {
            Error::Local(format!("cannot use {}: {}", shown(path), cause(error)))
        };
        let path = &destination.folder;
        let root = std::fs::create_dir_all(path)
            .and_then(|()| Folder::at(path))
            .map_err(|error| cannot_use(path, error))?;
        let root = Rc::new(root);
        let partials =
            Partials::survey(root.clone()).map_err(|error| cannot_use(&path.join(PARTIAL_FOLDER), error))?;
        let tree = Tree::new(listing, root, partials, destination.overwrite);
        Ok(Self { listing, tree, writer, progress, needs: Vec::new(), current: None })
    }

    pub fn run(mut self, reader: &mut RecordReader<impl Read>) -> Result<(), Error> {
        self.plan()?;
        self.send_hashes()?;
        let received = self.take_files(reader);
        // Files that are whole get their names even if the rest never comes.
        let committed = self.commit();
        if let Some(current) =
            self.current.take().filter(|current| self.listing[current.index].kind == Kind::Stream)
        {
            self.tree.discard(current.index);
        }
        received.and(committed)?;
        self.finish_tree()
    }

    fn need(&mut self, index: Index) -> Result<&mut Need, Error> {
        self.needs
            .get_mut(index.0 as usize)
            .ok_or_else(|| Error::Protocol("a file that is not in its listing".into()))
    }

    /// Trouble that the next file would meet too.
    fn fatal(&self, index: Index, error: io::Error) -> Error {
        Error::Local(format!("cannot write {}: {}", self.listing.shown(index), cause(error)))
    }

    fn refuse(&mut self, index: Index, reason: String) -> Result<(), Error> {
        *self.need(index)? = Need::Nothing;
        self.writer.frame(&Frame::Failed { index, reason: reason.as_bytes() })?;
        self.progress.report(Event::Failed { path: self.listing.shown(index), reason });
        Ok(())
    }

    /// Runs `step` for each entry in order, but for those inside a folder that has been refused.
    fn for_each_entry(
        &mut self,
        step: impl Fn(&mut Tree, Index, Need) -> io::Result<Need>,
    ) -> Result<(), Error> {
        for (index, entry) in self.listing.iter() {
            let is_orphan = entry.parent.is_some_and(|parent| self.needs[parent.0 as usize] == Need::Nothing);
            let need = *self.need(index)?;
            let is_skipped = is_orphan || need == Need::Nothing;
            let stepped = if is_skipped { Ok(Need::Nothing) } else { step(&mut self.tree, index, need) };
            match stepped {
                Ok(need) => *self.need(index)? = need,
                Err(error) => self.refuse(index, cause(error))?,
            }
        }
        Ok(())
    }

    /// Finds what is needed, checks that it fits, makes the folders, and says what is already here.
    fn plan(&mut self) -> Result<(), Error> {
        let listing = self.listing;
        self.needs = vec![Need::Everything; listing.len()];
        self.for_each_entry(|tree, index, _| tree.assess(index))?;

        let to_come = listing.iter().zip(&self.needs).map(|((_, entry), need)| match (need, entry.size()) {
            (Need::Everything, Some(size)) => size,
            (Need::Rest(len, Holding::Partial), Some(size)) => size - len,
            _ => 0,
        });
        let to_come = to_come.fold(0, u64::saturating_add);
        if let Some(free) = self.tree.end_assessment().filter(|&free| free < to_come) {
            return Err(Error::Local(format!(
                "not enough free space: {} KiB are needed and the destination has {} KiB",
                to_come.div_ceil(1024),
                free / 1024
            )));
        }
        self.for_each_entry(|tree, index, need| match listing[index].kind {
            Kind::Folder => tree.make_folder(index).map(|()| need),
            _ => Ok(need),
        })?;
        for (index, len, holding) in self.held() {
            self.writer.frame(&Frame::Held { index, len, holding })?;
        }
        self.writer.frame(&Frame::Ready)?;
        self.writer.flush()
    }

    fn held(&self) -> Vec<(Index, u64, Holding)> {
        let held = |((index, _), need): ((Index, _), &Need)| {
            if let Need::Rest(len, holding) = *need { Some((index, len, holding)) } else { None }
        };
        self.listing.iter().zip(&self.needs).filter_map(held).collect()
    }

    fn send_hashes(&mut self) -> Result<(), Error> {
        for (index, len, holding) in self.held() {
            let mut file = self.tree.held(index, holding).ok();
            for len in blocks::lengths(len) {
                // What cannot be read counts as different.
                let hash = file.as_mut().and_then(|file| blocks::hash(file, len).ok());
                self.writer.frame(&Frame::Hash(hash.unwrap_or_default()))?;
            }
        }
        self.writer.flush()
    }

    fn take_files(&mut self, reader: &mut RecordReader<impl Read>) -> Result<(), Error> {
        loop {
            match reader.frame()? {
                Frame::Data(bytes) => self.on_data(bytes)?,
                Frame::Begin { index, offset, informed } if self.current.is_none() => {
                    self.on_begin(index, offset, informed)?
                }
                Frame::End { crc } => self.on_end(crc)?,
                Frame::Same { index } => self.on_same(index)?,
                Frame::Failed { index, reason } => {
                    if let Some(current) = self.current.take_if(|current| current.index == index) {
                        self.tree.discard(current.index);
                    }
                    if std::mem::replace(self.need(index)?, Need::Nothing) != Need::Nothing {
                        self.progress.report(senders_failure(self.listing.shown(index), reason));
                    }
                }
                Frame::Omitted { path, reason } => {
                    self.progress.report(senders_failure(their_words(path), reason))
                }
                Frame::Done => {
                    let is_missing =
                        |((_, entry), need): ((_, &Entry), &Need)| entry.has_data() && *need != Need::Nothing;
                    let any_missing = self.listing.iter().zip(&self.needs).any(is_missing);
                    return if any_missing {
                        Err(Error::Protocol("its last frame before all its files".into()))
                    } else {
                        Ok(())
                    };
                }
                _ => return Err(out_of_turn()),
            }
        }
    }

    fn on_begin(&mut self, index: Index, offset: u64, informed: bool) -> Result<(), Error> {
        let need = *self.need(index)?;
        let entry = &self.listing[index];
        match need {
            Need::Nothing => return Ok(()),
            Need::Rest(..) if !informed => return Ok(()),
            Need::Everything if offset == 0 && entry.has_data() => {}
            Need::Rest(len, holding) if offset <= len && holding != Holding::Protected => {}
            _ => return Err(out_of_turn()),
        }
        let file = self.tree.begin(index, offset, need).map_err(|error| self.fatal(index, error))?;
        self.progress.report(Event::File {
            path: self.listing.shown(index),
            size: entry.size(),
            resumed_from: offset,
        });
        self.current = Some(Current { index, file, crc: crc32fast::Hasher::new(), len: offset });
        Ok(())
    }

    fn on_data(&mut self, bytes: &[u8]) -> Result<(), Error> {
        let Some(current) = &mut self.current else { return Ok(()) };
        let index = current.index;
        current.len += bytes.len() as u64;
        if self.listing[index].size().is_some_and(|size| current.len > size) {
            return Err(Error::Protocol(format!("more of {} than it had listed", self.listing.shown(index))));
        }
        current.crc.update(bytes);
        current.file.write_all(bytes).map_err(|error| self.fatal(index, error))?;
        self.progress.add_bytes(bytes.len() as u64);
        Ok(())
    }

    fn on_end(&mut self, theirs: u32) -> Result<(), Error> {
        let Some(Current { index, file, crc, len }) = self.current.take() else { return Ok(()) };
        if crc.finalize() != theirs || self.listing[index].size().is_some_and(|size| size != len) {
            self.tree.discard(index);
            return self.refuse(index, DAMAGED.into());
        }
        *self.need(index)? = Need::Nothing;
        self.progress.add_file();
        if self.tree.finish(index, &file, len).map_err(|error| self.fatal(index, error))? {
            self.commit()
        } else {
            Ok(())
        }
    }

    fn on_same(&mut self, index: Index) -> Result<(), Error> {
        match std::mem::replace(self.need(index)?, Need::Nothing) {
            Need::Nothing => return Ok(()),
            Need::Rest(len, Holding::Replaceable | Holding::Protected) => self.progress.add_reused(len),
            _ => return Err(out_of_turn()),
        }
        self.progress.report(Event::Unchanged { path: self.listing.shown(index) });
        self.tree.keep(index).or_else(|error| self.refuse(index, cause(error)))
    }

    fn commit(&mut self) -> Result<(), Error> {
        let unnamed = self.tree.commit().map_err(cannot_sync)?;
        unnamed.into_iter().try_for_each(|(index, error)| self.refuse(index, cause(error)))
    }

    /// Links come last, so that nothing is ever written while one of the sender's exists.
    fn finish_tree(mut self) -> Result<(), Error> {
        let listing = self.listing;
        self.for_each_entry(|tree, index, need| match &listing[index].kind {
            Kind::Link { target } => tree.make_link(index, target).map(|()| Need::Nothing),
            _ => Ok(need),
        })?;
        for (index, _) in listing.iter().rev() {
            if *self.need(index)? != Need::Nothing {
                self.tree.close_folder(index).or_else(|error| self.refuse(index, cause(error)))?;
            }
        }
        self.tree.close().map_err(cannot_sync)
    }
}

fn cannot_sync(error: io::Error) -> Error {
    Error::Local(format!("cannot sync the files to disk: {}", cause(error)))
}
