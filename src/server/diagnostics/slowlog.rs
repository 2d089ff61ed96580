//! `SLOWLOG`: the latest commands that kept the others waiting.

use std::collections::VecDeque;

use super::redaction::redact;
use crate::commands::Arg;
use crate::server::commands::help;
use crate::server::commands::prelude::*;

/// A slow command is often a huge one, and is kept only in part.
const MOST_ARGS: usize = 32;
const MOST_ARG_BYTES: usize = 128;

const FLAGS: &[Flags] = &[Flags::ADMIN, Flags::LOADING, Flags::STALE];

pub const COMMANDS: ServerGroup = (
    Group::Server,
    &[
        server("slowlog|get", -2, get)
            .flags(FLAGS)
            .doc("[count]", "Shows the latest slow commands."),
        server("slowlog|len", 2, len)
            .flags(FLAGS)
            .doc("", "Counts the slow commands that are kept."),
        server("slowlog|reset", 2, reset).flags(FLAGS).doc("", "Forgets them."),
    ],
);

/// Newest first.
#[derive(Default)]
pub struct SlowLog {
    entries: VecDeque<Entry>,
    next_id: u64,
}

struct Entry {
    id: u64,
    unix_seconds: i64,
    duration_us: u64,
    args: Vec<Vec<u8>>,
    peer: String,
    client_name: String,
}

fn abridge(args: &[&[u8]]) -> Vec<Vec<u8>> {
    let kept = if args.len() > MOST_ARGS { MOST_ARGS - 1 } else { args.len() };
    let shorten = |arg: &&[u8]| match arg.split_at_checked(MOST_ARG_BYTES) {
        Some((start, rest @ [_, ..])) => {
            [start, format!("... ({} more bytes)", rest.len()).as_bytes()].concat()
        }
        _ => arg.to_vec(),
    };
    let more =
        (kept < args.len()).then(|| format!("... ({} more arguments)", args.len() - kept).into());
    args[..kept].iter().map(shorten).chain(more).collect()
}

impl Server {
    pub(super) fn log_if_slow(&mut self, call: &Call, duration_us: u64) {
        let is_slow = u64::try_from(self.config.slowlog_log_slower_than)
            .is_ok_and(|slow_us| duration_us >= slow_us);
        // A script's commands count as its client's. The loader's have no connection, and are left out.
        let client =
            &self.clients[self.running.as_ref().map_or(call.client, |running| running.client)];
        let Some(connection) =
            client.connection.as_ref().filter(|_| is_slow && self.config.slowlog_max_len > 0)
        else {
            return;
        };
        let log = &mut self.diagnostics.slowlog;
        log.entries.push_front(Entry {
            id: log.next_id,
            unix_seconds: self.keyspace.now_ms / 1000,
            duration_us,
            args: abridge(&redact(self.registry[call.command].spec.name, call.args)),
            peer: connection.peer.clone(),
            client_name: client.labels.name.clone(),
        });
        log.next_id += 1;
        self.trim_slowlog();
    }

    /// A limit of zero stops the log, and leaves what is in it.
    pub(in crate::server) fn trim_slowlog(&mut self) {
        if self.config.slowlog_max_len > 0 {
            self.diagnostics.slowlog.entries.truncate(self.config.slowlog_max_len);
        }
    }
}

fn get(server: &mut Server, call: &Call) -> Result {
    let count = match call.args[2..] {
        [] => 10,
        [count] => count
            .int_or(-1..=i64::MAX, "count should be greater than or equal to -1")?
            .try_into()
            .unwrap_or(usize::MAX),
        _ => return Err(help::misused(call.args)),
    };
    let (entries, reply) =
        (&server.diagnostics.slowlog.entries, &mut server.clients[call.client].output.reply);
    reply.array(count.min(entries.len()));
    for entry in entries.iter().take(count) {
        reply.array(6);
        reply.int(entry.id);
        reply.int(entry.unix_seconds);
        reply.int(entry.duration_us);
        reply.bulks(&entry.args);
        reply.bulk(&entry.peer);
        reply.bulk(&entry.client_name);
    }
    Ok(())
}

fn len(server: &mut Server, call: &Call) -> Result {
    let len = server.diagnostics.slowlog.entries.len();
    server.reply(call.client).int(len);
    Ok(())
}

fn reset(server: &mut Server, call: &Call) -> Result {
    server.diagnostics.slowlog.entries.clear();
    server.reply(call.client).ok();
    Ok(())
}
