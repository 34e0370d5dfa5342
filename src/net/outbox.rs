//! Gathers datagrams into batches for segmentation offload, and holds them until the kernel takes them.

use std::collections::VecDeque;
use std::io;
use std::time::Duration;

use nix::errno::Errno;

use crate::host::Route;
use crate::units::Ecn;

/// The kernel's limits on one call.
const MOST_BYTES: usize = 65_487;
const MOST_DATAGRAMS: usize = 64;
/// A send can fail in place of an earlier one to somebody else, so one failure proves nothing.
const TRIES: u32 = 4;
/// How long to wait after [`Stall::DeviceFull`].
pub(super) const DEVICE_RETRY: Duration = Duration::from_millis(1);

/// Datagrams laid end to end, all `stride` long but the last.
#[derive(Clone, Copy, Debug)]
pub(super) struct Batch<'a> {
    pub route: Route,
    pub ecn: Ecn,
    pub bytes: &'a [u8],
    pub stride: usize,
}

pub(super) trait Sink {
    fn can_batch(&self) -> bool;
    fn send(&self, batch: &Batch) -> io::Result<()>;
}

/// Why the outbox is not empty. Nothing has been lost.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Stall {
    /// Until the socket is writable.
    SocketFull,
    /// A queue further down is full, and nothing will say when it has room.
    DeviceFull,
}

#[derive(Debug)]
struct Run {
    route: Route,
    ecn: Ecn,
    start: usize,
    end: usize,
    stride: usize,
    refused_whole: bool,
}

#[derive(Debug, Default)]
pub(super) struct Outbox {
    buffer: Vec<u8>,
    runs: VecDeque<Run>,
}

impl Outbox {
    pub fn filled(&self) -> usize {
        self.runs.back().map_or(0, |run| run.end)
    }

    pub fn is_empty(&self) -> bool {
        self.runs.is_empty()
    }

    /// Room for a datagram of up to `len` bytes, unless it is time to flush.
    #[inline]
    pub fn room(&mut self, len: usize) -> Option<&mut [u8]> {
        let (start, end) = (self.filled(), self.filled() + len);
        if !self.is_empty() && (end > MOST_BYTES || self.runs.len() >= MOST_DATAGRAMS) {
            return None;
        }
        if self.buffer.len() < end {
            self.buffer.resize(end, 0);
        }
        Some(&mut self.buffer[start..end])
    }

    /// Keeps the first `len` bytes of the last [`Self::room`].
    #[inline]
    pub fn commit(&mut self, route: Route, ecn: Ecn, len: usize) {
        let start = self.filled();
        match self.runs.back_mut() {
            Some(run)
                if (1..=run.stride).contains(&len)
                    && (run.route, run.ecn) == (route, ecn)
                    && (run.end - run.start).is_multiple_of(run.stride)
                    && run.end - run.start < MOST_DATAGRAMS * run.stride =>
            {
                run.end += len;
            }
            _ => self.runs.push_back(Run {
                route,
                ecn,
                start,
                end: start + len,
                stride: len,
                refused_whole: false,
            }),
        }
    }

