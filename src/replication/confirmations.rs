//! `min-replicas-to-ack`: replicas' acknowledgements as a second condition on the reply gate.
//!
//! A write is *confirmed* once N replicas have acknowledged the stream up to its end. Until then no
//! reply or message that shows it is sent, so what a client has seen is on N + 1 servers.
//!
//! ```text
//!  effects:  | confirmed | in the AOF, and on its way to replicas | not yet in the AOF |
//!                        ^ clients see up to here                 ^ replicas get up to here
//! ```
//!
//! All the writes of a turn share one acknowledgement. A Redoubt replica is told once to send one
//! whenever its AOF has released more. Any other is asked each turn, with `REPLCONF GETACK`.
//!
//! Nothing here gives up on a write. One that takes too long is *overdue*: whoever waits for it is
//! told that the outcome is unknown, and new writes are refused until it has been confirmed after all.
//!
//! Redis has only `WAIT`, which delays the writer and lets everybody else read.

use std::collections::VecDeque;

use super::replicas::Replica;
use super::{Context, Milestones, Replication};
use crate::clients::Postponed;
use crate::commands::Error;
use crate::keyspace::Effects;

/// Arguments of `GETACK`, which Redis ignores. They switch a replica's unasked acknowledgements.
pub(super) const ACK_ALWAYS: &str = "always";
pub(super) const ACK_ON_REQUEST: &str = "on-request";

/// Writers wait while this much of the stream is unconfirmed.
const MOST_UNCONFIRMED_BYTES: u64 = 32 << 20;
/// Writes that are this close in time become overdue together.
const GRAIN_MS: u64 = 10;

const UNCONFIRMED: Error = Error::fixed(
    "UNCONFIRMED Outcome unknown: this reply depends on a write that too few replicas have confirmed.",
);

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Stance {
    /// The setting is 0, or this is a replica.
    #[default]
    Off,
    Confirming,
    /// The setting has become 0, and the last writes from before are still awaited.
    Ending,
    /// This was a primary, and may hold writes that the new one lacks.
    Demoted {
        has_failed_replies: bool,
    },
}

#[derive(Default)]
pub(super) struct Confirmations {
    stance: Stance,
    /// The last value of the setting above 0.
    pub needed: usize,
    /// How much of the replication stream is confirmed, and how much there was at the last look.
    pub stream_offset: u64,
    awaited_stream_offset: u64,
    /// From offsets of the stream to offsets of the effects.
    effects: Milestones,
    /// The effects up to here have been looked at.
    noted_offset: u64,
    /// Since when the effects up to each offset have waited, on the steady clock.
    ages: VecDeque<(u64, u64)>,
    /// The same for the newest that is overdue, with the time of the oldest.
    overdue: Option<(u64, u64)>,
    /// How many replies have been replaced by the error.
    pub timeouts: u64,
}

impl Confirmations {
    pub fn is_on(&self) -> bool {
        self.stance == Stance::Confirming
    }

    pub fn unconfirmed_bytes(&self) -> u64 {
        self.awaited_stream_offset.saturating_sub(self.stream_offset)
    }

    /// Since when the oldest unconfirmed write has waited.
    pub fn oldest_ms(&self) -> Option<u64> {
        self.overdue.or(self.ages.front().copied()).map(|(_, since_ms)| since_ms)
    }

    fn note_effects(&mut self, stream_offset: u64, effect_offset: u64, now_ms: u64) {
        (self.awaited_stream_offset, self.noted_offset) = (stream_offset, effect_offset);
        match self.ages.back_mut() {
            Some((offset, since_ms)) if now_ms < *since_ms + GRAIN_MS => *offset = effect_offset,
            _ => self.ages.push_back((effect_offset, now_ms)),
        }
    }

    /// Moves to what the replicas have confirmed, and to what has waited `timeout_ms`.
    fn advance(&mut self, confirmed: Option<u64>, now_ms: u64, timeout_ms: u64) {
        self.stream_offset = self.stream_offset.max(confirmed.unwrap_or(0));
        self.effects.update(self.awaited_stream_offset, self.noted_offset, self.stream_offset);
        let is_confirmed = |(offset, _): &mut (u64, u64)| *offset <= self.effects.reached;
        self.overdue.take_if(is_confirmed);
        while self.ages.pop_front_if(is_confirmed).is_some() {}
        while let Some((offset, since_ms)) =
            self.ages.pop_front_if(|(_, since_ms)| now_ms - *since_ms >= timeout_ms + GRAIN_MS)
        {
            self.overdue.get_or_insert((offset, since_ms)).0 = offset;
        }
    }
}

