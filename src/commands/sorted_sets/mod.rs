//! Sorted sets: adding, removing and looking up single members.

pub(super) mod algebra;
mod bounds;
pub(super) mod pop;
pub(super) mod ranges;

use super::prelude::*;
use super::sample::{Population, Sample};
use super::scan::scan_collection;
use crate::types::sorted_set::{Member, Order};
use crate::types::{Collection, SortedSet};

pub const COMMANDS: DataGroup = (
    Group::SortedSet,
    &[
        data("zadd", -4, |ctx| zadd(ctx, AddRule::default()))
            .flags(&[Flags::WRITE, Flags::DENYOOM, Flags::FAST])
            .keys(&[KeySpec::at(1, KeyFlags::MODIFY)])
            .doc(
                "key [NX|XX] [GT|LT] [CH] [INCR] score member [score member ...]",
                "Puts members into a sorted set, or gives them new scores.",
            ),
        data("zincrby", 4, |ctx| zadd(ctx, AddRule { increment: true, ..AddRule::default() }))
            .flags(&[Flags::WRITE, Flags::DENYOOM, Flags::FAST])
            .keys(&[KeySpec::at(1, KeyFlags::EXCHANGE)])
            .doc("key increment member", "Adds to a member's score, which starts at zero."),
        data("zrem", -3, zrem)
            .flags(&[Flags::WRITE, Flags::FAST])
            .keys(&[KeySpec::at(1, KeyFlags::TRIM)])
            .doc("key member [member ...]", "Takes members out of a sorted set."),
        data("zcard", 2, zcard)
            .flags(&[Flags::READONLY, Flags::FAST])
            .keys(&[KeySpec::at(1, KeyFlags::MEASURE)])
            .doc("key", "Counts a sorted set's members."),
        data("zscore", 3, tell_scores)
            .flags(&[Flags::READONLY, Flags::FAST])
            .keys(&[KeySpec::at(1, KeyFlags::READ)])
            .doc("key member", "Reads a member's score."),
        data("zmscore", -3, zmscore)
            .flags(&[Flags::READONLY, Flags::FAST])
            .keys(&[KeySpec::at(1, KeyFlags::READ)])
            .doc("key member [member ...]", "Reads the scores of several members."),
        data("zrank", -3, |ctx| rank(ctx, Order::Rising))
            .flags(&[Flags::READONLY, Flags::FAST])
            .keys(&[KeySpec::at(1, KeyFlags::READ)])
            .doc("key member [WITHSCORE]", "Counts the members below this one."),
        data("zrevrank", -3, |ctx| rank(ctx, Order::Falling))
            .flags(&[Flags::READONLY, Flags::FAST])
            .keys(&[KeySpec::at(1, KeyFlags::READ)])
            .doc("key member [WITHSCORE]", "Counts the members above this one."),
        data("zrandmember", -2, zrandmember)
            .flags(&[Flags::READONLY])
            .keys(&[KeySpec::at(1, KeyFlags::READ)])
            .doc(
                "key [count [WITHSCORES]]",
                "Reads members at random; with a negative count they may repeat.",
            ),
        data("zscan", -3, zscan)
            .flags(&[Flags::READONLY])
            .keys(&[KeySpec::at(1, KeyFlags::READ)])
            .doc(
                "key cursor [MATCH pattern] [COUNT count]",
                "Walks a sorted set a few members at a time.",
            ),
    ],
);

fn reply_member(reply: &mut Reply, (member, score): Member, with_score: bool) {
    if with_score {
        reply.pair();
    }
    reply.element(member);
    if with_score {
        reply.float(score);
    }
}

fn reply_members<'a>(
    reply: &mut Reply,
    len: usize,
    members: impl Iterator<Item = Member<'a>>,
    with_scores: bool,
) {
    if with_scores {
        reply.pairs(len)
    } else {
        reply.array(len)
    }
    members.for_each(|member| reply_member(reply, member, with_scores));
}

fn reply_score(reply: &mut Reply, score: Option<f64>) {
    match score {
        Some(score) => reply.float(score),
        None => reply.null(),
    }
}

/// The options of `ZADD`.
#[derive(Clone, Copy, Default)]
pub(super) struct AddRule {
    pub only_new: bool,
    pub only_old: bool,
    only_greater: bool,
    only_less: bool,
    count_changed: bool,
    increment: bool,
}

/// Sets the flag of the next option, and takes the option, if it is one of `flags`.
fn take_flag<const N: usize>(options: &mut Options, flags: [(&str, &mut bool); N]) -> bool {
    flags.into_iter().find(|(name, _)| options.take(name)).map(|(_, flag)| *flag = true).is_some()
}

impl AddRule {
    /// Takes an option that `GEOADD` has too.
    pub fn take_common(&mut self, options: &mut Options) -> bool {
        let Self { only_new, only_old, count_changed, .. } = self;
        take_flag(options, [("NX", only_new), ("XX", only_old), ("CH", count_changed)])
    }

    fn take_own(&mut self, options: &mut Options) -> bool {
        let Self { only_greater, only_less, increment, .. } = self;
        take_flag(options, [("GT", only_greater), ("LT", only_less), ("INCR", increment)])
    }

    fn check(self, pairs: usize) -> Result {
        let conditions = [self.only_new, self.only_greater, self.only_less];
        if self.only_new && self.only_old {
            Err(Error::new("XX and NX options at the same time are not compatible"))
        } else if conditions.into_iter().filter(|&given| given).count() > 1 {
            Err(Error::new("GT, LT, and/or NX options at the same time are not compatible"))
        } else if self.increment && pairs > 1 {
            Err(Error::new("INCR option supports a single increment-element pair"))
        } else {
            Ok(())
        }
    }

