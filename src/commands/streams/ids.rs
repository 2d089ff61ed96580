//! The ways in which an argument names a stream id.

use crate::commands::{Error, Result};
use crate::text::number::parse_unsigned;
use crate::types::stream::StreamId;

const INVALID: Error = Error::fixed("ERR Invalid stream ID specified as stream command argument");

/// `ms-seq`, or `ms` with `missing_seq`.
fn numeric(arg: &[u8], missing_seq: u64) -> Result<StreamId> {
    let (ms, seq) = match memchr::memchr(b'-', arg) {
        Some(dash) => (&arg[..dash], parse_unsigned(&arg[dash + 1..])),
        None => (arg, Some(missing_seq)),
    };
    parse_unsigned(ms).zip(seq).map(|(ms, seq)| StreamId { ms, seq }).ok_or(INVALID)
}

/// The id of one entry.
pub fn exact(arg: &[u8]) -> Result<StreamId> {
    numeric(arg, 0)
}

pub fn all_exact(args: &[&[u8]]) -> Result<Vec<StreamId>> {
    args.iter().map(|arg| exact(arg)).collect()
}

/// An id, or `-` or `+` for the least and the greatest.
pub fn or_extreme(arg: &[u8], missing_seq: u64) -> Result<StreamId> {
    match arg {
        b"-" => Ok(StreamId::MIN),
        b"+" => Ok(StreamId::MAX),
        _ => numeric(arg, missing_seq),
    }
}

/// The first id of an interval. A leading `(` excludes the id named.
pub fn start(arg: &[u8]) -> Result<StreamId> {
    let Some(excluded) = arg.strip_prefix(b"(") else { return or_extreme(arg, 0) };
    exact(excluded)?.next().ok_or(Error::fixed("ERR invalid start ID for the interval"))
}

/// The last id of an interval.
pub fn end(arg: &[u8]) -> Result<StreamId> {
    let Some(excluded) = arg.strip_prefix(b"(") else { return or_extreme(arg, u64::MAX) };
    let last = numeric(excluded, u64::MAX)?.previous();
    last.ok_or(Error::fixed("ERR invalid end ID for the interval"))
}

/// What `XADD` is told of its entry's id: `*`, `ms-*` or all of it.
#[derive(Clone, Copy, PartialEq)]
pub enum NewId {
    Now,
    Within(u64),
    Exactly(StreamId),
}

impl NewId {
    pub fn parse(arg: &[u8]) -> Result<Self> {
        match arg {
            b"*" => Ok(Self::Now),
            [ms @ .., b'-', b'*'] => parse_unsigned(ms).map(Self::Within).ok_or(INVALID),
            _ => exact(arg).map(Self::Exactly),
        }
    }

    /// The id itself, which has to be above `last`.
    pub fn resolve(self, last: StreamId, now_ms: i64) -> Result<StreamId> {
        let next = last.next().ok_or(Error::fixed(
            "ERR The stream has exhausted the last possible ID, unable to add more items",
        ))?;
        match self {
            Self::Now => Ok(next.max(StreamId { ms: now_ms as u64, seq: 0 })),
            Self::Within(ms) if ms >= next.ms => Ok(next.max(StreamId { ms, seq: 0 })),
            Self::Exactly(id) if id >= next => Ok(id),
            _ => Err(Error::new(
                "The ID specified in XADD is equal or smaller than the target stream top item",
            )),
        }
    }
}
