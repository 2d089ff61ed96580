//! Lua: the language side of scripts and functions. It knows the server only as a [`Host`].
//!
//! | file | its job |
//! | --- | --- |
//! | `scripts`, `functions` | the cache behind `EVAL`; the libraries behind `FCALL` |
//! | `header` | the `#!lua` line and its flags |
//! | `interpreter` | setting up Lua, and one run of a script |
//! | `sandbox` | what scripts can reach of Lua's own library, and read-only tables |
//! | `api`, `registration` | the `redis` table; `redis.register_function` |
//! | `replies` | a command's reply as a Lua value, and a Lua value as a reply |
//! | `cjson`, `cmsgpack`, `structs`, `bit`, `random` | the libraries that Redis adds to Lua |
//!
//! Scripts and functions each have an interpreter, which starts when it is first needed.

mod api;
mod bit;
mod cjson;
mod cmsgpack;
mod functions;
mod header;
mod interpreter;
mod random;
mod registration;
mod replies;
mod sandbox;
mod scripts;
mod structs;

pub use functions::{Clash, Functions, Library};
pub use header::ScriptFlags;
pub use interpreter::{Failure, Invocation, Program};
pub use scripts::Scripts;

use crate::commands;
use crate::resp::{Args, Reply};
use crate::sys::lua;

type Lua<'a> = lua::Stack<'a, dyn Host>;
type Native = lua::Native<dyn Host>;

/// The most that one value may be encoded to. Tables that share their parts can describe far more
/// than would fit in memory.
const MOST_ENCODED_BYTES: usize = 1 << 31;

/// What a running script needs of the server.
pub trait Host {
    /// Runs or refuses a command. Its reply replaces the contents of [`Host::command_reply`].
    fn run_command(&mut self, args: Args);

    fn command_reply(&mut self) -> &mut Reply;

    /// Where the script's own result goes.
    fn script_reply(&mut self) -> &mut Reply;

    /// Whether the script's user may run a command. `None` if there is no such command.
    fn would_permit(&self, args: Args) -> Option<bool>;

    /// Chooses who hears of the commands that follow.
    fn direct_effects(&mut self, to_log: bool, to_replicas: bool);

    /// Called often. An error ends the script, and must be given again until it has ended.
    fn keep_running(&mut self) -> commands::Result;
}
