//! Runs a [`Stack`] on a real socket.
//!
//! A background thread receives and keeps time. Users' threads send for themselves, under the same lock,
//! so that a write costs no wake-up.

use std::io;
use std::os::fd::AsFd;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use nix::poll::{PollFd, PollFlags};

use super::Options;
use super::clock::Clock;
use super::icmp::take_bounces;
use super::inbox::Inbox;
use super::outbox::Stall;
use super::sleep::{self, Bell};
use super::socket::Socket;
use super::stack::Stack;
use crate::units::Time;

pub(super) struct Driver {
    pub socket: Socket,
    pub options: Options,
    pub clock: Clock,
    bell: Bell,
    stack: Mutex<Stack>,
    /// Signalled after each turn, while anyone waits for connections to wind down.
    turned: Condvar,
}

impl Driver {
    pub fn new(socket: Socket, options: Options) -> io::Result<Self> {
        Ok(Self {
            stack: Mutex::new(Stack::new(&options)),
            socket,
            options,
            clock: Clock::new(),
            bell: Bell::new()?,

            turned: Condvar::new(),
        })
    }

    /// For looking. Anything that may cause a segment goes through [`Self::act`].
    pub fn lock(&self) -> MutexGuard<'_, Stack> {
        self.stack.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Runs `action`, and sends what it has made due.
    #[inline]
    pub fn act<T>(&self, action: impl FnOnce(&mut Stack, Time) -> T) -> T {
        let mut stack = self.lock();
        let result = action(&mut stack, self.clock.now());
        stack.transmit(&self.socket, &self.clock);
        let is_sooner = stack.next_wake(self.clock.now()) < stack.asleep_until;
        let must_ring = is_sooner
            || stack.asleep_until > Time::ZERO && (stack.stall.is_some() || stack.abandoned || stack.stopped);
        if must_ring {
            stack.asleep_until = Time::ZERO;
        }
        self.unlock(stack);
        if must_ring {
            self.bell.ring();
        }
        result
    }

    fn unlock(&self, mut guard: MutexGuard<'_, Stack>) {
        let ready = guard.take_news();
        if guard.watchers > 0 {
            self.turned.notify_all();
        }
        drop(guard);
        ready.into_iter().for_each(std::task::Waker::wake);
    }

    /// Waits until `is_done`, for at most `timeout`, and returns whether it came to that.
    pub fn wait_until(&self, timeout: Duration, is_done: impl Fn(&Stack) -> bool) -> bool {
        let mut stack = self.lock();
        stack.watchers += 1;
        let waited =
            self.turned.wait_timeout_while(stack, timeout, |stack| !is_done(stack) && !stack.stopped);
        let mut stack = waited.unwrap_or_else(PoisonError::into_inner).0;
        stack.watchers -= 1;
        is_done(&stack)
    }

    /// The background thread.
    pub fn run(&self) {
        sleep::sharpen_timers();
        let (mut inbox, mut events) = (Inbox::new(), PollFlags::POLLIN);
        loop {
            let filled = if events.contains(PollFlags::POLLIN) {
                inbox.fill(&self.socket, &self.clock)
            } else {
                Ok(false)
            };
            let has_errors = filled.is_err() || events.contains(PollFlags::POLLERR);
            let bounces = if has_errors { take_bounces(&self.socket) } else { Vec::new() };

            let mut stack = self.lock();
            stack.take_in(self.clock.now(), self.socket.address, &inbox, &bounces);
            inbox.clear();
            stack.transmit(&self.socket, &self.clock);
            if stack.stopped || stack.abandoned && !stack.is_busy() {
                stack.stopped = true;
                return self.unlock(stack);
            }
            let now = self.clock.now();
            let wake = if filled.unwrap_or(true) { now } else { stack.next_wake(now) };
            let wants =
                if stack.stall == Some(Stall::SocketFull) { PollFlags::POLLOUT } else { PollFlags::empty() };
            let nap = stack.moderation.nap(now, self.socket.buffer).filter(|_| self.options.offload);
            // A nap is too short to be worth ringing for.
            stack.asleep_until = if wake > now && nap.is_none() { wake } else { Time::ZERO };
            self.unlock(stack);

            events = PollFlags::POLLIN;
            match nap {
                _ if wake <= now => {}
                Some(nap) => std::thread::sleep(nap),
                None => events = self.sleep(wake, PollFlags::POLLIN | wants),
            }
        }
    }

    /// Sleeps until `wake`, the bell, or one of the socket's `wanted` events. Returns those that it has.
    fn sleep(&self, wake: Time, wanted: PollFlags) -> PollFlags {
        let mut fds = [PollFd::new(self.socket.as_fd(), wanted), self.bell.poll_fd()];
        sleep::wait(&mut fds, wake.if_ever().map(|wake| wake - self.clock.now()), self.options.offload);
        if !sleep::events(&fds[1]).is_empty() {
            self.bell.silence();
        }
        sleep::events(&fds[0])
    }
}
