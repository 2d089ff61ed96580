//! Running pipelined requests a batch at a time.
//!
//! With a million keys, a lookup waits for memory twice, for the bucket and then for the record,
//! and that costs more than all the rest of a `GET`. But a CPU can wait for many things at
//! once. So a few requests are parsed ahead, and all their memory is asked for before the first runs.
//! That is only ever a hint: each request still runs on its own, in order.
//!
//! An I/O thread delivers the requests of many clients at once, already parsed. Those are prefetched
//! together too, so that clients without a pipeline get the same gain.

use super::Server;
use super::admit::Origin;
use super::execute::Request;
use super::handlers::Handler;
use crate::clients::ClientId;
use crate::commands::{Begin, Caller, CommandId, CommandTable, Find, Group, KeySpec, Spec};
use crate::keyspace::Prefetch;
use crate::net::threads::Arrival;
use crate::resp::{Args, Limits, Parsed, RequestParser};

pub const BATCH_REQUESTS: usize = 32;

/// What a command is likely to look up.
#[derive(Clone, Copy)]
pub enum Lookups {
    Nothing,
    /// The key that follows its name.
    Key,
    /// That key, and in it the field or member that follows the key.
    KeyThenMember,
    /// That key, and in it the member that comes last, after any score.
    KeyThenLast,
    Keys(&'static KeySpec),
}

impl Lookups {
    pub fn of(spec: &Spec, group: Group) -> Self {
        match spec.keys.first() {
            None => Self::Nothing,
            Some(KeySpec { begin: Begin::Index(1), find: Find::Range { last: 0, .. }, .. }) => {
                match group {
                    Group::Hash | Group::Set => Self::KeyThenMember,
                    Group::SortedSet => Self::KeyThenLast,
                    _ => Self::Key,
                }
            }
            Some(keys) => Self::Keys(keys),
        }
    }

    #[inline]
    fn add_to<'a>(self, prefetch: &mut Prefetch<'a>, args: Args<'a>) {
        match (self, args) {
            (Self::KeyThenMember, [_, key, member, ..])
            | (Self::KeyThenLast, [_, key, .., member]) => prefetch.member(key, member),
            (Self::Key | Self::KeyThenMember | Self::KeyThenLast, [_, key, ..]) => {
                prefetch.key(key)
            }
            (Self::Keys(keys), _) => keys
                .positions(args)
                .into_iter()
                .flatten()
                .for_each(|index| prefetch.key(args[index])),
            _ => {}
        }
    }
}

/// A request that has been parsed and not yet run: where its arguments and its bytes end.
#[derive(Clone, Copy, Default)]
struct Ahead {
    args_end: usize,
    input_end: usize,
    command: Option<CommandId>,
}

/// Requests that follow one another. Their arguments do too, in a vector beside it.
#[derive(Default)]
struct Batch {
    requests: [Ahead; BATCH_REQUESTS],
    count: usize,
    last: Ahead,
}

impl Batch {
    #[inline]
    fn has_room(&self) -> bool {
        self.count < BATCH_REQUESTS && self.last.args_end < Prefetch::MOST_KEYS * 2
    }

    /// Adds the request of `size` bytes whose arguments have just been added to `args`.
    #[inline(always)]
    fn push(&mut self, table: &CommandTable, args: Args, size: usize) {
        let command = table.resolve(&args[self.last.args_end..]);
        self.last = Ahead { args_end: args.len(), input_end: self.last.input_end + size, command };
        self.requests[self.count] = self.last;
        self.count += 1;
    }

    #[inline]
    fn requests(&self) -> &[Ahead] {
        &self.requests[..self.count]
    }
}

