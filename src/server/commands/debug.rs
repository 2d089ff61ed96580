//! `DEBUG`: levers for tests, behind `enable-debug-command`.
//!
//! Its subcommands are declared like commands but are not in the command table. As in Redis, to
//! `COMMAND` and to ACL rules they are only a first argument.

use std::time::Duration;

use super::prelude::*;
use super::{ServerCommand, config, digest, explain, help};
use crate::commands::Arg;
use crate::keyspace::{Access, Deadline};
use crate::persist::rdb::payload;
use crate::server::{persistence, replication};
use crate::structures::element::Element;
use crate::structures::quicklist;
use crate::text::glob;
use crate::types::{List, Value};

pub const COMMANDS: ServerGroup = (
    Group::Server,
    &[server("debug", -2, debug)
        .flags(Flags::ADMINISTRATIVE)
        .flags(&[Flags::PROTECTED])
        .doc("subcommand [arg [arg ...]]", "Levers for tests; DEBUG HELP lists them.")],
);

/// An arity counts `DEBUG` and the subcommand's name.
const SUBCOMMANDS: &[ServerCommand] = &[
    server("config-rewrite-force-all", 2, |server, call| config::rewrite(server, call, true))
        .doc("", "CONFIG REWRITE, with the unchanged settings too."),
    server("digest", 2, digest::of_everything)
        .doc("", "A hash of all the data, equal to Redis's for the same data."),
    server("digest-value", -2, digest::of_values)
        .doc("[key [key ...]]", "A hash of each key's value."),
    server("error", 3, |_, call| Err(Error::coded(call.args[2].lossy().into_owned())))
        .doc("line", "Answers with this error."),
    server("log", 3, log).doc("message", "Writes to the server's log."),
    server("object", -3, object).doc("key", "Tells how a value is held."),
    server("panic", 2, |_, _| panic!("DEBUG PANIC")).doc("", "Crashes the server."),
    server("pause-cron", 3, pause_cron).doc("0|1", "Resumes or pauses housekeeping."),
    server("populate", -3, populate)
        .doc("count [prefix [size]]", "Makes string keys, which are not logged."),
    server("protocol", 3, protocol).doc("type", "Answers with a sample of a RESP type."),
    server("quicklist-packed-threshold", 3, quicklist_packed_threshold).doc(
        "bytes",
        "Keeps list elements of this size outside any ziplist. Zero means the usual 1 GB.",
    ),
    server("set-active-expire", 3, set_active_expire)
        .doc("0|1", "Stops or starts the search for expired keys."),
    server("sleep", 3, sleep).doc("seconds", "Stalls the server."),
    server("stringmatch-len", 2, match_random_patterns)
        .doc("", "Runs the glob matcher on random input."),
    server("dict", -3, explain::dict)
        .doc("key [count]", "Shows the buckets of a key's hash table."),
    server("intset", -3, explain::intset).doc("key [count]", "Explains an intset byte by byte."),
    server("keyspace", -2, explain::keyspace).doc("[count]", "Shows this database's buckets."),
    server("skiplist", -3, explain::skiplist).doc("key [count]", "Draws a skiplist's towers."),
    server("ziplist", -3, explain::ziplist).doc("key [count]", "Explains a ziplist byte by byte."),
    server("loadaof", 2, persistence::commands::load_log)
        .doc("", "Replaces the data with a replay of the log."),
    server("reload", -2, persistence::commands::reload)
        .doc("[NOSAVE] [NOFLUSH] [MERGE]", "Saves a snapshot, and loads it again."),
    server("set-disable-deny-scripts", 3, crate::server::scripting::eval::allow_inspection)
        .doc("0|1", "Forbids or allows DEBUG and CLIENT in scripts."),
    server("change-repl-id", 2, replication::roles::change_id)
        .doc("", "Forgets the replication history, so that no replica can resume."),
    server("replicate", -3, replication::roles::replicate)
        .doc("command [arg [arg ...]]", "Sends the replicas a command without running it."),
    server("help", 2, help).doc("", "Lists these subcommands."),
];

fn debug(server: &mut Server, call: &Call) -> Result {
    let fits = |command: &&ServerCommand| {
        call.args[1].is(command.spec.name) && command.spec.accepts(call.args.len())
    };
    let command = SUBCOMMANDS.iter().find(fits).ok_or_else(|| help::misused(call.args))?;
    (command.handler)(server, call)
}

fn help(server: &mut Server, call: &Call) -> Result {
    help::list(server.reply(call.client), "debug", SUBCOMMANDS.iter().map(|command| &command.spec));
    Ok(())
}

fn log(server: &mut Server, call: &Call) -> Result {
    log::warn!("DEBUG LOG: {}", call.args[2].lossy());
    server.reply(call.client).ok();
    Ok(())
}

