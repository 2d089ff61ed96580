//! Positions as clients give them: from zero at the front, or from -1 at the back.

use std::ops::Range;

fn from_front(index: i64, len: usize) -> i64 {
    if index < 0 { index + len as i64 } else { index }
}

/// The position that `index` names among `len` elements, if there is one.
pub fn position(index: i64, len: usize) -> Option<usize> {
    usize::try_from(from_front(index, len)).ok().filter(|&position| position < len)
}

/// The positions from `start` to `stop`, both included, that exist. `0..0` if none does.
pub fn range(start: i64, stop: i64, len: usize) -> Range<usize> {
    let (start, stop) = (from_front(start, len).max(0), from_front(stop, len).min(len as i64 - 1));
    if start <= stop { start as usize..stop as usize + 1 } else { 0..0 }
}
