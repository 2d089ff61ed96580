//! The deadline of a key or of a field, as commands name it, change it and show it.

use super::{Arg, Error, Result};
use crate::resp::Args;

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

bitflags::bitflags! {
    /// When a new deadline may replace the old.
    #[derive(Clone, Copy)]
    pub struct Conditions: u8 {
        const NX = 1;
        const XX = 1 << 1;
        const GT = 1 << 2;
        const LT = 1 << 3;
    }
}

impl Conditions {
    pub fn parse(args: Args) -> Result<Self> {
        let mut all = Self::empty();
        for arg in args {
            all |= Self::from_name(&arg.keyword())
                .ok_or_else(|| Error::new(format_args!("Unsupported option {}", arg.lossy())))?;
        }
        if all.contains(Self::NX) && all.intersects(!Self::NX) {
            Err(Error::new("NX and XX, GT or LT options at the same time are not compatible"))
        } else if all.contains(Self::GT | Self::LT) {
            Err(Error::new("GT and LT options at the same time are not compatible"))
        } else {
            Ok(all)
        }
    }

    /// No deadline counts as one that is later than any.
    pub fn allow(self, old_ms: Option<i64>, new_ms: i64) -> bool {
        !self.intersects(match old_ms {
            None => Self::XX | Self::GT,
            Some(old_ms) if new_ms > old_ms => Self::NX | Self::LT,
            Some(old_ms) if new_ms < old_ms => Self::NX | Self::GT,
            Some(_) => Self::NX | Self::GT | Self::LT,
        })
    }
}

/// How milliseconds become seconds. Redis rounds a key's one way, and a field's the other.
#[derive(Clone, Copy)]
pub enum Rounding {
    Nearest,
    Up,
}

/// The answer of the `TTL` family: -2 for nothing there, and -1 for no deadline.
pub fn show_deadline(
    found: Option<Option<i64>>,
    form: TimeForm,
    now_ms: i64,
    rounding: Rounding,
) -> i64 {
    let Some(deadline_ms) = found else { return -2 };
    let Some(deadline_ms) = deadline_ms else { return -1 };
    let left_ms = deadline_ms.saturating_sub(now_ms).max(0);
    let seconds = |ms: i64| match rounding {
        Rounding::Nearest => ms / 1000 + i64::from(ms % 1000 >= 500),
        Rounding::Up => ms / 1000 + i64::from(ms % 1000 > 0),
    };
    match form {
        TimeForm::Seconds => seconds(left_ms),
        TimeForm::Millis => left_ms,
        TimeForm::UnixSeconds => seconds(deadline_ms),
        TimeForm::UnixMillis => deadline_ms,
    }
}
