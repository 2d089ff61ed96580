//! The counters that `INFO` shows and `CONFIG RESETSTAT` clears.

use std::collections::BTreeMap;

use crate::commands::Error;

/// Scripts can invent error codes without end; beyond this many, new ones are not told apart.
const MOST_ERROR_CODES: usize = 128;

#[derive(Default)]
pub struct Stats {
    pub connections: u64,
    pub rejected_connections: u64,
    pub commands: u64,
    pub reads: u64,
    pub writes: u64,
    pub input_bytes: u64,
    pub output_bytes: u64,
    pub turns: u64,
    pub input_limit_disconnections: u64,
    pub output_limit_disconnections: u64,
    pub error_replies: u64,
    pub errors_by_code: BTreeMap<String, u64>,
}

impl Stats {
    pub fn count_error(&mut self, error: &Error) {
        self.error_replies += 1;
        if let Some(count) = self.errors_by_code.get_mut(error.code()) {
            *count += 1;
        } else if self.errors_by_code.len() < MOST_ERROR_CODES {
            self.errors_by_code.insert(error.code().into(), 1);
        }
    }
}

#[derive(Clone, Default)]
pub struct CommandStats {
    pub calls: u64,
    pub total_ns: u64,
    /// Refused before the handler ran.
    pub rejected: u64,
    /// The handler returned an error.
    pub failed: u64,
}
