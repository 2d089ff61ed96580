//! Strings, set and read whole.

use super::conditions::Comparison;
use super::deadline::TimeForm;
use super::prelude::*;
use crate::structures::record::Payload;
use crate::types::{Record, Value};

pub const COMMANDS: DataGroup = (Group::String, &[
    data("get", 2, get)
        .flags(&[Flags::READONLY, Flags::FAST])
        .keys(&[KeySpec::at(1, KeyFlags::READ)])
        .doc("key", "Returns the string stored at a key.")
            .cost("O(1)"),
    data("set", -3, set)
        .flags(&[Flags::WRITE, Flags::DENYOOM])
        .keys(&[KeySpec::at(1, KeyFlags::EXCHANGE.union(KeyFlags::VARIABLE_FLAGS))])
        .key_finder(set_keys)
        .doc(
            "key value [NX|XX|IFEQ value|IFNE value|IFDEQ digest|IFDNE digest] [GET] [EX seconds|PX milliseconds|EXAT unix-time-seconds|PXAT unix-time-milliseconds|KEEPTTL]",
            "Stores a string at a key, replacing a value of any type.",
        )
            .cost("O(1)"),
    data("setnx", 3, setnx)
        .flags(&[Flags::WRITE, Flags::DENYOOM, Flags::FAST])
        .keys(&[KeySpec::at(1, KeyFlags::CREATE)])
        .doc("key value", "Stores a string, unless the key exists.")
            .cost("O(1)"),
    data("setex", 4, |ctx| set_expiring(ctx, TimeForm::Seconds))
        .flags(&[Flags::WRITE, Flags::DENYOOM])
        .keys(&[KeySpec::at(1, KeyFlags::REPLACE)])
        .doc("key seconds value", "Stores a string that expires after a number of seconds.")
            .cost("O(1)"),
    data("psetex", 4, |ctx| set_expiring(ctx, TimeForm::Millis))
        .flags(&[Flags::WRITE, Flags::DENYOOM])
        .keys(&[KeySpec::at(1, KeyFlags::REPLACE)])
        .doc("key milliseconds value", "Stores a string that expires after a number of milliseconds.")
            .cost("O(1)"),
    data("getset", 3, getset)
        .flags(&[Flags::WRITE, Flags::DENYOOM, Flags::FAST])
        .keys(&[KeySpec::at(1, KeyFlags::EXCHANGE)])
        .doc("key value", "Stores a string at a key, and returns the previous one.")
            .cost("O(1)"),
    data("getdel", 2, getdel)
        .flags(&[Flags::WRITE, Flags::FAST])
        .keys(&[KeySpec::at(1, KeyFlags::POP)])
        .doc("key", "Returns the string stored at a key, and deletes the key.")
            .cost("O(1)"),
    data("getex", -2, getex)
        .flags(&[Flags::WRITE, Flags::FAST])
        .keys(&[KeySpec::at(1, KeyFlags::EXCHANGE)])
        .doc(
            "key [EX seconds|PX milliseconds|EXAT unix-time-seconds|PXAT unix-time-milliseconds|PERSIST]",
            "Returns the string stored at a key, and sets or removes its TTL.",
        )
            .cost("O(1)"),
    data("mget", -2, mget)
        .flags(&[Flags::READONLY, Flags::FAST])
        .keys(&[KeySpec::from(1, KeyFlags::READ)])
        .doc("key [key ...]", "Returns the strings stored at several keys.")
            .cost("O(K) for K keys"),
    data("mset", -3, mset)
        .flags(&[Flags::WRITE, Flags::DENYOOM])
        .keys(&[KeySpec::range(1, -1, 2, KeyFlags::REPLACE)])
        .doc("key value [key value ...]", "Stores strings at several keys atomically.")
            .cost("O(K) for K keys"),
    data("msetex", -4, msetex)
        .flags(&[Flags::WRITE, Flags::DENYOOM])
        .keys(&[KeySpec::counted_pairs(1, KeyFlags::REPLACE)])
        .doc(
            "numkeys key value [key value ...] [NX|XX] [EX seconds|PX milliseconds|EXAT unix-time-seconds|PXAT unix-time-milliseconds|KEEPTTL]",
            "Stores several strings with one expiry time, optionally only if all or none of the keys exist.",
        )
        .cost("O(M) for M keys"),
    data("msetnx", -3, msetnx)
        .flags(&[Flags::WRITE, Flags::DENYOOM])
        .keys(&[KeySpec::range(1, -1, 2, KeyFlags::CREATE)])
        .doc("key value [key value ...]", "Stores strings at several keys atomically, unless any of the keys exists.")
            .cost("O(K) for K keys"),
]);

