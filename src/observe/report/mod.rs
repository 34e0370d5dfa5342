//! Traces and sweeps as one HTML page that needs nothing else.

mod digest;
mod ladder;
mod series;
mod sweep;

use std::collections::BTreeMap;
use std::io::{self, BufRead, BufReader, Read};

use encoding_rs_io::DecodeReaderBytesBuilder;
use serde_json::{Value, json};

use self::digest::Digest;
use self::sweep::Sweep;
use super::trace::{Line, VERSION};

const LONGEST_LINE: u64 = 64 << 10;
/// More than this cannot be told apart in a plot.
const MOST_SHOWN: usize = 12;
const MOST_FOLLOWED: usize = 64;

/// A page in the making. Add any number of inputs, and then take its HTML.
///
/// ```
/// use towline::observe::{Recorder, Report};
/// use towline::sim::{Experiment, Flow};
///
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("run.jsonl");
/// let recorder = Recorder::default().with_trace(std::fs::File::create(&path)?, "my run")?;
/// let flows = vec![Flow::new(Default::default(), Some(100_000))];
/// let mut experiment = Experiment::new("delay 20ms loss 1%".parse()?, flows);
/// experiment.recorder = Some(recorder.clone());
/// experiment.run();
/// recorder.finish()?;
///
/// let mut report = Report::default();
/// report.add("run.jsonl", std::fs::File::open(&path)?)?;
/// assert!(report.into_html().contains("my run"));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Default)]
pub struct Report {
    connections: Vec<(String, Digest)>,
    left_out: usize,
    sweep: Sweep,
    notes: Vec<String>,
}

fn invalid(problem: impl Into<String>) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, problem.into())
}

/// The lines that are not blank, in any encoding that has a byte-order mark, or else in UTF-8.
fn lines(input: impl Read) -> impl Iterator<Item = io::Result<Vec<u8>>> {
    let mut input =
        BufReader::new(DecodeReaderBytesBuilder::new().utf8_passthru(true).strip_bom(true).build(input));
    let next = move || {
        let mut line = Vec::new();
        match input.by_ref().take(LONGEST_LINE).read_until(b'\n', &mut line) {
            Ok(0) => None,
            Ok(len) if len as u64 == LONGEST_LINE => {
                Some(Err(invalid("it has a line of over 64 KiB, so it is no trace")))
            }
            read => Some(read.map(|_| line)),
        }
    };
    std::iter::from_fn(next).filter(|line| !line.as_ref().is_ok_and(|line| line.trim_ascii().is_empty()))
}

impl Report {
    /// Reads a trace, or the output of `towline sim --json`. One that was cut short is read as far as it goes,
    /// and the page says so.
    pub fn add(&mut self, name: &str, input: impl Read) -> io::Result<()> {
        let mut lines = lines(input);
        let first: Value =
            serde_json::from_slice(&lines.next().transpose()?.unwrap_or_default()).unwrap_or_default();
        let mut unreadable = 0;
        match first["towline_trace"].as_u64() {
            Some(version) if version == u64::from(VERSION) => {
                let label: String = first["label"]
                    .as_str()
                    .filter(|label| *label != name)
                    .unwrap_or_default()
                    .chars()
                    .take(80)
                    .collect();
                let title = if label.is_empty() || name.is_empty() {
                    format!("{name}{label}")
                } else {
                    format!("{name} ({label})")
                };
                unreadable = self.add_trace(&title, lines)?;
            }
            Some(version) => {
                return Err(invalid(format!(
                    "it is a trace of version {version}, and this towline reads version {VERSION}; upgrade towline"
                )));
            }
            None if Sweep::is_row(&first) => {
                self.sweep.add(&first).map_err(invalid)?;
                for line in lines {
                    match serde_json::from_slice(&line?).ok().filter(Sweep::is_row) {
                        Some(row) => self.sweep.add(&row).map_err(invalid)?,
                        None => unreadable += 1,
                    }
                }
            }
            None => {
                return Err(invalid("it is neither a trace (from --trace) nor results (from sim --json)"));
            }
        }
        if unreadable > 0 {
            self.notes.push(format!(
                "{name} was cut short or damaged: {unreadable} of its lines could not be read."
            ));
        }
        Ok(())
    }

    /// What a reader should know about the inputs. The page shows it too.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// Returns the number of lines that could not be read.
    fn add_trace(
        &mut self,
        title: &str,
        lines: impl Iterator<Item = io::Result<Vec<u8>>>,
    ) -> io::Result<u64> {
        let (mut digests, mut unreadable, mut last_left_out) = (BTreeMap::<u64, Digest>::new(), 0, 0);
        for line in lines {
            match serde_json::from_slice(&line?) {
                Ok(Line { conn: 0, .. }) => {}
                Ok(Line { t, conn, happening })
                    if digests.len() < MOST_FOLLOWED || digests.contains_key(&conn) =>
                {
                    digests.entry(conn).or_default().add(t, happening);
                }
                Ok(Line { conn, .. }) if conn > last_left_out => {
                    (last_left_out, self.left_out) = (conn, self.left_out + 1)
                }
                Ok(_) => {}
                Err(_) => unreadable += 1,
            }
        }
        let has_several = digests.len() > 1;
        let named = |(number, digest)| {
            (if has_several { format!("{title} #{number}") } else { title.to_owned() }, digest)
        };
        self.connections.extend(digests.into_iter().map(named));
        while self.connections.len() > MOST_SHOWN {
            let smallest =
                (0..self.connections.len()).rev().min_by_key(|&index| self.connections[index].1.bytes());
            self.connections.remove(smallest.unwrap_or(0));
            self.left_out += 1;
        }
        Ok(unreadable)
    }

    /// The whole page.
    pub fn into_html(mut self) -> String {
        if self.left_out > 0 {
            self.notes.push(format!(
                "Only the {MOST_SHOWN} largest connections are shown; {} more are left out.",
                self.left_out
            ));
        }
        let shares = self.connections.len();
        let connections: Value =
            self.connections.into_iter().map(|(name, digest)| digest.into_json(name, shares)).collect();
        let data =
            json!({ "connections": connections, "sweep": self.sweep.into_json(), "notes": self.notes });
        // With no `<` in it, no name can end the element that holds the data.
        let data = data.to_string().replace('<', "\\u003c");
        let scripts = [
            include_str!("vendor/echarts.common.min.js"),
            include_str!("plots.js"),
            include_str!("diagrams.js"),
            include_str!("page.js"),
        ];
        let scripts: String = scripts.iter().map(|script| format!("<script>{script}</script>\n")).collect();
        format!(
            "{}<script id=\"data\" type=\"application/json\">{data}</script>\n{scripts}",
            include_str!("page.html")
        )
    }
}
