//! Choosing a key to give up when memory is short.
//!
//! Exact LRU needs every key on a list, at 16 bytes each. Instead a few keys are sampled, and the
//! best candidates seen so far are kept in a small pool, so that each eviction profits from the
//! samples of those before it. With five samples that comes close to the exact order.

use super::{Access, Class, Free, Keyspace};
use crate::config::EvictionPolicy;
use crate::structures::dict::Key;
use crate::structures::record_table::Among;
use crate::types::Record;

const POOL_SIZE: usize = 16;

#[derive(Default)]
pub(super) struct Pool {
    /// By rising score.
    candidates: Vec<Candidate>,
    /// The scores of one policy mean nothing under another.
    policy: EvictionPolicy,
}

struct Candidate {
    /// Higher goes first.
    score: u64,
    database: usize,
    key: Vec<u8>,
}

impl Pool {
    fn offer(&mut self, score: u64, database: usize, key: &[u8]) {
        let place = self.candidates.partition_point(|other| other.score < score);
        if place > 0 || self.candidates.len() < POOL_SIZE {
            self.candidates.insert(place, Candidate { score, database, key: key.to_vec() });
            self.candidates.drain(..self.candidates.len().saturating_sub(POOL_SIZE));
        }
    }
}

impl EvictionPolicy {
    fn among(self) -> Option<Among> {
        match self {
            Self::NoEviction => None,
            Self::AllKeysLru | Self::AllKeysLfu | Self::AllKeysRandom => Some(Among::All),
            Self::VolatileLru | Self::VolatileLfu | Self::VolatileRandom | Self::VolatileTtl => {
                Some(Among::WithDeadline)
            }
        }
    }

    pub fn counts_uses(self) -> bool {
        matches!(self, Self::AllKeysLfu | Self::VolatileLfu)
    }

    fn score(self, record: &Record, access: &Access, now_ms: i64) -> u64 {
        match self {
            Self::AllKeysLru | Self::VolatileLru => {
                Access::idle_seconds(record.access(), now_ms).into()
            }
            Self::AllKeysLfu | Self::VolatileLfu => {
                (u8::MAX - access.frequency(record.access(), now_ms)).into()
            }
            Self::VolatileTtl => i64::MAX.abs_diff(record.deadline_ms().unwrap_or(i64::MAX)),
            Self::AllKeysRandom | Self::VolatileRandom | Self::NoEviction => fastrand::u64(..),
        }
    }
}

impl Keyspace {
    /// Removes one key, as a unit of its own. Returns false if the policy allows none.
    pub fn evict(&mut self, policy: EvictionPolicy, samples: usize, free: Free) -> bool {
        let Some(among) = policy.among() else { return false };
        if std::mem::replace(&mut self.eviction_pool.policy, policy) != policy {
            self.eviction_pool.candidates.clear();
        }
        while self.sample_for_eviction(policy, among, samples) {
            // A candidate may have gone, or lost its deadline, since it was sampled.
            while let Some(Candidate { database, key, .. }) = self.eviction_pool.candidates.pop() {
                let key = Key::new(&key);
                let record = self.databases[database].table.get(key);
                if record
                    .is_some_and(|record| among == Among::All || record.deadline_ms().is_some())
                {
                    self.within(database, |keys| {
                        keys.hold_readers(key.bytes);
                        keys.drop_key(key, free, Class::EVICTED, "evicted");
                    });
                    self.effects.end_unit();
                    self.stats.evicted_keys += 1;
                    return true;
                }
            }
        }
        false
    }

    /// Offers the pool some keys of each database. Returns whether there are any to offer.
    fn sample_for_eviction(
        &mut self,
        policy: EvictionPolicy,
        among: Among,
        samples: usize,
    ) -> bool {
        let mut any = false;
        for (index, database) in self.databases.iter().enumerate() {
            let eligible =
                if among == Among::All { database.table.len() } else { database.table.deadlines() };
            // A random bucket is as good as random keys, and takes fewer cache misses.
            let (mut cursor, mut seen) = (fastrand::u64(..), 0);
            while seen < samples.min(eligible) {
                cursor = database.table.scan(among, cursor, |record| {
                    self.eviction_pool.offer(
                        policy.score(record, &self.access, self.now_ms),
                        index,
                        record.key(),
                    );
                    seen += 1;
                });
            }
            any |= eligible > 0;
        }
        any
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Config;
    use crate::keyspace::Deadline;
    use crate::structures::element::Element;

    /// Of 1,000 keys, the upper half are favoured. Evicts 300, and counts the favoured that are left.
    fn favoured_survivors(policy: EvictionPolicy) -> usize {
        let mut keys = Keyspace::new(&Config { maxmemory_policy: policy, ..Config::default() });
        let names: Vec<_> = (0..1000).map(|n| format!("key:{n}").into_bytes()).collect();
        for (n, name) in names.iter().enumerate() {
            keys.set_string(
                name,
                Element::Int(0),
                Deadline::At(keys.now_ms + 1_000_000 + n as i64),
            );
        }
        keys.now_ms += 10_000;
        names[500..].iter().for_each(|name| _ = keys.read(name));
        assert!((0..300).all(|_| keys.evict(policy, 5, Free::Now)));
        names[500..].iter().filter(|name| keys.peek(name).is_some()).count()
    }

    #[test]
    fn each_policy_spares_what_it_should() {
        use EvictionPolicy::*;
        for policy in [AllKeysLru, VolatileLru, AllKeysLfu, VolatileLfu, VolatileTtl] {
            assert!(favoured_survivors(policy) > 470, "{policy:?}");
        }
        for policy in [AllKeysRandom, VolatileRandom] {
            assert!((290..410).contains(&favoured_survivors(policy)), "{policy:?}");
        }
    }

    #[test]
    fn a_volatile_policy_leaves_keys_without_a_deadline() {
        let mut keys = Keyspace::new(&Config::default());
        keys.set_string(b"lasting", Element::Int(0), Deadline::Clear);
        assert!(!keys.evict(EvictionPolicy::VolatileLru, 5, Free::Now));
    }
}
