//! `COMMAND`: the command table, for clients to read.

use super::prelude::*;
use crate::commands::syntax::{self, Argument};
use crate::commands::{Arg, Begin, Find};
use crate::resp::Reply;
use crate::server::registry::{CommandId, Entry, Registry};
use crate::text::glob;

const fn declare(
    name: &'static str,
    arity: i32,
    handler: super::ServerHandler,
) -> super::ServerCommand {
    server(name, arity, handler)
        .flags(&[Flags::LOADING, Flags::STALE])
        .categories(&[Category::CONNECTION])
}

pub const COMMANDS: ServerGroup = (
    Group::Server,
    &[
        declare("command", -1, info).doc("", "Describes every command."),
        declare("command|count", 2, count).doc("", "Counts the commands."),
        declare("command|docs", -2, docs)
            .doc("[command-name [command-name ...]]", "Gives commands' summaries and arguments."),
        declare("command|getkeys", -3, |server, call| keys(server, call, false))
            .doc("command [arg [arg ...]]", "Picks out the keys of a request."),
        declare("command|getkeysandflags", -3, |server, call| keys(server, call, true)).doc(
            "command [arg [arg ...]]",
            "Picks out the keys of a request, with what it does to each.",
        ),
        declare("command|info", -2, info).doc(
            "[command-name [command-name ...]]",
            "Gives commands' arity, flags and key positions.",
        ),
        declare("command|list", -2, list).doc(
            "[FILTERBY <MODULE module-name|ACLCAT category|PATTERN pattern>]",
            "Names the commands.",
        ),
    ],
);

/// The commands that the request names, or else all of them.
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

fn keys(server: &mut Server, call: &Call, with_flags: bool) -> Result {
    let args = &call.args[2..];
    let command =
        server.registry.resolve(args).ok_or_else(|| Error::new("Invalid command specified"))?;
    let spec = server.registry[command].spec;
    if spec.keys.iter().all(|key| key.flags.contains(KeyFlags::NOT_KEY)) {
        return Err(Error::new("The command has no key arguments"));
    } else if !spec.accepts(args.len()) {
        return Err(Error::new("Invalid number of arguments specified for command"));
    }
    let keys = spec.key_positions(args).unwrap_or_default();
    if keys.is_empty() && !spec.flags.contains(Flags::NO_MANDATORY_KEYS) {
        return Err(Error::new("Invalid arguments specified for command"));
    }
    let reply = server.reply(call.client);
    reply.array(keys.len());
    for (index, flags) in keys {
        if with_flags {
            reply.array(2);
            reply.bulk(args[index]);
            write_key_flags(reply, flags);
        } else {
            reply.bulk(args[index]);
        }
    }
    Ok(())
}

fn info(server: &mut Server, call: &Call) -> Result {
    let (registry, reply) = (&server.registry, &mut server.clients[call.client].output.reply);
    let commands = named(registry, call);
    reply.array(commands.len());
    for command in commands {
        match command {
            Some(command) => write_info(reply, registry, &registry[command]),
            None => reply.null(),
        }
    }
    Ok(())
}

fn write_words(reply: &mut Reply, words: impl Iterator<Item = String>) {
    let words: Vec<_> = words.collect();
    reply.set(words.len());
    words.iter().for_each(|word| reply.status(word));
}

fn write_key_flags(reply: &mut Reply, flags: KeyFlags) {
    write_words(
        reply,
        flags
            .iter_names()
            .map(|(name, _)| if name.len() == 2 { name.into() } else { name.to_lowercase() }),
    );
}

/// First key, last key and step, as clients older than key specs want them, and whether those
/// three miss any key.
fn key_range(specs: &[KeySpec]) -> ([isize; 3], bool) {
    let (mut range, mut movable) = ([0; 3], false);
    for spec in specs {
        movable |= spec.flags.contains(KeyFlags::INCOMPLETE);
        let (Begin::Index(first), Find::Range { last, step, .. }) = (spec.begin, spec.find) else {
            movable = true;
            continue;
        };
        let (first, step) = (first as isize, step as isize);
        let last = if last < 0 { last } else { first + last };
        match range {
            [0, ..] => range = [first, last, step],
            [_, before, 1] if step == 1 && first == before + 1 => range[1] = last,
            _ => movable = true,
        }
    }
    (range, movable)
}

