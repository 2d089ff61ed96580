//! The four ways to name a deadline, and the timeouts of blocking commands.

use super::{Arg, Error, Result};
use crate::text::number::parse_float;

/// How a command's argument names a moment.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TimeForm {
    Seconds,
    Millis,
    UnixSeconds,
    UnixMillis,
}

impl TimeForm {
    /// From `EX`, `PX`, `EXAT` or `PXAT`.
    pub fn from_option(keyword: &str) -> Option<Self> {
        match keyword {
            "EX" => Some(Self::Seconds),
            "PX" => Some(Self::Millis),
            "EXAT" => Some(Self::UnixSeconds),
            "PXAT" => Some(Self::UnixMillis),
            _ => None,
        }
    }

    /// The moment in Unix milliseconds; `None` if that overflows.
    pub fn to_unix_ms(self, amount: i64, now_ms: i64) -> Option<i64> {
        match self {
            Self::Seconds => amount.checked_mul(1000)?.checked_add(now_ms),
            Self::Millis => amount.checked_add(now_ms),
            Self::UnixSeconds => amount.checked_mul(1000),
            Self::UnixMillis => Some(amount),
        }
    }

    /// Parses an amount that has to be above zero, as `SET`'s does.
    pub fn parse_positive(self, amount: &[u8], now_ms: i64, command: &[u8]) -> Result<i64> {
        let amount = Some(amount.int()?).filter(|&amount| amount > 0);
        amount
            .and_then(|amount| self.to_unix_ms(amount, now_ms))
            .ok_or_else(|| invalid_expire_time(command))
    }
}

pub fn invalid_expire_time(command: &[u8]) -> Error {
    Error::new(format_args!("invalid expire time in '{}' command", command.lossy().to_lowercase()))
}

/// The deadline of a timeout in seconds, which may have a fraction. Zero means none.
pub fn timeout_in_seconds(timeout: &[u8], now_ms: i64) -> Result<Option<i64>> {
    let seconds =
        parse_float(timeout).ok_or_else(|| Error::new("timeout is not a float or out of range"))?;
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
