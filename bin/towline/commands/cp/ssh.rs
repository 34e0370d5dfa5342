//! Starting the far end with the user's own ssh.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail};

use super::message::{LONGEST_LINE, MARK, Reply, Request};
use crate::support::address::Address;
use crate::support::failure::usage;
use crate::support::interrupt;

#[derive(clap::Args)]
#[command(next_help_heading = "Reaching the other machine")]
pub struct SshArgs {
    /// ssh's port
    #[arg(short = 'P', value_name = "PORT")]
    port: Option<u16>,
    /// ssh's identity file
    #[arg(short = 'i', value_name = "FILE")]
    identity: Option<PathBuf>,
    /// The ssh command, with any options of its own
    #[arg(long, value_name = "COMMAND", default_value = "ssh")]
    ssh: String,
    /// Where towline is on the other machine
    #[arg(long, value_name = "PATH", default_value = "towline")]
    remote_bin: String,
}

impl SshArgs {
    fn command(&self) -> Result<Command> {
        let words = shlex::split(&self.ssh)
            .filter(|words| !words.is_empty())
            .ok_or_else(|| usage("--ssh needs a command, with its quotes closed"))?;
        let mut command = Command::new(&words[0]);
        command.args(&words[1..]);
        if let Some(port) = self.port {
            command.arg("-p").arg(port.to_string());
        }
        if let Some(file) = &self.identity {
            command.arg("-i").arg(file);
        }
        Ok(command)
    }

    /// The real name behind an alias in the user's ssh configuration.
    fn host_name(&self, login: &str) -> Option<String> {
        let output = self
            .command()
            .ok()?
            .args(["-G", login])
            .stdin(Stdio::null())
            .stderr(Stdio::null())
            .output()
            .ok()?;
        String::from_utf8_lossy(&output.stdout)
            .lines()
            .find_map(|line| line.strip_prefix("hostname ").map(Into::into))
    }

    /// Starts the far end, and returns the addresses at which it may be listening.
    pub fn start(&self, login: &str, request: &Request) -> Result<Vec<SocketAddr>> {
        if login.starts_with('-') {
            return Err(usage("a host's name cannot start with a dash"));
        }
        let (home, rest) =
            self.remote_bin.strip_prefix("~/").map_or(("", &*self.remote_bin), |rest| ("~/", rest));
        let remote_command = format!("{home}{} cp-remote", shlex::try_quote(rest)?);
        let spawned = self
            .command()?
            .args([login, &remote_command])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn();
        let mut ssh = spawned
            .with_context(|| format!("cannot run {}; install it, or name another with --ssh", self.ssh))?;
        // If this fails, the exit code says why.
        let _ = ssh.stdin.as_mut().map(|input| writeln!(input, "{}", serde_json::json!(request)));
        let mut lines = ssh
            .stdout
            .take()
            .into_iter()
            .flat_map(|output| BufReader::new(output.take(LONGEST_LINE)).split(b'\n'));
        let reply = lines
            .by_ref()
            .map_while(Result::ok)
            .find_map(|line| serde_json::from_slice(line.strip_prefix(MARK.as_bytes())?).ok());
        let Some(reply) = reply else { return Err(self.explain_silence(login, hang_up(&mut ssh))) };
        interrupt::at_end(move |_| Ok(_ = hang_up(&mut ssh)));
        let (port, reached_at) = match reply {
            Reply::Listening { port, address } => (port, address),
            Reply::Failed(reason) => bail!("{login}: {reason}"),
        };
        // Behind a NAT only the name works; behind a jump host perhaps only the address.
        let name = self.host_name(login).or_else(|| login.rsplit('@').next().map(Into::into));
        let hosts = name
            .clone()
            .into_iter()
            .chain(reached_at.filter(|address| address.parse::<std::net::IpAddr>().is_ok()));
        let addresses: Vec<_> =
            hosts.filter_map(|host| Address { host: Some(host), port }.resolve().ok()).flatten().collect();
        if addresses.is_empty() { Address { host: name, port }.resolve() } else { Ok(addresses) }
    }

    fn explain_silence(&self, login: &str, exit_code: Option<i32>) -> anyhow::Error {
        match exit_code {
            Some(126 | 127) => anyhow!(
                "{login} has no \"{}\" that it can run; copy this program there, and give its path with --remote-bin",
                self.remote_bin
            ),
            Some(255) => anyhow!("ssh could not log in to {login}; check that \"ssh {login}\" works"),
            _ => anyhow!(
                "\"{}\" on {login} did not answer as towline does; check --remote-bin",
                self.remote_bin
            ),
        }
    }
}

/// Closing its input ends the far end. Returns ssh's exit code.
fn hang_up(ssh: &mut Child) -> Option<i32> {
    drop(ssh.stdin.take());
    let began = Instant::now();
    while matches!(ssh.try_wait(), Ok(None)) && began.elapsed() < Duration::from_secs(3) {
        std::thread::sleep(Duration::from_millis(2));
    }
    let _ = ssh.kill();
    ssh.wait().ok()?.code()
}