fn object(server: &mut Server, call: &Call) -> Result {
    // Its type, version and checksum.
    const PAYLOAD_FRAME_BYTES: usize = 11;
    let now_ms = server.keyspace.now_ms;
    // An expired key that is still stored is shown too.
    let key = crate::structures::dict::Key::new(call.args[2]);
    let record = server.keyspace.survey().get(key).ok_or(Error::NO_SUCH_KEY)?;
    let mut line = format!(
        "Value at:{record:p} refcount:1 encoding:{} serializedlength:{} lru:{} lru_seconds_idle:{}",
        record.encoding(),
        payload::dump(record, &server.config).len() - PAYLOAD_FRAME_BYTES,
        record.access(),
        Access::idle_seconds(record.access(), now_ms)
    );
    if let Some(Value::List(List::Quicklist(chain))) = record.object() {
        let (nodes, config) = (chain.nodes().len(), &server.config);
        line += &format!(
            " ql_nodes:{nodes} ql_avg_node:{:.2} ql_listpack_max:{} ql_compressed:{}",
            chain.len() as f64 / nodes as f64,
            config.list_max_ziplist_size,
            u8::from(config.list_compress_depth > 0)
        );
    }
    server.reply(call.client).status(line);
    Ok(())
}

fn quicklist_packed_threshold(server: &mut Server, call: &Call) -> Result {
    let bytes = crate::config::parse_memory(call.args[2]).filter(|&bytes| bytes < 1 << 32);
    let bytes = bytes.ok_or_else(|| {
        Error::new("argument must be a memory value bigger than 1 and smaller than 4gb")
    })?;
    quicklist::set_plain_threshold(bytes as usize);
    server.reply(call.client).ok();
    Ok(())
}

fn pause_cron(server: &mut Server, call: &Call) -> Result {
    server.cron.paused = call.args[2].int()? != 0;
    server.reply(call.client).ok();
    Ok(())
}

fn populate(server: &mut Server, call: &Call) -> Result {
    if call.args.len() > 5 {
        return Err(help::misused(call.args));
    }
    let (count, prefix) = (call.args[2].count()?, call.args.get(3).copied().unwrap_or(b"key"));
    let size = call.args.get(4).map_or(Ok(0), |size| size.count())?;
    if count.saturating_mul(size.saturating_add(32)) > crate::sys::process::physical_bytes() {
        return Err(Error::new("that would take more memory than the machine has"));
    }
    for number in 0..count {
        let key = [prefix, format!(":{number}").as_bytes()].concat();
        let mut value = format!("value:{number}").into_bytes();
        if size > 0 {
            value.resize(size, 0);
        }
        if server.keyspace.find(&key).is_none() {
            server.keyspace.set_string(&key, Element::Bytes(&value), Deadline::Clear);
            server.keyspace.touched(&key);
        }
    }
    server.reply(call.client).ok();
    Ok(())
}

/// The samples are Redis's, since the tests of client libraries expect them.
fn protocol(server: &mut Server, call: &Call) -> Result {
    let reply = server.reply(call.client);
    match &*call.args[2].keyword() {
        "STRING" => reply.bulk("Hello World"),
        "INTEGER" => reply.int(12345),
        "DOUBLE" => reply.float(3141.0 / 1000.0),
        "BIGNUM" => reply.big_number(b"1234567999999999999999999999999999999"),
        "NULL" => reply.null(),
        "TRUE" => reply.boolean(true),
        "FALSE" => reply.boolean(false),
        "VERBATIM" => reply.text("This is a verbatim\nstring"),
        kind @ ("ARRAY" | "SET") => {
            if kind == "SET" {
                reply.set(3)
            } else {
                reply.array(3)
            }
            (0..3).for_each(|number| reply.int(number));
        }
        "MAP" => {
            reply.map(3);
            for number in 0..3 {
                reply.int(number);
                reply.boolean(number == 1);
            }
        }
        "ATTRIB" => {
            if reply.is_resp3() {
                reply.bytes.extend_from_slice(
                    b"|1\r\n$14\r\nkey-popularity\r\n*2\r\n$7\r\nkey:123\r\n:90\r\n",
                );
            }
            reply.bulk("Some real reply following the attribute");
        }
        "PUSH" if !reply.is_resp3() => {
            return Err(Error::new("RESP2 is not supported by this command"));
        }
        "PUSH" => {
            reply.bulk("Some real reply following the push reply");
            server.push_to(call.client, |reply| {
                reply.push(2);
                reply.bulk("server-cpu-usage");
                reply.int(42);
            });
        }
        _ => {
            return Err(Error::new(
                "Wrong protocol type name. Please use one of the following: string|integer|double|bignum|null|array|set|map|attrib|push|verbatim|true|false",
            ));
        }
    }
    Ok(())
}

fn set_active_expire(server: &mut Server, call: &Call) -> Result {
    server.cron.expiry_off = call.args[2].int()? == 0;
    server.reply(call.client).ok();
    Ok(())
}

fn sleep(server: &mut Server, call: &Call) -> Result {
    std::thread::sleep(Duration::try_from_secs_f64(call.args[2].float()?).unwrap_or_default());
    server.reply(call.client).ok();
    Ok(())
}

fn match_random_patterns(server: &mut Server, call: &Call) -> Result {
    let random = || -> Vec<u8> {
        (0..fastrand::usize(..32)).filter_map(|_| fastrand::choice(*b"ab*?[]^-\\")).collect()
    };
    for _ in 0..100_000 {
        std::hint::black_box(glob::matches(&random(), &random()));
    }
    server.reply(call.client).status("Apparently Redis did not crash: test passed");
    Ok(())
}
