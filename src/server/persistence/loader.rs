//! Reading snapshots and logs into a server that is already listening.
//!
//! Clients are let in every few milliseconds. They can ask `INFO` how far it has got, and get
//! `-LOADING` for anything that touches data. As in Redis, a log's commands run through their
//! ordinary handlers, for a client that has no socket.

use std::io::{self, Write};
use std::time::{Duration, Instant};

use crate::commands::{Arg, Caller, Error};
use crate::keyspace::{Class, Keyspace};
use crate::persist::aof::Chunk;
use crate::persist::aof::units::Commands;
use crate::persist::rdb;
use crate::persist::recovery::Target;
use crate::persist::window::Window;
use crate::resp::Args;
use crate::scripting::Clash;
use crate::server::Server;
use crate::server::client::ClientId;
use crate::server::execute::Call;

const SERVE_EVERY: Duration = Duration::from_millis(5);
const REPORT_EVERY: Duration = Duration::from_secs(1);
/// Commands parsed ahead, so that their keys can be prefetched together.
const BATCH_COMMANDS: usize = 32;
const MOST_WARNINGS: u64 = 10;

/// The file being loaded.
pub struct Loading {
    pub started: Instant,
    pub total_bytes: u64,
    pub loaded_bytes: u64,
}

impl Loading {
    pub fn percent(&self) -> f64 {
        100.0 * self.loaded_bytes as f64 / self.total_bytes.max(1) as f64
    }

    pub fn seconds_left(&self) -> u64 {
        let left_bytes = self.total_bytes.saturating_sub(self.loaded_bytes);
        (self.started.elapsed().as_secs_f64() * left_bytes as f64 / self.loaded_bytes.max(1) as f64)
            .ceil() as u64
    }
}

/// Loads into the server.
pub(super) struct Loader<'a> {
    pub server: &'a mut Server,
    /// Runs the commands of a log.
    client: ClientId,
    /// Takes a snapshot's keys in place of the server's own keyspace.
    pub scratch: Option<Keyspace>,
    /// What the last snapshot held beside keys.
    pub extras: rdb::Extras,
    /// What its libraries do to those that are there. With `Replace` its keys do the same.
    pub clash: Clash,
    /// Whether keys that have expired may be left out of a snapshot.
    drop_expired: bool,
    keep_alive: &'a mut dyn FnMut(),
    served: Instant,
    reported: Instant,
    failed_commands: u64,
}

impl Server {
    /// Runs `work` with the server in its loading state: nothing expires, and nothing is logged.
    pub(super) fn while_loading<R>(
        &mut self,
        keep_alive: &mut dyn FnMut(),
        work: impl FnOnce(&mut Loader) -> R,
    ) -> R {
        self.drain_effects();
        // A running log or a replica must be told of each key that goes.
        let drop_expired = self.config.replicaof.is_none() && !self.keyspace.effects.enabled;
        let started = Instant::now();
        self.persistence.loading = Some(Loading { started, total_bytes: 0, loaded_bytes: 0 });
        self.update_effect_readers();
        self.update_expiry();
        self.keyspace.now_ms = self.clock.unix_ms();
        let wanted_events = std::mem::replace(&mut self.keyspace.signals.wanted, Class::empty());
        let client = self.clients.add(Caller::Replay, self.clock.steady_ms());

        let result = work(&mut Loader {
            server: self,
            client,
            scratch: None,
            extras: rdb::Extras::default(),
            clash: Clash::Flush,
            drop_expired,
            keep_alive,
            served: started,
            reported: started,
            failed_commands: 0,
        });

        self.close(client);
        self.clock.tick();
        (self.persistence.loading, self.keyspace.signals.emptied) = (None, false);
        self.keyspace.signals.wanted = wanted_events;
        self.update_effect_readers();
        self.update_expiry();
        result
    }
}

