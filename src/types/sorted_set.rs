//! The sorted set type.
//!
//! | `OBJECT ENCODING` | while |
//! | --- | --- |
//! | `ziplist` | at most `zset-max-ziplist-entries` members of at most `zset-max-ziplist-value` bytes |
//! | `skiplist` | otherwise |
//!
//! Members are ordered by score, then by their bytes, and no score is NaN. The ziplist holds member,
//! score, member, score... in that order.
//!
//! Redis's `t_zset.c` walks ranges of ranks, of scores and of names each with code of its own. Here
//! every range is first turned into ranks, with [`SortedSet::count_before`], so there is one way to
//! read a range and one to remove it.
//!
//! ```
//! # use redoubt::{config::Config, types::sorted_set::{Order, SortedSet}};
//! let mut set = SortedSet::default();
//! for (member, score) in [(b"c", 9.0), (b"b", 5.0), (b"a", 5.0), (b"d", 1.0)] {
//!     set.insert(member, score, &Config::default());
//! }
//! // The scores from 2 to 5 are the ranks 1..3.
//! let start = set.count_before(|(_, score)| score < 2.0);
//! let end = set.count_before(|(_, score)| score <= 5.0);
//! let members = set.range(start..end, Order::Falling).map(|(member, _)| member.to_vec());
//! assert_eq!(members.collect::<Vec<_>>(), [b"b", b"a"]);
//! ```

use std::ops::Range;

use super::Collection;
use crate::config::Config;
use crate::structures::element::Element;
use crate::structures::skiplist::{Scored, Skiplist};
use crate::structures::slim_box::SlimBox;
use crate::structures::ziplist::{SAFE_BYTES, Ziplist};
use crate::sys::alloc::block_size;
use crate::text::number::{Digits, parse_float};

#[derive(Clone)]
pub enum SortedSet {
    Ziplist(Ziplist),
    Skiplist(SlimBox<Skiplist>),
}

/// A member and its score, which is never NaN.
pub type Member<'a> = (Element<'a>, f64);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Order {
    Rising,
    Falling,
}

fn score_of(element: Element) -> f64 {
    match element {
        Element::Int(score) => score as f64,
        Element::Bytes(text) => parse_float(text).expect("a stored score is a number"),
    }
}

/// Pairs up the entries of a ziplist.
fn pairs<'a>(
    mut entries: impl Iterator<Item = Element<'a>>,
) -> impl Iterator<Item = (Element<'a>, Element<'a>)> {
    std::iter::from_fn(move || entries.next().zip(entries.next()))
}

