//! The time of day, for deadlines, and a steady time, for durations.

use std::sync::LazyLock;
use std::time::{Instant, SystemTime};

/// Microseconds since the Unix epoch. An operator can set this clock back.
pub fn unix_us() -> i64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, |elapsed| elapsed.as_micros() as i64)
}

/// Milliseconds since the Unix epoch.
pub fn unix_ms() -> i64 {
    unix_us() / 1000
}

/// Nanoseconds since an arbitrary start. Never goes back.
#[inline]
pub fn steady_ns() -> u64 {
    static START: LazyLock<Instant> = LazyLock::new(Instant::now);
    START.elapsed().as_nanos() as u64
}

/// Milliseconds on the clock of [`steady_ns`].
pub fn steady_ms() -> u64 {
    steady_ns() / 1_000_000
}