impl Replication {
    /// Whether some replies may have to wait for replicas.
    #[inline]
    pub fn awaits_confirmations(&self) -> bool {
        self.confirmations.stance != Stance::Off
    }

    /// Where the stream will end. Only the roster's announcements may be waiting to be drained.
    pub(super) fn stream_end(&self, effects: &Effects) -> u64 {
        self.history.offset + effects.offset() - effects.drained_offset()
    }

    /// The replicas whose acknowledgements count. One that has connected again counts once.
    pub(super) fn confirmers(&self) -> impl Iterator<Item = &Replica> {
        let has_returned = |index: usize, old: &Replica| {
            let is_same = |new: &Replica| (&new.ip, new.about.port) == (&old.ip, old.about.port);
            self.replicas[index + 1..].iter().any(is_same)
        };
        self.replicas.iter().enumerate().filter_map(move |(index, replica)| {
            let counts = replica.counts
                && replica.is_online()
                && replica.partial
                && !has_returned(index, replica);
            counts.then_some(replica)
        })
    }

    /// Whether a write would have no prospect of being confirmed.
    #[inline]
    pub(super) fn cannot_confirm(&self) -> bool {
        let own = &self.confirmations;
        own.is_on() && (own.overdue.is_some() || self.confirmers().count() < own.needed)
    }

    /// Whether writers have to wait for the replicas to catch up.
    #[inline]
    pub fn holds_writers(&self) -> bool {
        self.confirmations.is_on()
            && self.confirmations.unconfirmed_bytes() > MOST_UNCONFIRMED_BYTES
    }

    /// What the Nth furthest replica has.
    fn confirmed_by_replicas(&self) -> Option<u64> {
        let mut offsets: Vec<_> = self.confirmers().filter_map(Replica::confirmed).collect();
        offsets.sort_unstable();
        offsets.into_iter().nth_back(self.confirmations.needed - 1)
    }
}

