//! The commands that work on data, one file to a group, and how any command is declared.
//!
//! A command is declared once, beside its handler (see [`command`]). Dispatch, `COMMAND`, `HELP`,
//! ACL checks and the reference page all derive from that. A handler sees a [`Context`], never the
//! server, and reads like its manual page: parse, look up, change, emit, reply.

mod args;
mod context;
pub mod deadline;
mod error;
mod key_spec;
mod spec;
pub mod syntax;

// Shared by several groups.
mod bitfields;
mod bitmaps;
mod counters;
mod databases;
mod dumping;
mod expiring;
mod field_deadlines;
mod geo;
mod hashes;
mod hyperloglogs;
pub mod indexes;
mod keys;
mod lcs;
mod list_pops;
mod lists;
pub mod multi_pop;
mod renaming;
pub mod sample;
pub mod scan;
mod sets;
pub mod sort;
mod sorted_sets;
mod store;
mod streams;
mod strings;
mod substrings;

pub use args::{Arg, Keyword, Options};
pub use context::{Block, Caller, Context};
pub use error::{Error, Result};
pub use key_spec::{Begin, Find, KeyFlags, KeySpec};
pub use spec::{Category, Command, Flags, Group, Spec, command};

/// What a handler's file needs.
pub mod prelude {
    pub use super::{
        Arg, Block, Category, Context, Error, Flags, Group, KeyFlags, KeySpec, Options, Result,
    };
    pub use super::{DataCommand, DataGroup, DataHandler, data};
    pub use crate::keyspace::{Class, Deadline};
    pub use crate::resp::{Args, Reply};
    pub use crate::structures::element::Element;
    pub use crate::text::number::Digits;
}

pub type DataHandler = fn(&mut Context) -> Result;
pub type DataCommand = Command<DataHandler>;
pub type DataGroup = (Group, &'static [DataCommand]);

/// Starts the declaration of a data command.
pub const fn data(name: &'static str, arity: i32, handler: DataHandler) -> DataCommand {
    command(name, arity, handler)
}

/// Every data command.
pub const GROUPS: &[DataGroup] = &[
    counters::COMMANDS,
    strings::COMMANDS,
    substrings::COMMANDS,
    lcs::COMMANDS,
    keys::COMMANDS,
    renaming::COMMANDS,
    dumping::COMMANDS,
    expiring::COMMANDS,
    databases::COMMANDS,
    databases::CONNECTION_COMMANDS,
    lists::COMMANDS,
    list_pops::COMMANDS,
    hashes::COMMANDS,
    field_deadlines::COMMANDS,
    sort::COMMANDS,
    sets::COMMANDS,
    sets::algebra::COMMANDS,
    sorted_sets::COMMANDS,
    sorted_sets::algebra::COMMANDS,
    sorted_sets::pop::COMMANDS,
    sorted_sets::ranges::COMMANDS,
    streams::append::COMMANDS,
    streams::claim::COMMANDS,
    streams::groups::COMMANDS,
    streams::info::COMMANDS,
    streams::read::COMMANDS,
    bitfields::COMMANDS,
    bitmaps::COMMANDS,
    hyperloglogs::COMMANDS,
    geo::COMMANDS,
    geo::search::COMMANDS,
];
