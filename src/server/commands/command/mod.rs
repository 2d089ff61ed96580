//! `COMMAND`: the command table, for clients to read.

mod docs;
mod info;
mod keys;

use super::prelude::*;
use super::{ServerCommand, ServerHandler};
use crate::commands::Arg;
use crate::resp::Reply;
use crate::server::registry::{CommandId, Entry, Registry};
use crate::text::glob;

const fn declare(name: &'static str, arity: i32, handler: ServerHandler) -> ServerCommand {
    server(name, arity, handler)
        .flags(&[Flags::LOADING, Flags::STALE])
        .categories(&[Category::CONNECTION])
}

pub const COMMANDS: ServerGroup = (
    Group::Server,
    &[
        declare("command", -1, info::info).doc("", "Describes every command."),
        declare("command|count", 2, count).doc("", "Counts the commands."),
        declare("command|docs", -2, docs::docs)
            .doc("[command-name [command-name ...]]", "Gives commands' summaries and arguments."),
        declare("command|getkeys", -3, keys::getkeys)
            .doc("command [arg [arg ...]]", "Picks out the keys of a request."),
        declare("command|getkeysandflags", -3, keys::getkeysandflags).doc(
            "command [arg [arg ...]]",
            "Picks out the keys of a request, with what it does to each.",
        ),
        declare("command|info", -2, info::info).doc(
            "[command-name [command-name ...]]",
            "Gives commands' arity, flags and key positions.",
        ),
        declare("command|list", -2, list).doc(
            "[FILTERBY <MODULE module-name|ACLCAT category|PATTERN pattern>]",
            "Names the commands.",
        ),
    ],
);

/// The commands that the request names, with `None` for an unknown name; or else all of them.
fn named(registry: &Registry, call: &Call) -> Vec<Option<CommandId>> {
    match call.args.get(2..).unwrap_or_default() {
        [] => registry.offered().map(Some).collect(),
        names => names.iter().map(|name| registry.find_offered(name)).collect(),
    }
}

fn count(server: &mut Server, call: &Call) -> Result {
    let count = server.registry.offered().count();
    server.reply(call.client).int(count);
    Ok(())
}

fn list(server: &mut Server, call: &Call) -> Result {
    let wanted: Box<dyn Fn(&Entry) -> bool> = match call.args[2..] {
        [] => Box::new(|_| true),
        [word, filter, value] if word.is("FILTERBY") => match &*filter.keyword() {
            "MODULE" => Box::new(|_| false),
            "ACLCAT" => Box::new(|entry| {
                Category::from_name(&value.keyword())
                    .is_some_and(|category| entry.categories.contains(category))
            }),
            "PATTERN" => {
                Box::new(|entry| glob::matches_ignoring_case(value, entry.spec.name.as_bytes()))
            }
            _ => return Err(Error::SYNTAX),
        },
        _ => return Err(Error::SYNTAX),
    };
    let registry = &server.registry;
    let ids =
        registry.offered().flat_map(|id| [id].into_iter().chain(registry[id].subcommands.clone()));
    let names: Vec<_> =
        ids.filter(|&id| wanted(&registry[id])).map(|id| registry[id].spec.name).collect();
    server.reply(call.client).bulks(names);
    Ok(())
}

fn write_words(reply: &mut Reply, words: impl Iterator<Item = String>) {
    let words: Vec<_> = words.collect();
    reply.set(words.len());
    words.iter().for_each(|word| reply.status(word));
}