fn write_info(reply: &mut Reply, registry: &Registry, entry: &Entry) {
    let spec = &entry.spec;
    let (range, movable) = key_range(spec.keys);
    let listed =
        spec.flags.iter_names().filter(|(_, flag)| flag.bits() < Flags::MAY_REPLICATE.bits());
    reply.array(10);
    reply.bulk(spec.name);
    reply.int(spec.arity);
    write_words(
        reply,
        listed.map(|(name, _)| name.to_lowercase()).chain(movable.then(|| "movablekeys".into())),
    );
    range.into_iter().for_each(|number| reply.int(number));
    write_words(
        reply,
        entry.categories.iter_names().map(|(name, _)| format!("@{}", name.to_lowercase())),
    );
    // Tips, which are for clients of a cluster.
    reply.set(0);
    reply.set(spec.keys.len());
    spec.keys.iter().for_each(|key| write_key_spec(reply, key));
    if entry.subcommands.is_empty() {
        reply.set(0)
    } else {
        reply.array(entry.subcommands.len())
    }
    entry.subcommands.iter().for_each(|&id| write_info(reply, registry, &registry[id]));
}

fn write_key_spec(reply: &mut Reply, spec: &KeySpec) {
    let write_step =
        |reply: &mut Reply, step, kind, keyword: Option<&str>, numbers: &[(&str, isize)]| {
            reply.bulk(step);
            reply.map(2);
            ["type", kind, "spec"].iter().for_each(|word| reply.bulk(word));
            reply.map(numbers.len() + keyword.iter().len());
            keyword.iter().for_each(|keyword| reply.text_field("keyword", keyword));
            numbers.iter().for_each(|&(name, number)| reply.int_field(name, number));
        };
    reply.map(3);
    reply.bulk("flags");
    write_key_flags(reply, spec.flags);
    match spec.begin {
        Begin::Index(index) => {
            write_step(reply, "begin_search", "index", None, &[("index", index as isize)])
        }
        Begin::Keyword(word, from) => {
            write_step(reply, "begin_search", "keyword", Some(word), &[("startfrom", from)])
        }
        Begin::Unknown => write_step(reply, "begin_search", "unknown", None, &[]),
    }
    let (kind, numbers): (_, &[_]) = match spec.find {
        _ if spec.begin == Begin::Unknown => ("unknown", &[]),
        Find::Range { last, step, share } => {
            ("range", &[("lastkey", last), ("keystep", step as isize), ("limit", share as isize)])
        }
        Find::Counted => ("keynum", &[("keynumidx", 0), ("firstkey", 1), ("keystep", 1)]),
    };
    write_step(reply, "find_keys", kind, None, numbers);
}

fn docs(server: &mut Server, call: &Call) -> Result {
    let commands: Vec<_> = named(&server.registry, call).into_iter().flatten().collect();
    write_docs(&mut server.clients[call.client].output.reply, &server.registry, &commands);
    Ok(())
}

fn write_docs(reply: &mut Reply, registry: &Registry, commands: &[CommandId]) {
    reply.map(commands.len());
    for entry in commands.iter().map(|&id| &registry[id]) {
        let arguments = syntax::parse(entry.spec.syntax);
        reply.bulk(entry.spec.name);
        reply.map(
            2 + usize::from(!arguments.is_empty()) + usize::from(!entry.subcommands.is_empty()),
        );
        reply.text_field("summary", entry.spec.summary);
        reply.text_field("group", entry.group.name_and_category().0);
        write_arguments(reply, &arguments);
        if !entry.subcommands.is_empty() {
            reply.bulk("subcommands");
            write_docs(reply, registry, &entry.subcommands);
        }
    }
}

/// A field of a map, unless there are none.
fn write_arguments(reply: &mut Reply, arguments: &[Argument]) {
    if !arguments.is_empty() {
        reply.bulk("arguments");
        reply.array(arguments.len());
    }
    for argument in arguments {
        let flags = [
            ("optional", argument.optional),
            ("multiple", argument.multiple),
            ("multiple_token", argument.multiple_token),
        ];
        let extras = [
            argument.token.is_some(),
            argument.optional || argument.multiple,
            !argument.parts.is_empty(),
        ];
        reply.map(2 + extras.iter().filter(|&&present| present).count());
        reply.text_field("name", &argument.name);
        reply.text_field("type", argument.kind);
        argument.token.iter().for_each(|token| reply.text_field("token", token));
        if argument.optional || argument.multiple {
            reply.bulk("flags");
            write_words(
                reply,
                flags.iter().filter(|(_, set)| *set).map(|(name, _)| name.to_string()),
            );
        }
        write_arguments(reply, &argument.parts);
    }
}