impl Server {
    /// Runs the request that has been parsed into `args`, and a few that follow it. Returns the
    /// bytes that they took.
    #[inline(never)]
    pub(super) fn run_batch<'a>(
        &mut self,
        id: ClientId,
        input: &'a [u8],
        first_size: usize,
        limits: Limits,
        args: &mut Vec<&'a [u8]>,
    ) -> usize {
        let mut batch = Batch::default();
        batch.push(&self.table, args, first_size);
        // Whatever is not a whole array ends the batch, and is looked at again in its turn. So does
        // everything before `AUTH`, which changes the limits.
        while batch.has_room() && limits.authenticated {
            let rest @ [b'*', ..] = &input[batch.last.input_end..] else { break };
            let Ok(Parsed::Array { size }) = RequestParser::default().parse(rest, limits, args)
            else {
                break;
            };
            batch.push(&self.table, args, size);
        }
        self.run_parsed(id, input, batch.requests(), args)
    }

    /// Runs the requests that an I/O thread has parsed. Returns the bytes that they took.
    #[inline(never)]
    pub(super) fn run_arrival(&mut self, id: ClientId, arrival: &Arrival) -> usize {
        let mut requests = arrival.requests().peekable();
        let mut args = Vec::with_capacity(4 * BATCH_REQUESTS);
        let mut done = 0;
        self.clients.traffic.runs += u64::from(requests.peek().is_some());
        self.clients.lend_reply_buffer(id);
        self.clock.tick();
        // Before `AUTH` there are limits that the I/O thread does not know.
        while requests.peek().is_some()
            && self.clients[id].is_ready()
            && self.clients[id].is_authenticated()
        {
            args.clear();
            let mut batch = Batch::default();
            while batch.has_room()
                && let Some((size, words)) = requests.next()
            {
                args.extend(words);
                batch.push(&self.table, &args, size);
            }
            done += self.run_parsed(id, &arrival.bytes()[done..], batch.requests(), &args);
        }
        self.clients.send_if_large(id);
        done
    }

    /// Prefetches for the first request of each of the next few clients, and says for how many.
    #[inline(never)]
    pub(super) fn prefetch_for_upcoming(&mut self) -> usize {
        let most = self.config.prefetch_batch_max_size as usize;
        let mut upcoming = self.clients.upcoming().take(most).peekable();
        let Some(database) = upcoming.peek().map(|client| client.database) else { return 1 };
        let mut args = Vec::with_capacity(4 * most);
        let mut batch = Vec::with_capacity(most);
        for client in upcoming.filter(|client| client.database == database) {
            if let Some((_, words)) = client.parsed_arrival().and_then(|own| own.requests().next())
            {
                let start = args.len();
                args.extend(words);
                let command = self.table.resolve(&args[start..]);
                batch.push(Ahead { args_end: args.len(), input_end: 0, command });
            }
        }
        if batch.len() > 1 {
            self.prefetch_for(database, &batch, &args);
            self.clients.traffic.prefetch_batches += 1;
            self.clients.traffic.prefetched_requests += batch.len() as u64;
        }
        most
    }

    /// Runs a batch of one client's requests, for as long as the client can. Returns the bytes that
    /// they took.
    #[inline(never)]
    fn run_parsed(&mut self, id: ClientId, input: &[u8], batch: &[Ahead], args: Args) -> usize {
        self.clients.note_batch(id, batch.len());

        // A lone request with one key has no second wait to overlap with its own.
        let mut is_routed =
            args.len() > 3 && self.prefetch_for(self.clients[id].database, batch, args);

        let from_primary = self.clients[id].caller == Caller::Replay;
        let mut in_force = None;
        let mut done = Ahead::default();
        for &ahead in batch {
            let args = &args[done.args_end..ahead.args_end];
            let bytes = &input[done.input_end..ahead.input_end];
            let request = Request { args, command: ahead.command, encoded: Some(bytes) };
            if !self.clients[id].is_ready() {
                break;
            }
            let checks = *in_force.get_or_insert_with(|| {
                let checks = self.checks_in_force(id, Origin::Request);
                if std::mem::take(&mut is_routed) { checks.without_routing() } else { checks }
            });
            let executed = match from_primary {
                true => self.execute_for_primary(id, request, bytes, checks),
                false => self.execute_under(id, request, checks),
            };
            if !executed {
                break;
            }
            // Any other command may have changed which checks are in force.
            let handler = ahead.command.map(|command| self.dispatch[command.index()].handler);
            in_force = in_force.filter(|_| matches!(handler, Some(Handler::Data(_))));
            done = ahead;
        }
        done.input_end
    }

    /// In cluster mode that computes each key's slot. Returns whether these show that every request
    /// is served here, so that routing need not compute them again.
    #[inline(never)]
    fn prefetch_for(&self, database: usize, batch: &[Ahead], args: Args) -> bool {
        let mut prefetch = self.keyspace.start_prefetch(database);
        let mut start = 0;
        for ahead in batch {
            if let Some(command) = ahead.command {
                self.dispatch[command.index()]
                    .lookups
                    .add_to(&mut prefetch, &args[start..ahead.args_end]);
            }
            start = ahead.args_end;
        }
        prefetch.finish();
        let Some(mode) = &self.cluster else { return false };
        let has_one_key =
            |ahead: &Ahead| ahead.command.is_some_and(|id| self.dispatch[id.index()].has_one_key);
        let mut routed = batch.iter().zip(prefetch.slots());
        routed.len() == batch.len()
            && routed.all(|(ahead, slot)| has_one_key(ahead) && mode.cluster.serves(slot))
    }
}
