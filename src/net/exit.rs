//! A kernel goes on delivering what a program wrote after the program has ended. This stack ends with its
//! process, so the process waits for it on the way out.

use std::sync::{Arc, Mutex, Once, PoisonError, Weak};
use std::time::{Duration, Instant};

use super::driver::Driver;
use super::stack::Stack;

/// The wait ends when nothing has been acknowledged for this long.
const PATIENCE: Duration = Duration::from_secs(5);

static DRIVERS: Mutex<Vec<Weak<Driver>>> = Mutex::new(Vec::new());

#[allow(unsafe_code)]
pub(super) fn finish_at_exit(driver: &Arc<Driver>) {
    static REGISTER: Once = Once::new();
    // SAFETY: `finish_all` takes no arguments, lives as long as the program and does not unwind.
    REGISTER.call_once(|| _ = unsafe { nix::libc::atexit(finish_all) });
    let mut drivers = DRIVERS.lock().unwrap_or_else(PoisonError::into_inner);
    drivers.retain(|driver| driver.strong_count() > 0);
    drivers.push(Arc::downgrade(driver));
}

extern "C" fn finish_all() {
    let drivers = std::mem::take(&mut *DRIVERS.lock().unwrap_or_else(PoisonError::into_inner));
    let mut drivers: Vec<_> = drivers.iter().filter_map(Weak::upgrade).collect();
    for driver in &drivers {
        driver.act(|stack, now| {
            stack.host.connection_ids().into_iter().for_each(|id| stack.host.release(now, id))
        });
    }
    let acked = |driver: &Driver| driver.lock().host.counters().bytes_acked;
    let is_done = |stack: &Stack| stack.is_flushed() && stack.host.has_delivered_everything();
    while !drivers.is_empty() {
        let deadline = Instant::now() + PATIENCE;
        let before: Vec<u64> = drivers.iter().map(|driver| acked(driver)).collect();
        let mut before = before.into_iter();
        drivers.retain(|driver| {
            let finished = driver.wait_until(deadline.saturating_duration_since(Instant::now()), is_done);
            before.next() < Some(acked(driver)) && !finished
        });
    }
}
