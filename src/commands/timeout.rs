//! How long a blocking command is willing to wait.

use super::{Arg, Error, Result};
use crate::text::long_double::LongDouble;
use crate::text::number::parse_float;

/// The deadline of a timeout in seconds, which may have a fraction. Zero means none.
pub fn timeout_in_seconds(timeout: &[u8], now_ms: i64) -> Result<Option<i64>> {
    // Redis reads a `long double`, to which 1e999 is too long a wait and 1e-999 a very short one.
    let seconds = parse_float(timeout)
        .or_else(|| LongDouble::parse(timeout).map(LongDouble::round_up_to_f64))
        .ok_or_else(|| Error::new("timeout is not a float or out of range"))?;
    timeout_deadline((seconds * 1000.0).ceil() as i64, now_ms)
}

/// The deadline of a timeout in whole milliseconds. Zero means none.
pub fn timeout_in_millis(timeout: &[u8], now_ms: i64) -> Result<Option<i64>> {
    timeout_deadline(
        timeout.int_or(i64::MIN..=i64::MAX, "timeout is not an integer or out of range")?,
        now_ms,
    )
}

fn timeout_deadline(timeout_ms: i64, now_ms: i64) -> Result<Option<i64>> {
    match timeout_ms {
        ..0 => Err(Error::new("timeout is negative")),
        0 => Ok(None),
        _ => now_ms
            .checked_add(timeout_ms)
            .map(Some)
            .ok_or_else(|| Error::new("timeout is out of range")),
    }
}
