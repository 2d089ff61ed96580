//! `MONITOR`: a line for every command that runs.

use super::redaction::redact;
use crate::commands::Caller;
use crate::server::commands::prelude::*;
use crate::server::modes::Modes;
use crate::sys::clock;
use crate::text::words;

pub const COMMANDS: ServerGroup = (
    Group::Server,
    &[server("monitor", 1, monitor)
        .flags(Flags::ADMINISTRATIVE)
        .doc("", "Streams the commands that the server runs.")],
);

fn monitor(server: &mut Server, call: &Call) -> Result {
    if call.caller != Caller::Client {
        return Err(Error::new("MONITOR isn't allowed for DENY BLOCKING client"));
    }
    let client = &mut server.clients[call.client];
    if !client.modes.intersects(Modes::MONITOR | Modes::REPLICA) {
        client.modes.insert(Modes::MONITOR);
        client.output.reply.ok();
        server.diagnostics.monitors.push(call.client);
        server.update_observers();
    }
    Ok(())
}

impl Server {
    pub(in crate::server) fn stop_monitoring(&mut self, id: ClientId) {
        if self.clients[id].modes.contains(Modes::MONITOR) {
            self.diagnostics.monitors.retain(|&monitor| monitor != id);
            self.update_observers();
        }
    }

    /// Shows a command to the monitors. One with `SKIP_MONITOR`, such as `EVAL`, calls this itself,
    /// so as to appear before the commands that it runs.
    pub(in crate::server) fn feed_monitors(&mut self, call: &Call) {
        let (spec, client) = (&self.registry[call.command].spec, &self.clients[call.client]);
        if self.diagnostics.monitors.is_empty() || spec.flags.contains(Flags::ADMIN) {
            return;
        }
        let origin = match &client.connection {
            _ if call.caller == Caller::Script => "lua".into(),
            Some(connection) => connection
                .peer
                .strip_suffix(":0")
                .map_or(connection.peer.clone(), |path| format!("unix:{path}")),
            // The loader.
            None => return,
        };
        let (now_us, words) =
            (clock::unix_us(), redact(spec.name, call.args).into_iter().map(words::quote));
        let line = format!(
            "{}.{:06} [{} {origin}] {}",
            now_us / 1_000_000,
            now_us % 1_000_000,
            client.database,
            Vec::from_iter(words).join(" ")
        );
        for id in self.diagnostics.monitors.clone() {
            self.push_to(id, |reply| reply.status(&line));
        }
    }
}
