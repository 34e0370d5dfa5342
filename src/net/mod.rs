//! Real UDP sockets and real time: the driver that runs a [`crate::host::Host`], and sockets like std's.

mod clock;
mod dial;
mod driver;
mod endpoint;
mod exit;
mod icmp;
mod inbox;
#[cfg(target_os = "linux")]
mod linux;
mod listener;
mod moderation;
mod options;
mod outbox;
mod relay;
mod sleep;
mod socket;
mod stack;
mod stream;
#[cfg(feature = "tokio")]
pub mod tokio;
mod waiters;

pub use endpoint::Endpoint;
pub(crate) use listener::Accepted;
pub use listener::{Incoming, TcpListener};
pub use options::Options;
pub use relay::{Relay, RelayLimits, RelayStats};
pub use stream::TcpStream;
