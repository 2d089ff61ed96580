//! `ACL LOG`: the latest refusals, with repeats counted and not listed again.

use std::collections::VecDeque;

use super::denial::{Denial, Reason};
use crate::commands::{Arg, Caller};
use crate::server::commands::help;
use crate::server::commands::prelude::*;

/// A refusal is a repeat if it is like one of so many latest, and follows it so soon.
const REPEAT_ENTRIES: usize = 10;
const REPEAT_MS: i64 = 60_000;
/// Anybody can cause an entry, so none may be large.
const MOST_NAME_BYTES: usize = 1024;

/// Newest first.
#[derive(Default)]
pub struct Log {
    entries: VecDeque<Entry>,
    next_id: u64,
}

#[derive(PartialEq, Eq)]
struct Refusal {
    reason: Reason,
    context: &'static str,
    object: Vec<u8>,
    user: Vec<u8>,
}

struct Entry {
    refusal: Refusal,
    id: u64,
    count: u64,
    created_ms: i64,
    updated_ms: i64,
    client_line: String,
}

impl Server {
    pub(super) fn log_denial(&mut self, id: ClientId, caller: Caller, user: &[u8], denial: Denial) {
        self.stats.access_denials[denial.reason as usize] += 1;
        let context = match caller {
            Caller::Script => "lua",
            Caller::Transaction => "multi",
            _ => "toplevel",
        };
        let [object, user] =
            [denial.object, user].map(|name| name[..name.len().min(MOST_NAME_BYTES)].to_vec());
        let refusal = Refusal { reason: denial.reason, context, object, user };
        let (now_ms, client_line) = (self.keyspace.now_ms, self.client_line(&self.clients[id], 0));

        let log = &mut self.acl.log;
        let repeats =
            |entry: &Entry| entry.refusal == refusal && now_ms - entry.updated_ms <= REPEAT_MS;
        let earlier = log.entries.iter().take(REPEAT_ENTRIES).position(repeats);
        let entry = match earlier.and_then(|index| log.entries.remove(index)) {
            Some(entry) => {
                Entry { count: entry.count + 1, updated_ms: now_ms, client_line, ..entry }
            }
            None => {
                log.next_id += 1;
                Entry {
                    refusal,
                    id: log.next_id - 1,
                    count: 1,
                    created_ms: now_ms,
                    updated_ms: now_ms,
                    client_line,
                }
            }
        };
        log.entries.push_front(entry);
        log.entries.truncate(self.config.acllog_max_len);
    }
}

pub fn show(server: &mut Server, call: &Call) -> Result {
    let (entries, reply) =
        (&mut server.acl.log.entries, &mut server.clients[call.client].output.reply);
    let count = match call.args[2..] {
        [] => 10,
        [word] if word.is("RESET") => {
            entries.clear();
            reply.ok();
            return Ok(());
        }
        [count] => count.int()?.max(0) as usize,
        _ => return Err(help::misused(call.args)),
    };
    reply.array(count.min(entries.len()));
    for entry in entries.iter().take(count) {
        reply.map(10);
        reply.int_field("count", entry.count);
        reply.text_field("reason", entry.refusal.reason.name());
        reply.text_field("context", entry.refusal.context);
        reply.text_field("object", &entry.refusal.object);
        reply.text_field("username", &entry.refusal.user);
        reply.bulk("age-seconds");
        reply.float((server.keyspace.now_ms - entry.updated_ms) as f64 / 1000.0);
        reply.text_field("client-info", &entry.client_line);
        reply.int_field("entry-id", entry.id);
        reply.int_field("timestamp-created", entry.created_ms);
        reply.int_field("timestamp-last-updated", entry.updated_ms);
    }
    Ok(())
}
