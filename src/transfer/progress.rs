//! What a transfer tells its user, during and after.

use std::fmt;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

/// Something that has happened to one file. Paths and reasons are already [`super::printable`].
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(tag = "event", rename_all = "snake_case")]
#[non_exhaustive]
pub enum Event {
    /// Its data is wanted. A receiver says so as the data begins; a sender may know only once it has sent it.
    #[non_exhaustive]
    File {
        /// Its path within the transfer.
        path: String,
        /// Its size, unless it is a stream.
        size: Option<u64>,
        /// How much of it an earlier transfer had already brought.
        resumed_from: u64,
    },
    /// The receiver already has an identical copy.
    #[non_exhaustive]
    Unchanged {
        /// Its path within the transfer.
        path: String,
    },
    /// It is of a kind that is not sent, such as a FIFO. This is no failure.
    #[non_exhaustive]
    Skipped {
        /// Its path.
        path: String,
        /// Why.
        reason: String,
    },
    /// It could not be transferred. The others go on.
    #[non_exhaustive]
    Failed {
        /// Its path.
        path: String,
        /// Why.
        reason: String,
    },
}

/// The totals of a transfer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct Summary {
    /// Files whose data was moved, wholly or in part.
    pub files: u64,
    /// Bytes of files that were moved.
    pub bytes: u64,
    /// Files that the receiver already had.
    pub unchanged: u64,
    /// Bytes that the receiver already had.
    pub reused_bytes: u64,
    /// Special files that were left out.
    pub skipped: u64,
    /// Files, links and folders that did not arrive.
    pub failed: u64,
}

/// The live state of one transfer, which any thread may watch.
pub struct Progress {
    on_event: Box<dyn Fn(&Event) + Send + Sync>,
    total: AtomicU64,
    total_is_known: AtomicBool,
    files: AtomicU64,
    bytes: AtomicU64,
    unchanged: AtomicU64,
    reused_bytes: AtomicU64,
    skipped: AtomicU64,
    failed: AtomicU64,
}

impl Progress {
    /// Progress that reports each [`Event`] to `on_event`.
    pub fn new(on_event: impl Fn(&Event) + Send + Sync + 'static) -> Self {
        let [total, files, bytes, unchanged, reused_bytes, skipped, failed] = Default::default();
        let (on_event, total_is_known) = (Box::new(on_event), AtomicBool::new(false));
        Self { on_event, total, total_is_known, files, bytes, unchanged, reused_bytes, skipped, failed }
    }

    /// The size of all the files, once that is known.
    pub fn total_bytes(&self) -> Option<u64> {
        self.total_is_known.load(Relaxed).then(|| self.total.load(Relaxed))
    }

    /// The totals so far. At a sender, `bytes` includes what is still in the stream's buffers.
    pub fn summary(&self) -> Summary {
        let all =
            [&self.files, &self.bytes, &self.unchanged, &self.reused_bytes, &self.skipped, &self.failed];
        let [files, bytes, unchanged, reused_bytes, skipped, failed] = all.map(|count| count.load(Relaxed));
        Summary { files, bytes, unchanged, reused_bytes, skipped, failed }
    }

    pub(super) fn set_total(&self, total: Option<u64>) {
        self.total.store(total.unwrap_or(0), Relaxed);
        self.total_is_known.store(total.is_some(), Relaxed);
    }

    pub(super) fn add_bytes(&self, bytes: u64) {
        self.bytes.fetch_add(bytes, Relaxed);
    }

    /// What was sent on the off chance turned out not to be wanted.
    pub(super) fn take_back(&self, bytes: u64) {
        self.bytes.fetch_sub(bytes, Relaxed);
    }

    pub(super) fn add_reused(&self, bytes: u64) {
        self.reused_bytes.fetch_add(bytes, Relaxed);
    }

    pub(super) fn add_file(&self) {
        self.files.fetch_add(1, Relaxed);
    }

    pub(super) fn report(&self, event: Event) {
        match event {
            Event::File { resumed_from, .. } => self.add_reused(resumed_from),
            Event::Unchanged { .. } => _ = self.unchanged.fetch_add(1, Relaxed),
            Event::Skipped { .. } => _ = self.skipped.fetch_add(1, Relaxed),
            Event::Failed { .. } => _ = self.failed.fetch_add(1, Relaxed),
        }
        (self.on_event)(&event);
    }
}

impl fmt::Debug for Progress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Progress").field("summary", &self.summary()).finish_non_exhaustive()
    }
}