fn from_node((member, score): Scored<'_>) -> Member<'_> {
    (Element::Bytes(member), score)
}

impl Default for SortedSet {
    fn default() -> Self {
        Self::Ziplist(Ziplist::default())
    }
}

impl SortedSet {
    /// A set of `members`, of which there are `count`.
    pub fn from_members<'a>(
        count: usize,
        members: impl Iterator<Item = Member<'a>>,
        config: &Config,
    ) -> Self {
        let mut set = Self::default();
        set.reserve(count, config);
        members.for_each(|(member, score)| _ = set.insert(&member.text(), score, config));
        set
    }

    /// Prepares for `count` members that are about to be added, to save converting on the way.
    pub fn reserve(&mut self, count: usize, config: &Config) {
        if count > config.zset_max_ziplist_entries && matches!(self, Self::Ziplist(_)) {
            self.convert_to_skiplist(count);
        }
    }

    fn convert_to_skiplist(&mut self, capacity: usize) {
        let mut list = SlimBox::<Skiplist>::default();
        list.reserve(capacity.max(self.len()));
        self.iter().for_each(|(member, score)| _ = list.insert(&member.text(), score));
        *self = Self::Skiplist(list);
    }

    #[inline]
    pub fn score(&self, member: &[u8]) -> Option<f64> {
        match self {
            Self::Ziplist(list) => list.get(list.next(list.find(member, 2)?)).map(score_of),
            Self::Skiplist(list) => list.score(member),
        }
    }

    /// Adds a member or changes its score, which must not be NaN. Returns the score that it had.
    pub fn insert(&mut self, member: &[u8], score: f64, config: &Config) -> Option<f64> {
        let list = match self {
            Self::Skiplist(list) => return list.insert(member, score),
            Self::Ziplist(list) => list,
        };
        let found = list.find(member, 2);
        let old_score = found.and_then(|at| list.get(list.next(at))).map(score_of);
        match found {
            Some(_) if old_score == Some(score) => return old_score,
            Some(at) => list.remove(at, 2),
            None if list.len() / 2 < config.zset_max_ziplist_entries
                && member.len() <= config.zset_max_ziplist_value
                && list.as_bytes().len() + member.len() < SAFE_BYTES => {}
            None => {
                self.convert_to_skiplist(0);
                return self.insert(member, score, config);
            }
        }
        // From the back, since scores tend to arrive rising.
        let later = pairs(list.iter().rev()).take_while(|&(other_score, other)| {
            let other_score = score_of(other_score);
            other_score > score || (other_score == score && *other.text() > *member)
        });
        let at = list.seek(list.len() - 2 * later.count());
        list.insert(at, Element::Bytes(member));
        // Adding zero turns -0 into 0, as Redis's compact form does.
        list.insert(list.next(at), Element::Bytes(&Digits::float(score + 0.0)));
        old_score
    }

    /// Returns whether `member` was there.
    pub fn remove(&mut self, member: &[u8]) -> bool {
        match self {
            Self::Ziplist(list) => list.find(member, 2).map(|at| list.remove(at, 2)).is_some(),
            Self::Skiplist(list) => list.remove(member),
        }
    }

    pub fn remove_ranks(&mut self, ranks: Range<usize>) {
        match self {
            Self::Ziplist(list) => list.remove(list.seek(2 * ranks.start), 2 * ranks.len()),
            Self::Skiplist(list) => list.remove_ranks(ranks),
        }
    }

    /// How many members come before this one, and its score.
    pub fn rank(&self, member: &[u8]) -> Option<(usize, f64)> {
        match self {
            Self::Ziplist(list) => pairs(list.iter())
                .enumerate()
                .find(|(_, (other, _))| *other == Element::Bytes(member))
                .map(|(rank, (_, score))| (rank, score_of(score))),
            Self::Skiplist(list) => list.rank(member),
        }
    }

    /// How many members pass `before`, which holds up to some place and not after.
    pub fn count_before(&self, before: impl Fn(Member) -> bool) -> usize {
        match self {
            Self::Ziplist(list) => pairs(list.iter())
                .take_while(|&(member, score)| before((member, score_of(score))))
                .count(),
            Self::Skiplist(list) => list.count_before(|scored| before(from_node(scored))),
        }
    }

    /// The members with these ranks, which count from the lowest whatever the order.
    pub fn range(
        &self,
        ranks: Range<usize>,
        order: Order,
    ) -> Box<dyn Iterator<Item = Member<'_>> + '_> {
        match self {
            Self::Ziplist(list) => {
                let entries = list.between(list.seek(2 * ranks.start), list.seek(2 * ranks.end));
                match order {
                    Order::Rising => {
                        Box::new(pairs(entries).map(|(member, score)| (member, score_of(score))))
                    }
                    Order::Falling => Box::new(
                        pairs(entries.rev()).map(|(score, member)| (member, score_of(score))),
                    ),
                }
            }
            Self::Skiplist(list) => match order {
                Order::Rising => Box::new(list.range(ranks).map(from_node)),
                Order::Falling => Box::new(list.range_reversed(ranks).map(from_node)),
            },
        }
    }

    /// Every member, rising.
    pub fn iter(&self) -> Box<dyn Iterator<Item = Member<'_>> + '_> {
        self.range(0..self.len(), Order::Rising)
    }

    pub fn random(&self) -> Option<Member<'_>> {
        match self {
            Self::Ziplist(list) => {
                let at = list.seek(2 * fastrand::choice(0..self.len())?);
                list.get(at).zip(list.get(list.next(at)).map(score_of))
            }
            Self::Skiplist(list) => list.random().map(from_node),
        }
    }

    /// One step of a scan by cursor. A compact set is visited whole.
    pub fn scan<'a>(&'a self, cursor: u64, mut visit: impl FnMut(Member<'a>)) -> u64 {
        if let Self::Skiplist(list) = self {
            return list.scan(cursor, |scored| visit(from_node(scored)));
        }
        self.iter().for_each(visit);
        0
    }
}

impl Collection for SortedSet {
    fn len(&self) -> usize {
        match self {
            Self::Ziplist(list) => list.len() / 2,
            Self::Skiplist(list) => list.len(),
        }
    }

    fn encoding(&self) -> &'static str {
        match self {
            Self::Ziplist(_) => "ziplist",
            Self::Skiplist(_) => "skiplist",
        }
    }

    fn allocations(&self) -> usize {
        if let Self::Skiplist(list) = self { list.len() } else { 1 }
    }

    fn allocated_bytes(&self, samples: usize) -> usize {
        match self {
            Self::Ziplist(list) => block_size(list.as_bytes().len()),
            Self::Skiplist(list) => size_of::<Skiplist>() + list.allocated_bytes(samples),
        }
    }
}
