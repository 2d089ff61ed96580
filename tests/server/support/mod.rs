//! Servers to start, and a client to talk to them.

mod client;
mod process;

use std::time::{Duration, Instant};

pub use client::{Client, Value};
pub use process::{Program, Server};

/// How long anything may take before its test fails.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// Waits for a condition, which `what` names if it never comes.
#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < PATIENCE, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}

/// A generator seeded from `REDOUBT_SEED`, or else with `default`. A failing test shows the seed.
pub fn seeded(default: u64) -> fastrand::Rng {
    let seed =
        std::env::var("REDOUBT_SEED").map_or(default, |seed| seed.parse().expect("a number"));
    println!("REDOUBT_SEED={seed}");
    fastrand::Rng::with_seed(seed)
}