impl Context<'_> {
    /// Follows the setting and the role. With `doubts_data`, as after a start or a promotion, it is
    /// not known what has been confirmed, and so nothing is shown until all of it is.
    pub fn review_confirmations(&mut self, doubts_data: bool) {
        let wanted = self.config.min_replicas_to_ack;
        let is_primary = !self.replication.is_replica();
        let own = &mut self.replication.confirmations;
        own.needed = if wanted > 0 { wanted } else { own.needed };
        match own.stance {
            Stance::Confirming | Stance::Ending if !is_primary => {
                own.stance = Stance::Demoted { has_failed_replies: false }
            }
            Stance::Confirming | Stance::Ending => {
                own.stance = if wanted > 0 { Stance::Confirming } else { Stance::Ending }
            }
            _ if !is_primary => {}
            _ if wanted > 0 => self.start_confirming(doubts_data),
            _ => self.stop_confirming(),
        }
        self.review_effect_readers();
    }

    fn start_confirming(&mut self, doubts_data: bool) {
        let own = &mut self.replication.confirmations;
        let offset = match own.stance {
            Stance::Off => self.keyspace.effects.offset(),
            _ => own.effects.reached,
        };
        *own = Confirmations {
            stance: Stance::Confirming,
            needed: own.needed,
            stream_offset: if doubts_data { 0 } else { self.replication.history.offset },
            effects: Milestones::starting_at(offset),
            noted_offset: offset,
            timeouts: own.timeouts,
            ..Confirmations::default()
        };
        self.clients.gate.confirm(Some(offset));
        self.start_backlog();
        self.review_effect_readers();
        self.replication.replicas.iter_mut().for_each(|replica| replica.acks_unasked = false);
        if doubts_data {
            self.keyspace.pending.add_barrier(self.keyspace.effects.offset_within_unit());
            // Something for the replicas to acknowledge.
            self.keyspace.effects.emit_for_replicas(&["PING"]);
        }
    }

    /// Opens the gate. Whoever still waits is not let through, but told that the outcome is unknown.
    fn stop_confirming(&mut self) {
        let own = &mut self.replication.confirmations;
        let failed_offset = match std::mem::take(&mut own.stance) {
            Stance::Off => return,
            Stance::Demoted { .. } => u64::MAX,
            Stance::Confirming | Stance::Ending => own.noted_offset,
        };
        *own = Confirmations { timeouts: own.timeouts, ..Confirmations::default() };
        self.fail_unconfirmed(failed_offset, true);
        self.clients.gate.confirm(None);
        if self.replication.replicas.iter().any(|replica| replica.acks_unasked) {
            self.tell_replicas(&["REPLCONF", "GETACK", ACK_ON_REQUEST]);
        }
        self.review_effect_readers();
    }

    /// A demoted primary now has its successor's data.
    pub(super) fn end_demotion(&mut self) {
        self.stop_confirming();
    }

    /// The part of a turn that moves the gate. The effects must have been drained, and must be again
    /// afterwards.
    #[inline(never)]
    pub fn advance_confirmations(&mut self) {
        if let Stance::Demoted { has_failed_replies } = &mut self.replication.confirmations.stance {
            let everybody = !std::mem::replace(has_failed_replies, true);
            return self.fail_unconfirmed(u64::MAX, everybody);
        }
        let held_writers = self.replication.holds_writers();
        if self.replication.confirmations.is_on() {
            self.keep_roster();
            self.ask_for_confirmations();
        }
        let ceiling = self.raise_offset_ceiling();
        let confirmed = match self.cluster.as_deref_mut() {
            Some(cluster) if self.replication.confirmations.is_on() => {
                cluster.confirmed_offset(&self.replication.acknowledged_by_nodes())
            }
            _ => self.replication.confirmed_by_replicas(),
        };
        let confirmed = confirmed.map(|offset| offset.min(ceiling));
        let own = &mut self.replication.confirmations;
        own.advance(confirmed, self.clock.steady_ms(), self.config.replica_ack_timeout);
        self.clients.gate.confirm(Some(own.effects.reached));

        let is_over = own.stance == Stance::Ending && own.ages.is_empty();
        let overdue = own.overdue;
        if is_over {
            self.stop_confirming();
        } else if let Some((offset, _)) = overdue {
            self.fail_unconfirmed(offset, false);
        }
        if held_writers && (overdue.is_some() || !self.replication.holds_writers()) {
            self.clients.resume(Postponed::Backlog);
        }
    }

    /// Notes this turn's effects, and sees to it that the replicas will acknowledge them.
    fn ask_for_confirmations(&mut self) {
        let stream_offset = self.replication.stream_end(&self.keyspace.effects);
        let has_news = self.keyspace.effects.offset() > self.replication.confirmations.noted_offset;
        // A failover waits for the stream to stand still. Every replica acknowledges once a second.
        if !self.clients.pauses.any() {
            let (mut tells, mut asks) = (false, false);
            for replica in self.replication.replicas.iter_mut().filter(|one| one.is_online()) {
                let can = replica.about.can_ack_unasked;
                tells |= can && !std::mem::replace(&mut replica.acks_unasked, true);
                asks |= !can && (has_news || replica.applied.is_none());
            }
            if tells || asks {
                self.tell_replicas(&["REPLCONF", "GETACK", if tells { ACK_ALWAYS } else { "*" }]);
            }
        }
        // Redis does not count a `GETACK` in its answer, so none is waited for.
        let own = &mut self.replication.confirmations;
        if has_news {
            own.note_effects(stream_offset, self.keyspace.effects.offset(), self.clock.steady_ms());
        } else {
            own.noted_offset = self.keyspace.effects.offset();
        }
    }

    fn fail_unconfirmed(&mut self, offset: u64, everybody: bool) {
        for _ in 0..self.clients.fail_unconfirmed(offset, everybody, &UNCONFIRMED) {
            self.stats.count_error(&UNCONFIRMED);
            self.replication.confirmations.timeouts += 1;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_write_is_overdue_after_its_own_timeout_and_until_it_is_confirmed() {
        let mut own = Confirmations::default();
        for (stream_offset, effect_offset, now_ms) in [(110, 10, 0), (120, 20, 500), (130, 30, 900)]
        {
            own.note_effects(stream_offset, effect_offset, now_ms);
            own.advance(None, now_ms, 1000);
        }
        let mut at = |confirmed, now_ms| {
            own.advance(confirmed, now_ms, 1000);
            (own.effects.reached, own.overdue.map(|(offset, _)| offset), own.oldest_ms())
        };
        assert_eq!(at(Some(109), 999), (0, None, Some(0)));
        assert_eq!(at(Some(109), 1600), (0, Some(20), Some(0)));
        assert_eq!(at(Some(119), 1600), (10, Some(20), Some(0)));
        assert_eq!(at(Some(120), 1600), (20, None, Some(900)));
        // A replica that leaves takes nothing back.
        assert_eq!(at(None, 1700), (20, None, Some(900)));
        assert_eq!(at(Some(130), 5000), (30, None, None));
    }
}