impl Loader<'_> {
    /// Now and then notes how far the load has got, and lets clients in.
    fn progress(&mut self, offset: u64) {
        let now = Instant::now();
        if now - self.served < SERVE_EVERY {
            return;
        }
        let loading = self.server.persistence.loading.as_mut().expect("a load is under way");
        loading.loaded_bytes = offset;
        if now - self.reported >= REPORT_EVERY {
            log::info!(
                "Loading: {:.0}% done, about {} seconds left",
                loading.percent(),
                loading.seconds_left()
            );
            (self.keep_alive)();
            self.reported = now;
        }
        self.server.heed_signals();
        self.server.serve_meanwhile();
        self.served = Instant::now();
    }

    /// Runs a logged command. An error stops the load.
    fn run(&mut self, args: Args) -> Result<(), String> {
        let server = &mut *self.server;
        let command = server
            .registry
            .resolve_declared(args)
            .ok_or_else(|| server.unknown_command(args).to_string())?;
        let spec = &server.registry[command].spec;
        if !spec.accepts(args.len()) {
            return Err(Error::arity(spec.name).to_string());
        }
        let result = server.run_handler(&Call {
            client: self.client,
            command,
            args,
            caller: Caller::Replay,
            encoded: None,
        });
        server.reply(self.client).bytes.clear();
        match result {
            Ok(()) => {}
            // Carrying on would put the keys that follow into the wrong database.
            Err(error) if error.line().contains("DB index is out of range") => {
                return Err(format!("{error}; raise 'databases'"));
            }
            // Someone may have removed the command that this one built on.
            Err(error) if self.failed_commands < MOST_WARNINGS => {
                log::warn!(
                    "A logged {} has failed, and so has changed nothing: {error}",
                    args[0].lossy()
                );
                self.failed_commands += 1;
            }
            Err(_) => {}
        }
        Ok(())
    }

    /// Takes up what a snapshot held beside keys.
    pub fn adopt_extras(&mut self) -> Result<(), String> {
        let functions = &mut self.server.scripting.functions;
        (functions.restore(&self.extras.functions, self.clash, None))
            .map_err(|error| format!("its functions cannot be loaded: {error}"))
    }
}

impl Target for Loader<'_> {
    fn start_file(&mut self, size: u64) {
        self.server.persistence.loading =
            Some(Loading { started: Instant::now(), total_bytes: size, loaded_bytes: 0 });
        self.server.clients[self.client].database = 0;
    }

    fn load_snapshot(&mut self, input: &mut Window, in_log: bool) -> Result<(), String> {
        let options = rdb::LoadOptions {
            drop_expired: self.drop_expired && !in_log,
            size_bytes: input.remaining(),
        };
        let mut loader = rdb::Loader::new(input, options).map_err(|error| error.to_string())?;
        if self.clash == Clash::Replace {
            loader.overwrite_keys();
        }
        let mut keys_before = 0;
        loop {
            let keyspace = self.scratch.as_mut().unwrap_or(&mut self.server.keyspace);
            let more =
                loader.step(keyspace, &self.server.config).map_err(|error| error.to_string())?;
            let counts = loader.counts();
            self.server.persistence.last_load = counts;
            let keys = counts.loaded - std::mem::replace(&mut keys_before, counts.loaded);
            std::thread::sleep(Duration::from_micros(
                keys * self.server.config.key_load_delay.max(0) as u64,
            ));
            if !more {
                break;
            }
            self.progress(loader.offset());
        }
        self.extras = loader.finish().0;
        log::info!(
            "Done loading RDB, keys loaded: {keys_before}, keys expired: {}.",
            self.server.persistence.last_load.expired
        );
        self.adopt_extras()
    }

    fn replay(&mut self, chunk: &Chunk) -> Result<(), String> {
        let (mut commands, mut args, mut batch) =
            (Commands::new(chunk.bytes), Vec::new(), Vec::new());
        while commands.position < chunk.bytes.len() {
            args.clear();
            while batch.len() < BATCH_COMMANDS && commands.position < chunk.bytes.len() {
                let (first, offset) = (args.len(), chunk.start.offset + commands.position as u64);
                if commands.next(&mut args).map_err(|stop| format!("at offset {offset}, {stop}"))? {
                    batch.push((first..args.len(), offset));
                }
            }
            // Nearly every command has its key second, and a wrong guess costs nothing.
            let keys = batch.iter().filter_map(|(words, _)| args[words.clone()].get(1).copied());
            self.server.keyspace.prefetch(self.server.clients[self.client].database, keys);
            for (words, offset) in batch.drain(..) {
                self.run(&args[words]).map_err(|cause| {
                    format!("the command at offset {offset} cannot be replayed: {cause}")
                })?;
            }
        }
        self.progress(chunk.start.offset);
        Ok(())
    }

    fn write_base(&mut self, out: &mut dyn Write) -> io::Result<()> {
        self.server.write_base(out, |_| {})
    }
}