    /// Sends everything. A datagram that can never be sent goes to `on_rejected` instead.
    pub fn flush(
        &mut self,
        sink: &impl Sink,
        mut on_rejected: impl FnMut(&Batch, Errno),
    ) -> Result<(), Stall> {
        let mut failures = 0;
        while let Some(run) = self.runs.front_mut() {
            let end = if sink.can_batch() && !run.refused_whole {
                run.end
            } else {
                run.end.min(run.start + run.stride)
            };
            let batch = Batch {
                route: run.route,
                ecn: run.ecn,
                bytes: &self.buffer[run.start..end],
                stride: run.stride,
            };
            match sink.send(&batch).map_err(|error| Errno::from_raw(error.raw_os_error().unwrap_or(0))) {
                Ok(()) => {}
                Err(Errno::EAGAIN) => return Err(Stall::SocketFull),
                Err(Errno::ENOBUFS | Errno::ENOMEM) => return Err(Stall::DeviceFull),
                Err(_) if batch.bytes.len() > run.stride => {
                    run.refused_whole = true;
                    continue;
                }
                Err(_) if failures < TRIES => {
                    failures += 1;
                    continue;
                }
                Err(error) => on_rejected(&batch, error),
            }
            (failures, run.start) = (0, end);
            if run.start == run.end {
                self.runs.pop_front();
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::cell::RefCell;

    use super::*;

    /// Fails as scripted, and records the datagram lengths of each call that succeeds.
    #[derive(Default)]
    struct Kernel {
        errors: RefCell<Vec<Errno>>,
        refuses_batches_with: Option<Errno>,
        calls: RefCell<Vec<Vec<usize>>>,
    }

    impl Sink for Kernel {
        fn can_batch(&self) -> bool {
            true
        }

        fn send(&self, batch: &Batch) -> io::Result<()> {
            let refusal = self.refuses_batches_with.filter(|_| batch.bytes.len() > batch.stride);
            if let Some(error) = refusal.or_else(|| self.errors.borrow_mut().pop()) {
                return Err(error.into());
            }
            self.calls.borrow_mut().push(batch.bytes.chunks(batch.stride).map(<[u8]>::len).collect());
            Ok(())
        }
    }

    fn holding(lengths: &[usize]) -> Outbox {
        let route = Route::new([127, 0, 0, 1].into(), ([127, 0, 0, 1], 9).into());
        let mut outbox = Outbox::default();
        for &len in lengths {
            outbox.room(len).unwrap();
            outbox.commit(route, Ecn::NotEct, len);
        }
        outbox
    }

    fn nothing_rejected(_: &Batch, error: Errno) {
        panic!("rejected with {error}");
    }

    #[test]
    fn a_batch_is_of_one_size_but_for_its_last() {
        let kernel = Kernel::default();
        holding(&[32, 1472, 1472, 100, 1472]).flush(&kernel, nothing_rejected).unwrap();
        assert_eq!(kernel.calls.take(), [vec![32], vec![1472, 1472, 100], vec![1472]]);
    }

    #[test]
    fn a_batch_stays_within_the_kernels_limits() {
        let kernel = Kernel::default();
        holding(&[100; 70]).flush(&kernel, nothing_rejected).unwrap();
        assert_eq!(kernel.calls.take().iter().map(Vec::len).collect::<Vec<_>>(), [64, 6]);
        assert!(holding(&[1472; 44]).room(1472).is_none());
    }

    #[test]
    fn a_refused_batch_goes_again_at_once_as_single_datagrams() {
        for error in [Errno::EIO, Errno::EINVAL] {
            let kernel = Kernel { refuses_batches_with: Some(error), ..Kernel::default() };
            holding(&[1472, 1472, 9]).flush(&kernel, nothing_rejected).unwrap();
            assert_eq!(kernel.calls.take(), [[1472], [1472], [9]]);
        }
    }

    #[test]
    fn a_full_socket_or_device_delays_datagrams_and_loses_none() {
        let kernel = Kernel { errors: vec![Errno::ENOBUFS, Errno::EAGAIN].into(), ..Kernel::default() };
        let mut outbox = holding(&[1472, 1472]);
        assert_eq!(outbox.flush(&kernel, nothing_rejected), Err(Stall::SocketFull));
        assert_eq!(outbox.flush(&kernel, nothing_rejected), Err(Stall::DeviceFull));
        assert_eq!(outbox.flush(&kernel, nothing_rejected), Ok(()));
        assert_eq!(kernel.calls.take(), [[1472, 1472]]);
    }

    #[test]
    fn somebody_elses_icmp_error_costs_nothing_and_a_lasting_one_is_reported() {
        let kernel = Kernel { errors: vec![Errno::ECONNREFUSED].into(), ..Kernel::default() };
        holding(&[50]).flush(&kernel, nothing_rejected).unwrap();
        assert_eq!(kernel.calls.take(), [[50]]);

        let kernel = Kernel { errors: vec![Errno::ENETUNREACH; 99].into(), ..Kernel::default() };
        let mut rejected = Vec::new();
        holding(&[50]).flush(&kernel, |batch, error| rejected.push((batch.bytes.len(), error))).unwrap();
        assert_eq!(rejected, [(50, Errno::ENETUNREACH)]);
    }
}
