//! A list's operations within one ziplist: a node of a quicklist, or all of a list that is short.

use std::ops::{ControlFlow, Range};

use super::End;
use crate::structures::element::Element;
use crate::structures::ziplist::Ziplist;

/// Visits some of a ziplist's elements, starting from one end of `range`.
#[inline]
pub fn visit_ziplist(
    list: &Ziplist,
    range: Range<usize>,
    from: End,
    visit: impl FnMut(Element) -> ControlFlow<()>,
) -> ControlFlow<()> {
    match from {
        End::Front => {
            list.between(list.seek(range.start), list.end()).take(range.len()).try_for_each(visit)
        }
        End::Back => list
            .between(list.start(), list.seek(range.end))
            .rev()
            .take(range.len())
            .try_for_each(visit),
    }
}

/// Removes the first `limit` elements equal to `unwanted` from `start` on, and says how many.
pub fn remove_from_ziplist(
    list: &mut Ziplist,
    unwanted: &[u8],
    start: usize,
    limit: usize,
) -> usize {
    let (unwanted, mut at, mut removed) = (Element::new(unwanted), list.seek(start), 0);
    while let Some(element) = list.get(at).filter(|_| removed < limit) {
        if element == unwanted {
            list.remove(at, 1);
            removed += 1;
        } else {
            at = list.next(at);
        }
    }
    removed
}