fn get(ctx: &mut Context) -> Result {
    reply_with_string(ctx.reply, ctx.keys.lookup_read(ctx.args[1]))
}

#[inline(always)]
fn reply_with_string(reply: &mut Reply, record: Option<&Record>) -> Result {
    match record.map(Record::payload) {
        None => reply.null(),
        Some(Payload::Inline(element)) => reply.element(element),
        Some(Payload::Object(Value::String(string))) => reply.shared(string),
        Some(Payload::Object(_)) => return Err(Error::WRONG_TYPE),
    }
    Ok(())
}

/// `SET` returns its key's value only with `GET`, and ACL rules go by that.
fn set_keys(args: Args) -> Vec<(usize, KeyFlags)> {
    let flags = if args[3..].iter().any(|arg| arg.is("GET")) {
        KeyFlags::EXCHANGE
    } else if args[3..].iter().any(|arg| Comparison::from_option(&arg.keyword()).is_some()) {
        KeyFlags::MODIFY
    } else {
        KeyFlags::REPLACE
    };
    vec![(1, flags)]
}

/// What `SET` or `GETEX` is told of the key's deadline.
#[derive(Clone, Copy)]
enum Lifetime<'a> {
    Keep,
    Clear,
    /// The amount is parsed later, since other mistakes are reported first.
    Until(TimeForm, &'a [u8]),
}

impl<'a> Lifetime<'a> {
    /// Takes `EX seconds` or its like. An option may be repeated, but not contradicted.
    fn until(earlier: Option<Self>, keyword: &str, options: &mut Options<'a>) -> Result<Self> {
        let form = TimeForm::from_option(keyword).ok_or(Error::SYNTAX)?;
        match earlier {
            Some(Self::Until(other, _)) if other != form => Err(Error::SYNTAX),
            Some(Self::Keep | Self::Clear) => Err(Error::SYNTAX),
            _ => Ok(Self::Until(form, options.value()?)),
        }
    }

    fn deadline(self, ctx: &Context) -> Result<Deadline> {
        match self {
            Self::Keep => Ok(Deadline::Keep),
            Self::Clear => Ok(Deadline::Clear),
            Self::Until(form, amount) => {
                form.parse_positive(amount, ctx.keys.now_ms, ctx.args[0]).map(Deadline::At)
            }
        }
    }
}

/// What a key must hold for `SET` to store.
#[derive(Clone, Copy)]
enum Condition<'a> {
    /// `XX` or `NX`.
    Exists(bool),
    Compares(Comparison, &'a [u8]),
}

impl Condition<'_> {
    fn holds(self, ctx: &mut Context, key: &[u8]) -> Result<bool> {
        match self {
            Self::Exists(must_exist) => Ok(must_exist == ctx.keys.lookup_write(key).is_some()),
            // Redis and Valkey log the comparison along with a `SET` that has passed it.
            Self::Compares(..) if ctx.caller == Caller::Replay => Ok(true),
            Self::Compares(comparison, expected) => {
                comparison.holds(ctx.keys.get_string_to_write(key)?, expected)
            }
        }
    }
}

struct SetOptions<'a> {
    condition: Option<Condition<'a>>,
    get: bool,
    lifetime: Lifetime<'a>,
}

