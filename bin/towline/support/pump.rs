//! Copying a stream to its end, knowing which side failed. `io::copy` cannot say.

use std::io::{self, ErrorKind, Read};
use std::ops::RangeInclusive;

pub enum Fault<E> {
    Reading(io::Error),
    Writing(E),
}

/// Hands all that comes from `source` to `sink`. The buffer grows within `sizes` as reads fill it.
pub fn pump<E>(
    mut source: impl Read,
    sizes: RangeInclusive<usize>,
    mut sink: impl FnMut(&[u8]) -> Result<(), E>,
) -> Result<(), Fault<E>> {
    let mut buffer = vec![0; *sizes.start()];
    loop {
        match source.read(&mut buffer) {
            Ok(0) => return Ok(()),
            Ok(len) => {
                sink(&buffer[..len]).map_err(Fault::Writing)?;
                buffer.resize((2 * len).clamp(buffer.len(), *sizes.end()), 0);
            }
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) => return Err(Fault::Reading(error)),
        }
    }
}
