//! Expiry on a writable replica.
//!
//! A replica removes a key when its primary says `DEL`. None will come for a key to which the
//! replica's own client gave a deadline, so it keeps a list of those and removes them itself.

use crate::commands::Flags;
use crate::server::Server;
use crate::server::execute::Call;

impl Server {
    /// After a client's command on a replica.
    pub(in crate::server) fn note_own_deadlines(&mut self, call: &Call) {
        let spec = &self.registry[call.command].spec;
        if !spec.flags.contains(Flags::WRITE) {
            return;
        }
        for (index, _) in spec.key_positions(call.args).unwrap_or_default() {
            let key = call.args[index];
            if self.keyspace.peek(key).is_some_and(|record| record.deadline_ms().is_some()) {
                self.replication.own_deadlines.insert((self.keyspace.selected(), key.to_vec()));
            }
        }
    }

    pub(super) fn expire_own_keys(&mut self) {
        self.keyspace.now_ms = self.clock.unix_ms();
        self.replication.own_deadlines.retain(|(database, key)| {
            self.keyspace.within(*database, |keys| match keys.peek(key) {
                Some(record) => record.deadline_ms().is_some(),
                // Looking a key up to write it removes it if it is overdue.
                None => keys.find(key).is_some(),
            })
        });
        self.finish_background_work();
    }
}