    /// The score that a member is to get, if the rule lets it.
    fn new_score(self, set: &SortedSet, member: &[u8], given: f64) -> Result<Option<f64>> {
        if !(self.only_new
            || self.only_old
            || self.only_greater
            || self.only_less
            || self.increment)
        {
            return Ok(Some(given));
        }
        let Some(old) = set.score(member) else { return Ok((!self.only_old).then_some(given)) };
        let new = if self.increment { old + given } else { given };
        if self.only_new || (self.only_greater && new <= old) || (self.only_less && new >= old) {
            Ok(None)
        } else if new.is_nan() {
            Err(Error::new("resulting score is not a number (NaN)"))
        } else {
            Ok(Some(new))
        }
    }
}

fn zadd(ctx: &mut Context, mut rule: AddRule) -> Result {
    let mut options = Options::new(&ctx.args[2..]);
    while rule.take_common(&mut options) || rule.take_own(&mut options) {}
    let (pairs @ [_, ..], []) = options.rest.as_chunks() else { return Err(Error::SYNTAX) };
    rule.check(pairs.len())?;
    // Every score is parsed before any is stored. The usual single one needs no allocation.
    if let [[score, member]] = pairs {
        return add_members(ctx, rule, &[(score.float()?, member)]);
    }
    let scored = pairs.iter().map(|&[score, member]| Ok((score.float()?, member)));
    add_members(ctx, rule, &scored.collect::<Result<Vec<_>>>()?)
}

/// Applies `rule` to each of `members` in the command's first key, and replies.
pub(super) fn add_members(ctx: &mut Context, rule: AddRule, members: &[(f64, &[u8])]) -> Result {
    let (key, mut added, mut moved, mut last_score) = (ctx.args[1], 0, 0, None);
    if !rule.only_old || ctx.keys.find(key).is_some() {
        let set = ctx.keys.get_or_create::<SortedSet>(key)?;
        set.reserve(members.len(), ctx.config);
        for &(given, member) in members {
            last_score = rule.new_score(set, member, given)?;
            let Some(score) = last_score else { continue };
            match set.insert(member, score, ctx.config) {
                None => added += 1,
                Some(old_score) => moved += usize::from(old_score != score),
            }
        }
    }
    if added + moved > 0 {
        ctx.keys.changed(key, Class::SORTED_SET, if rule.increment { "zincr" } else { "zadd" });
    }
    if rule.increment {
        reply_score(ctx.reply, last_score);
    } else {
        ctx.reply.int(if rule.count_changed { added + moved } else { added });
    }
    Ok(())
}

fn zrem(ctx: &mut Context) -> Result {
    let (key, mut removed) = (ctx.args[1], 0);
    if let Some(set) = ctx.keys.get_mut::<SortedSet>(key)? {
        removed = ctx.args[2..].iter().filter(|member| set.remove(member)).count();
    }
    if removed > 0 {
        ctx.keys.shrunk(key, Class::SORTED_SET, "zrem");
    }
    ctx.reply.int(removed);
    Ok(())
}

fn zcard(ctx: &mut Context) -> Result {
    ctx.reply.int(ctx.keys.get(ctx.args[1])?.map_or(0, SortedSet::len));
    Ok(())
}

fn tell_scores(ctx: &mut Context) -> Result {
    let set = ctx.keys.get::<SortedSet>(ctx.args[1])?;
    for member in &ctx.args[2..] {
        reply_score(ctx.reply, set.and_then(|set| set.score(member)));
    }
    Ok(())
}

fn zmscore(ctx: &mut Context) -> Result {
    ctx.reply.array(ctx.args.len() - 2);
    tell_scores(ctx)
}

fn rank(ctx: &mut Context, order: Order) -> Result {
    let with_score = match ctx.args[3..] {
        [] => false,
        [option] if option.is("WITHSCORE") => true,
        [_] => return Err(Error::SYNTAX),
        _ => return Err(Error::arity(if order == Order::Rising { "zrank" } else { "zrevrank" })),
    };
    let set = ctx.keys.get::<SortedSet>(ctx.args[1])?;
    let found = set.and_then(|set| {
        let (rank, score) = set.rank(ctx.args[2])?;
        Some((if order == Order::Rising { rank } else { set.len() - 1 - rank }, score))
    });
    match (found, with_score) {
        (None, false) => ctx.reply.null(),
        (None, true) => ctx.reply.null_array(),
        (Some((rank, _)), false) => ctx.reply.int(rank),
        (Some((rank, score)), true) => {
            ctx.reply.array(2);
            ctx.reply.int(rank);
            ctx.reply.float(score);
        }
    }
    Ok(())
}

fn zrandmember(ctx: &mut Context) -> Result {
    let sample =
        (ctx.args.len() > 2).then(|| Sample::parse(ctx, Some("WITHSCORES"))).transpose()?;
    match (sample, ctx.keys.get::<SortedSet>(ctx.args[1])?) {
        (None, set) => ctx.reply.element_or_null(set.and_then(|set| Some(set.random()?.0))),
        (Some(_), None) => ctx.reply.array(0),
        (Some(sample), Some(set)) => {
            let members = Population { len: set.len(), all: set.iter(), random: || set.random() };
            sample.reply(ctx.reply, members, Reply::float)?;
        }
    }
    Ok(())
}

fn zscan(ctx: &mut Context) -> Result {
    scan_collection(ctx, |set: &SortedSet, cursor, page| {
        set.scan(cursor, |(member, score)| {
            page.offer(member, Some(Element::Bytes(&Digits::float(score))))
        })
    })
}