impl<'a> SetOptions<'a> {
    /// An option may be repeated, but not contradicted.
    fn parse(args: Args<'a>) -> Result<Self> {
        let (mut condition, mut get, mut lifetime) = (None, false, None);
        let mut options = Options::new(args);
        while let Some(keyword) = options.keyword() {
            let comparison = Comparison::from_option(&keyword);
            match (&*keyword, comparison, condition) {
                ("NX", _, None | Some(Condition::Exists(false))) => {
                    condition = Some(Condition::Exists(false))
                }
                ("XX", _, None | Some(Condition::Exists(true))) => {
                    condition = Some(Condition::Exists(true))
                }
                (_, Some(new), None) => {
                    condition = Some(Condition::Compares(new, options.value()?))
                }
                (_, Some(new), Some(Condition::Compares(old, _))) if new == old => {
                    condition = Some(Condition::Compares(new, options.value()?))
                }
                ("GET", ..) => get = true,
                ("KEEPTTL", ..) if matches!(lifetime, None | Some(Lifetime::Keep)) => {
                    lifetime = Some(Lifetime::Keep)
                }
                (other, ..) => lifetime = Some(Lifetime::until(lifetime, other, &mut options)?),
            }
        }
        Ok(Self { condition, get, lifetime: lifetime.unwrap_or(Lifetime::Clear) })
    }

    fn compares(&self) -> bool {
        matches!(self.condition, Some(Condition::Compares(..)))
    }
}

fn set(ctx: &mut Context) -> Result {
    let (key, value) = (ctx.args[1], ctx.args[2]);
    if ctx.args.len() == 3 {
        store(ctx, key, value, Deadline::Clear);
        ctx.reply.ok();
        return Ok(());
    }
    let options = SetOptions::parse(&ctx.args[3..])?;
    let deadline = options.lifetime.deadline(ctx)?;

    if options.get {
        get(ctx)?;
    }
    let allowed = options.condition.map_or(Ok(true), |condition| condition.holds(ctx, key))?;
    if allowed {
        store(ctx, key, value, deadline);
        // A replay has no use for the old value or the comparison, which older servers lack.
        match deadline {
            Deadline::Clear if options.get || options.compares() => ctx.emit(&[b"SET", key, value]),
            Deadline::Keep if options.compares() => ctx.emit(&[b"SET", key, value, b"KEEPTTL"]),
            _ => {}
        }
    }
    match (options.get, allowed) {
        (true, _) => {}
        (false, true) => ctx.reply.ok(),
        (false, false) => ctx.reply.null(),
    }
    Ok(())
}

#[inline]
fn store(ctx: &mut Context, key: &[u8], value: &[u8], deadline: Deadline) {
    ctx.keys.set_string(key, Element::new(value), deadline);
    ctx.keys.changed(key, Class::STRING, "set");
    if let Deadline::At(deadline_ms) = deadline {
        ctx.keys.notify(key, Class::GENERIC, "expire");
        ctx.emit(&[b"SET", key, value, b"PXAT", &Digits::int(deadline_ms)]);
    }
}

fn setnx(ctx: &mut Context) -> Result {
    let free = ctx.keys.lookup_write(ctx.args[1]).is_none();
    if free {
        store(ctx, ctx.args[1], ctx.args[2], Deadline::Clear);
    }
    ctx.reply.int(free);
    Ok(())
}

fn set_expiring(ctx: &mut Context, form: TimeForm) -> Result {
    let deadline_ms = form.parse_positive(ctx.args[2], ctx.keys.now_ms, ctx.args[0])?;
    store(ctx, ctx.args[1], ctx.args[3], Deadline::At(deadline_ms));
    ctx.reply.ok();
    Ok(())
}

fn getset(ctx: &mut Context) -> Result {
    let (key, value) = (ctx.args[1], ctx.args[2]);
    get(ctx)?;
    store(ctx, key, value, Deadline::Clear);
    ctx.emit(&[b"SET", key, value]);
    Ok(())
}

fn getdel(ctx: &mut Context) -> Result {
    let key = ctx.args[1];
    get(ctx)?;
    if ctx.keys.discard(key) {
        ctx.emit(&[b"DEL", key]);
    }
    Ok(())
}

