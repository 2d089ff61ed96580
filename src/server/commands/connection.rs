//! `PING`, `ECHO` and `QUIT`: the commands that test and end a connection.

use super::prelude::*;

pub const COMMANDS: ServerGroup = (
    Group::Connection,
    &[
        server("ping", -1, ping)
            .flags(&[Flags::FAST, Flags::SUBSCRIBER])
            .doc("[message]", "Answers PONG, or the message."),
        server("echo", 2, echo)
            .flags(&[Flags::LOADING, Flags::STALE, Flags::FAST])
            .doc("message", "Answers with the message."),
        server("quit", -1, quit)
            .flags(&[Flags::NOSCRIPT, Flags::LOADING, Flags::STALE, Flags::FAST, Flags::NO_AUTH])
            .flags(&[Flags::ALLOW_BUSY, Flags::IMMEDIATE, Flags::SUBSCRIBER])
            .doc("", "Closes the connection once its replies have been sent."),
    ],
);

fn ping(server: &mut Server, call: &Call) -> Result {
    let as_message = server.speaks_only_messages(call.client);
    match call.args {
        [_] if as_message => server.reply(call.client).bulks(["pong", ""]),
        [_, message] if as_message => server.reply(call.client).bulks([b"pong", *message]),
        [_] => server.reply(call.client).status("PONG"),
        [_, message] => server.reply(call.client).bulk(message),
        _ => return Err(Error::arity("ping")),
    }
    Ok(())
}

fn echo(server: &mut Server, call: &Call) -> Result {
    server.reply(call.client).bulk(call.args[1]);
    Ok(())
}

fn quit(server: &mut Server, call: &Call) -> Result {
    server.reply(call.client).ok();
    server.close_after_reply(call.client);
    Ok(())
}
