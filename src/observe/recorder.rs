use std::collections::HashMap;
use std::fmt;
use std::io::{self, BufWriter, Write};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::explain::Commentary;
use super::pcap::Capture;
use super::trace::{self, Line};
use crate::host::record::{Passage, Record, What};
use crate::host::{Host, Route};
use crate::netem::Fate;
use crate::units::{Ecn, Time};

pub(super) type Output = BufWriter<Box<dyn Write + Send>>;

/// Writes down what happens at one end of each connection. Give it to [`crate::net::Options`] or a
/// [`crate::sim::Experiment`], and call [`Self::finish`] afterwards. Clones share the same outputs.
///
/// ```
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("story.txt");
/// let recorder = towline::observe::Recorder::default().with_commentary(std::fs::File::create(&path)?);
/// let script: towline::sim::Script = "0 < S 0:0(0) win 1000\n+0 > R. 0:0(0) ack 1".parse()?;
/// script.run(Some(&recorder))?;
/// recorder.finish()?;
/// assert!(std::fs::read_to_string(&path)?.ends_with("reset\n"));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Default)]
pub struct Recorder(Arc<Mutex<Sinks>>);

#[derive(Default)]
struct Sinks {
    capture: Option<Capture>,
    traces: Vec<Output>,
    commentary: Option<Commentary>,
    hosts: u64,
    /// Each host numbers its own connections, and several may share a recorder.
    numbers: HashMap<(u64, u64), u64>,
    origin: Option<Time>,
    failure: Option<io::Error>,
}

fn buffered(output: impl Write + Send + 'static) -> Output {
    BufWriter::with_capacity(64 << 10, Box::new(output))
}

impl Recorder {
    fn sinks(&self) -> MutexGuard<'_, Sinks> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Also writes a pcap file, in which each segment has an IP header as if it were ordinary TCP.
    pub fn with_pcap(self, output: impl Write + Send + 'static) -> io::Result<Self> {
        self.sinks().capture = Some(Capture::new(buffered(output))?);
        Ok(self)
    }

    /// Also writes a trace, in JSON Lines. `label` names it in a report.
    pub fn with_trace(self, output: impl Write + Send + 'static, label: &str) -> io::Result<Self> {
        let mut output = buffered(output);
        trace::write(&mut output, &trace::Preamble { towline_trace: trace::VERSION, label: label.into() })?;
        self.sinks().traces.push(output);
        Ok(self)
    }

    /// Also writes a line for each segment as it passes, with the reason for it in plain words.
    pub fn with_commentary(self, output: impl Write + Send + 'static) -> Self {
        self.sinks().commentary = Some(Commentary::new(buffered(output)));
        self
    }

    /// Completes and closes every output, and reports the first write that failed. Nothing more is recorded.
    pub fn finish(&self) -> io::Result<()> {
        let Sinks { capture, traces, commentary, failure, .. } = std::mem::take(&mut *self.sinks());
        let outputs = traces
            .into_iter()
            .chain(capture.map(Capture::into_output))
            .chain(commentary.map(Commentary::into_output));
        outputs.map(|mut output| output.flush()).fold(failure.map_or(Ok(()), Err), Result::and)
    }

    pub(crate) fn tap(&self, host: &mut Host) -> Tap {
        host.watch();
        let mut sinks = self.sinks();
        sinks.hosts += 1;
        Tap { recorder: self.clone(), host: sinks.hosts }
    }
}

impl fmt::Debug for Recorder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Recorder")
    }
}

/// One host's way to a [`Recorder`].
pub(crate) struct Tap {
    recorder: Recorder,
    host: u64,
}

impl Tap {
    pub fn drain(&self, host: &mut Host) {
        let records = host.take_records();
        if records.is_empty() {
            return;
        }
        let mut sinks = self.recorder.sinks();
        // A recording that cannot be written must not take the connection down with it.
        if sinks.failure.is_none() {
            sinks.failure = sinks.write_all(self.host, &records).err();
        }
    }
}

impl Sinks {
    fn write_all(&mut self, host: u64, records: &[Record]) -> io::Result<()> {
        for record in records {
            if let (Some(capture), What::Datagram(datagram)) = (&mut self.capture, &record.what) {
                capture.write(record.at, datagram)?;
            }
            if self.traces.is_empty() && self.commentary.is_none() {
                continue;
            }
            let next_number = self.numbers.len() as u64 + 1;
            let number = if record.connection == 0 {
                0
            } else {
                *self.numbers.entry((host, record.connection)).or_insert(next_number)
            };
            let line = Line::new(record.at - *self.origin.get_or_insert(record.at), number, &record.what);
            self.traces.iter_mut().try_for_each(|output| trace::write(output, &line))?;
            self.commentary.as_mut().map_or(Ok(()), |commentary| commentary.write(&line, &record.what))?;
        }
        self.commentary.as_mut().map_or(Ok(()), Commentary::pause)
    }
}

/// Records that an emulated link has dropped one of `host`'s datagrams, if it has.
#[inline]
pub(crate) fn record_fate(
    host: &mut Host,
    now: Time,
    outgoing: bool,
    route: Route,
    bytes: &[u8],
    fate: Fate,
) {
    if let (Fate::Dropped(cause), true) = (fate, host.is_watched()) {
        host.record_datagram(now, Passage::Dropped { outgoing, cause }, route, Ecn::NotEct, bytes, 0);
    }
}
