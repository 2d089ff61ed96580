//! One run of a script or a function.

use std::rc::Rc;

use super::busy::Overdue;
use crate::commands::{Arg, Caller};
use crate::resp::{Args, Reply};
use crate::scripting::{Failure, Host, Invocation, Program, ScriptFlags};
use crate::server::commands::prelude::*;
use crate::server::memory::OUT_OF_MEMORY;
use crate::server::modes::Modes;
use crate::server::registry::CommandId;
use crate::sys::clock;

/// A buffer larger than this is not kept for the next script.
pub const KEPT_BYTES: usize = 64 * 1024;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Family {
    Eval,
    Function,
}

pub struct Run {
    /// The client that asked for it.
    pub client: ClientId,
    stand_in: ClientId,
    pub family: Family,
    pub program: Rc<Program>,
    /// It comes from a log or from a primary, and so must be obeyed.
    pub replayed: bool,
    read_only: bool,
    pub has_written: bool,
    to_log: bool,
    to_replicas: bool,
    /// On the steady clock.
    pub started_ms: u64,
    /// What `TIME` answers, once it has been asked.
    unix_us: Option<i64>,
    pub overdue: Option<Overdue>,
}

/// The keys and the other arguments of `EVAL` or `FCALL`.
pub fn invocation<'a>(call: &Call<'a>) -> Result<Invocation<'a>> {
    let count = usize::try_from(call.args[2].int()?)
        .map_err(|_| Error::new("Number of keys can't be negative"))?;
    let (keys, arguments) = call.args[3..]
        .split_at_checked(count)
        .ok_or_else(|| Error::new("Number of keys can't be greater than number of args"))?;
    Ok(Invocation { keys, arguments, replayed: call.caller == Caller::Replay })
}

impl Server {
    pub(super) fn run_program(
        &mut self,
        call: &Call,
        family: Family,
        program: Rc<Program>,
        invocation: &Invocation,
    ) -> Result {
        let asked_read_only = self.registry[call.command].spec.flags.contains(Flags::READONLY);
        let no_writes = program.flags.map(|flags| flags.contains(ScriptFlags::NO_WRITES));
        match no_writes {
            Some(false) if asked_read_only => {
                return Err(Error::new(
                    "Can not execute a script with write flag using *_ro command.",
                ));
            }
            None if !invocation.replayed => self.check_fresh()?,
            _ => {}
        }

        let started_ms = self.clock.steady_ms();
        let stand_in = *self
            .scripting
            .stand_in
            .get_or_insert_with(|| self.clients.add(Caller::Script, started_ms));
        self.clients[stand_in].database = self.clients[call.client].database;
        self.scripting.run = Some(Run {
            client: call.client,
            stand_in,
            family,
            program: Rc::clone(&program),
            replayed: invocation.replayed,
            read_only: asked_read_only || no_writes == Some(true),
            has_written: false,
            to_log: true,
            to_replicas: true,
            started_ms,
            unix_us: None,
            overdue: None,
        });
        let outcome = program.run(self, invocation);
        self.finish_run();

        let buffer = &mut self.reply(stand_in).bytes;
        buffer.clear();
        buffer.shrink_to(KEPT_BYTES);
        match outcome {
            Ok(()) => {}
            Err(Failure { error, counted: false }) => return Err(error),
            Err(Failure { error, counted: true }) => {
                self.registry[call.command].stats.failed += 1;
                self.reply(call.client).error(error.line());
            }
        }
        Ok(())
    }

    fn script(&self) -> &Run {
        self.scripting.run.as_ref().expect("a script is running")
    }

    pub(super) fn script_mut(&mut self) -> &mut Run {
        self.scripting.run.as_mut().expect("a script is running")
    }

    /// The time of day, which stands still for a script.
    pub(in crate::server) fn unix_us(&mut self) -> i64 {
        let run = self.scripting.run.as_mut();
        run.map_or_else(clock::unix_us, |run| *run.unix_us.get_or_insert_with(clock::unix_us))
    }

    /// `admit`, for a script's command.
    fn admit_scripted(&mut self, command: CommandId, args: Args) -> Result {
        let spec = &self.registry[command].spec;
        let (flags, run) = (spec.flags, self.script());
        if !spec.accepts(args.len()) {
            return Err(Error::new("Wrong number of args calling Redis command from script"));
        }
        let inspects = || spec.name == "debug" || spec.name.starts_with("client|");
        if flags.contains(Flags::NOSCRIPT) && !(self.scripting.may_inspect && inspects()) {
            return Err(Error::new("This Redis command is not allowed from script"));
        }
        if run.replayed {
            return Ok(());
        }
        run.check_alive()?;
        if !flags.contains(Flags::STALE) && self.check_fresh().is_err() {
            return Err(Error::new("Can not execute the command on a stale replica"));
        }
        let client = run.client;
        if self.clients[client].modes.contains(Modes::RESTRICTED) {
            self.check_access(client, command, args, Caller::Script)?;
        }

        let run = self.script();
        if run.read_only && flags.intersects(Flags::WRITE | Flags::MAY_REPLICATE) {
            return Err(Error::new("Write commands are not allowed from read-only scripts."));
        }
        // Only the first write can be refused: a later refusal would leave half a job.
        if flags.contains(Flags::WRITE) && !run.has_written {
            self.check_role(client, flags)?;
            self.disk_failure()?;
            let exempt =
                run.program.flags.is_some_and(|flags| flags.contains(ScriptFlags::ALLOW_OOM));
            let exhausted = self.config.maxmemory > 0 && self.memory.exhausted;
            if exhausted && flags.contains(Flags::DENYOOM) && !exempt {
                return Err(OUT_OF_MEMORY);
            }
            self.script_mut().has_written = true;
        }
        Ok(())
    }
}

impl Host for Server {
    fn run_command(&mut self, args: Args) {
        let &Run { stand_in, replayed, to_log, to_replicas, .. } = self.script();
        self.reply(stand_in).bytes.clear();
        let declared = || replayed.then(|| self.registry.resolve_declared(args)).flatten();
        let Some(command) = self.registry.resolve(args).or_else(declared) else {
            return self
                .reply_error(stand_in, &Error::new("Unknown Redis command called from script"));
        };
        if let Err(error) = self.admit_scripted(command, args) {
            self.registry[command].stats.rejected += 1;
            return self.reply_error(stand_in, &error);
        }
        // The time since the last command was the script's own.
        self.clock.tick();
        let start = (!to_log || !to_replicas).then(|| self.keyspace.effects.mark());
        _ = self.call(&Call {
            client: stand_in,
            command,
            args,
            caller: Caller::Script,
            encoded: None,
        });
        if let Some(start) = start {
            self.keyspace.effects.direct(start, to_log, to_replicas);
        }
    }

    fn command_reply(&mut self) -> &mut Reply {
        self.reply(self.script().stand_in)
    }

    fn script_reply(&mut self) -> &mut Reply {
        self.reply(self.script().client)
    }

    fn would_permit(&self, args: Args) -> Option<bool> {
        let command = self.registry.resolve(args)?;
        let user = self.clients[self.script().client].user.as_ref();
        let complete = self.registry[command].spec.accepts(args.len());
        Some(complete && user.is_none_or(|user| user.check(&self.registry, command, args).is_ok()))
    }

    fn direct_effects(&mut self, to_log: bool, to_replicas: bool) {
        let run = self.script_mut();
        (run.to_log, run.to_replicas) = (to_log, to_replicas);
    }

    fn keep_running(&mut self) -> Result {
        self.serve_if_overdue();
        self.script().check_alive()
    }
}