fn getex(ctx: &mut Context) -> Result {
    let key = ctx.args[1];
    let mut options = Options::new(&ctx.args[2..]);
    let mut lifetime = None;
    while let Some(keyword) = options.keyword() {
        lifetime = Some(match &*keyword {
            "PERSIST" if matches!(lifetime, None | Some(Lifetime::Clear)) => Lifetime::Clear,
            other => Lifetime::until(lifetime, other, &mut options)?,
        });
    }
    get(ctx)?;
    let Some(old_deadline_ms) = ctx.keys.lookup_again(key).map(|record| record.deadline_ms())
    else {
        return Ok(());
    };

    match lifetime.unwrap_or(Lifetime::Keep).deadline(ctx)? {
        Deadline::At(deadline_ms) => ctx.expire_at(key, deadline_ms),
        Deadline::Clear if old_deadline_ms.is_some() => {
            ctx.keys.set_deadline(key, None);
            ctx.keys.changed(key, Class::GENERIC, "persist");
            ctx.emit(&[b"PERSIST", key]);
        }
        Deadline::Clear | Deadline::Keep => {}
    }
    Ok(())
}

fn mget(ctx: &mut Context) -> Result {
    ctx.reply.array(ctx.args.len() - 1);
    for key in &ctx.args[1..] {
        if reply_with_string(ctx.reply, ctx.keys.lookup_read(key)).is_err() {
            ctx.reply.null();
        }
    }
    Ok(())
}

fn pairs<'a>(args: Args<'a>, command: &str) -> Result<&'a [[&'a [u8]; 2]]> {
    let (pairs, odd) = args[1..].as_chunks();
    if odd.is_empty() { Ok(pairs) } else { Err(Error::arity(command)) }
}

fn mset(ctx: &mut Context) -> Result {
    for [key, value] in pairs(ctx.args, "mset")? {
        store(ctx, key, value, Deadline::Clear);
    }
    ctx.reply.ok();
    Ok(())
}

fn msetnx(ctx: &mut Context) -> Result {
    let pairs = pairs(ctx.args, "msetnx")?;
    let all_free = pairs.iter().all(|[key, _]| ctx.keys.lookup_write(key).is_none());
    if all_free {
        pairs.iter().for_each(|[key, value]| store(ctx, key, value, Deadline::Clear));
    }
    ctx.reply.int(all_free);
    Ok(())
}

fn msetex(ctx: &mut Context) -> Result {
    let count = ctx.args[1].int_or(1..=i32::MAX.into(), "invalid numkeys value")? as usize;
    let (keys_and_values, rest) = (ctx.args[2..].split_at_checked(2 * count))
        .ok_or_else(|| Error::new("wrong number of key-value pairs"))?;
    let options = SetOptions::parse(rest)?;
    if options.get || options.compares() {
        return Err(Error::SYNTAX);
    }
    let deadline = options.lifetime.deadline(ctx)?;
    let (pairs, _) = keys_and_values.as_chunks();
    if let Some(condition) = options.condition {
        for [key, _] in pairs {
            if !condition.holds(ctx, key)? {
                ctx.reply.int(0);
                return Ok(());
            }
        }
    }

    for [key, value] in pairs {
        ctx.keys.set_string(key, Element::new(value), deadline);
        match deadline {
            Deadline::Clear => {}
            Deadline::Keep => ctx.emit(&[b"SET", key, value, b"KEEPTTL"]),
            Deadline::At(deadline_ms) => {
                // Unlike `SET`, Redis's `MSETEX` announces the deadline before the value.
                ctx.keys.notify(key, Class::GENERIC, "expire");
                ctx.emit(&[b"SET", key, value, b"PXAT", &Digits::int(deadline_ms)]);
            }
        }
        ctx.keys.changed(key, Class::STRING, "set");
    }
    if deadline == Deadline::Clear && ctx.is_logged() {
        ctx.emit(&[&[&b"MSET"[..]], keys_and_values].concat());
    }
    ctx.reply.int(1);
    Ok(())
}
