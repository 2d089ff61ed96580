//! `CLIENT`: naming, muting, pausing and unblocking connections.

use super::prelude::*;
use super::{ServerCommand, ServerHandler, client_kill, client_list, help};
use crate::commands::Arg;
use crate::server::client::Client;
use crate::server::modes::Modes;
use crate::server::pause::{Purpose, Scope};

/// Starts the declaration of a subcommand of `CLIENT`.
pub const fn declare(name: &'static str, arity: i32, handler: ServerHandler) -> ServerCommand {
    server(name, arity, handler).flags(&[Flags::NOSCRIPT, Flags::LOADING, Flags::STALE])
}

const ADMIN: &[Flags] = &[Flags::ADMIN];

pub const COMMANDS: ServerGroup = (
    Group::Connection,
    &[
        declare("client|getname", 2, getname).doc("", "Tells this connection's name."),
        declare("client|id", 2, id).doc("", "Tells this connection's number."),
        declare("client|info", 2, client_list::info).doc("", "Describes this connection."),
        declare("client|kill", -3, client_kill::kill).flags(ADMIN).doc(
            "[ip:port] [ID client-id] [TYPE <NORMAL|MASTER|REPLICA|PUBSUB>] [USER username] [ADDR ip:port] [LADDR ip:port] [SKIPME <YES|NO>] [MAXAGE seconds]",
            "Closes the connections that match.",
        ),
        declare("client|list", -2, client_list::list).flags(ADMIN).doc("[TYPE <NORMAL|MASTER|REPLICA|PUBSUB>] [ID client-id [client-id ...]]", "Describes connections."),
        declare("client|no-evict", 3, |server, call| switch(server, call, Modes::NO_EVICT)).flags(ADMIN).doc("ON|OFF", "Spares this connection from maxmemory-clients."),
        declare("client|no-touch", 3, |server, call| switch(server, call, Modes::NO_TOUCH)).doc("ON|OFF", "Keeps this connection's reads from counting as uses of a key."),
        declare("client|pause", -3, pause).flags(ADMIN).doc("timeout [WRITE|ALL]", "Holds back commands for some milliseconds."),
        declare("client|reply", 3, reply).doc("ON|OFF|SKIP", "Turns this connection's replies on or off."),
        declare("client|setinfo", 4, setinfo).doc("<LIB-NAME libname|LIB-VER libver>", "Notes which library is at the other end."),
        declare("client|setname", 3, setname).doc("connection-name", "Names this connection."),
        declare("client|unblock", -3, unblock).flags(ADMIN).doc("client-id [TIMEOUT|ERROR]", "Ends a blocked client's wait."),
        declare("client|unpause", 2, unpause).flags(ADMIN).doc("", "Ends CLIENT PAUSE."),
    ],
);

/// What a client has said about itself.
#[derive(Default)]
pub struct Labels {
    pub name: String,
    pub library: String,
    pub library_version: String,
}

/// A label must stay one word in `CLIENT LIST`.
pub fn checked_name(name: &[u8], what: &str) -> Result<String> {
    if !name.iter().all(u8::is_ascii_graphic) {
        return Err(Error::new(format_args!(
            "{what} cannot contain spaces, newlines or special characters."
        )));
    }
    Ok(name.lossy().into())
}

fn id(server: &mut Server, call: &Call) -> Result {
    server.reply(call.client).int(call.client.serial());
    Ok(())
}

fn getname(server: &mut Server, call: &Call) -> Result {
    let Client { labels, output, .. } = &mut server.clients[call.client];
    if labels.name.is_empty() {
        output.reply.null()
    } else {
        output.reply.bulk(&labels.name)
    }
    Ok(())
}

fn setname(server: &mut Server, call: &Call) -> Result {
    server.clients[call.client].labels.name = checked_name(call.args[2], "Client names")?;
    server.reply(call.client).ok();
    Ok(())
}

fn setinfo(server: &mut Server, call: &Call) -> Result {
    let (labels, attribute) = (&mut server.clients[call.client].labels, call.args[2].lossy());
    let label = match &*call.args[2].keyword() {
        "LIB-NAME" => &mut labels.library,
        "LIB-VER" => &mut labels.library_version,
        _ => return Err(Error::new(format_args!("Unrecognized option '{attribute}'"))),
    };
    *label = checked_name(call.args[3], &attribute)?;
    server.reply(call.client).ok();
    Ok(())
}

pub fn on_or_off(word: &[u8]) -> Result<bool> {
    if word.is("ON") || word.is("OFF") { Ok(word.is("ON")) } else { Err(Error::SYNTAX) }
}

fn switch(server: &mut Server, call: &Call, mode: Modes) -> Result {
    server.clients[call.client].modes.set(mode, on_or_off(call.args[2])?);
    server.reply(call.client).ok();
    Ok(())
}

fn reply(server: &mut Server, call: &Call) -> Result {
    let Client { modes, output, .. } = &mut server.clients[call.client];
    match &*call.args[2].keyword() {
        "ON" => modes.remove(Modes::MUTED),
        "OFF" => modes.insert(Modes::REPLY_OFF),
        "SKIP" => modes.insert(Modes::SKIP_THIS_REPLY | Modes::SKIP_NEXT_REPLY),
        _ => return Err(Error::SYNTAX),
    }
    output.reply.ok();
    Ok(())
}

fn unblock(server: &mut Server, call: &Call) -> Result {
    let error = match call.args[3..] {
        [] => None,
        [reason] if reason.is("TIMEOUT") => None,
        [reason] if reason.is("ERROR") => {
            Some(Error::fixed("UNBLOCKED client unblocked via CLIENT UNBLOCK"))
        }
        [_] => return Err(Error::new("CLIENT UNBLOCK reason should be TIMEOUT or ERROR")),
        _ => return Err(help::misused(call.args)),
    };
    let target = server.client_by_number(call.args[2].int()?);
    let was_blocked = target.is_some_and(|id| server.abandon_wait(id, error.as_ref()));
    server.reply(call.client).int(was_blocked);
    Ok(())
}

fn pause(server: &mut Server, call: &Call) -> Result {
    let scope = match call.args[3..] {
        [] => Scope::Everything,
        [mode] if mode.is("ALL") => Scope::Everything,
        [mode] if mode.is("WRITE") => Scope::Writes,
        [_] => return Err(Error::new("CLIENT PAUSE mode must be WRITE or ALL")),
        _ => return Err(help::misused(call.args)),
    };
    let duration_ms =
        call.args[2].int_or(i64::MIN..=i64::MAX, "timeout is not an integer or out of range")?;
    if server.keyspace.now_ms.checked_add(duration_ms).is_none() {
        return Err(Error::new("timeout is out of range"));
    }
    let duration_ms = duration_ms.try_into().map_err(|_| Error::new("timeout is negative"))?;
    server.pause_clients(Purpose::Command, scope, duration_ms);
    server.reply(call.client).ok();
    Ok(())
}

fn unpause(server: &mut Server, call: &Call) -> Result {
    server.unpause_clients(Purpose::Command);
    server.reply(call.client).ok();
    Ok(())
}
