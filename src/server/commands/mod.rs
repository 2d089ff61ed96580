//! The commands that need the server: those about connections, transactions and administration.
//!
//! They are declared as data commands are. A handler gets the whole server, writes its reply to
//! `server.reply(call.client)`, and emits any effect itself.

mod about;
pub mod client;
mod client_kill;
mod client_list;
mod command;
pub mod config;
mod connection;
mod debug;
pub mod help;
pub mod info;
pub mod memory;
pub mod migrate;
mod session;
mod standalone;
pub mod transactions;

use super::Server;
use super::execute::Call;
use crate::commands::{Command, Group, Result, command};

/// What a handler's file needs.
pub(super) mod prelude {
    pub use super::{ServerGroup, server};
    pub use crate::commands::{Category, Error, Flags, Group, KeyFlags, KeySpec, Result};
    pub use crate::server::Server;
    pub use crate::server::client::ClientId;
    pub use crate::server::execute::Call;
}

pub type ServerHandler = fn(&mut Server, &Call) -> Result;
pub type ServerCommand = Command<ServerHandler>;
pub type ServerGroup = (Group, &'static [ServerCommand]);

/// Starts the declaration of a server command.
pub const fn server(name: &'static str, arity: i32, handler: ServerHandler) -> ServerCommand {
    command(name, arity, handler)
}

/// Every server command.
pub const GROUPS: &[ServerGroup] = &[
    connection::COMMANDS,
    transactions::COMMANDS,
    migrate::COMMANDS,
    memory::COMMANDS,
    super::persistence::commands::COMMANDS,
    about::COMMANDS,
    command::COMMANDS,
    config::COMMANDS,
    debug::COMMANDS,
    info::COMMANDS,
    standalone::CLUSTER,
    standalone::MODULE,
    super::shutdown::COMMANDS,
    client::COMMANDS,
    session::COMMANDS,
    super::acl::commands::COMMANDS,
    super::diagnostics::latency::COMMANDS,
    super::diagnostics::monitor::COMMANDS,
    super::diagnostics::slowlog::COMMANDS,
    super::messaging::pubsub::COMMANDS,
    super::messaging::tracking_commands::COMMANDS,
    super::scripting::eval::COMMANDS,
    super::scripting::functions::COMMANDS,
    super::replication::failover::COMMANDS,
    super::replication::joining::COMMANDS,
    super::replication::roles::COMMANDS,
    super::replication::wait::COMMANDS,
];
