//! Setting, reading and clearing the deadline of a key.

use super::deadline::{TimeForm, invalid_expire_time};
use super::prelude::*;

const fn setter(name: &'static str, handler: DataHandler) -> DataCommand {
    const KEYS: &[KeySpec] = &[KeySpec::at(1, KeyFlags::MODIFY)];
    data(name, -3, handler).flags(&[Flags::WRITE, Flags::FAST]).keys(KEYS)
}

const fn getter(name: &'static str, handler: DataHandler) -> DataCommand {
    const KEYS: &[KeySpec] = &[KeySpec::at(1, KeyFlags::READ)];
    data(name, 2, handler).flags(&[Flags::READONLY, Flags::FAST]).keys(KEYS)
}

pub const COMMANDS: DataGroup = (
    Group::Generic,
    &[
        setter("expire", |ctx| expire(ctx, TimeForm::Seconds))
            .doc("key seconds [NX|XX|GT|LT]", "Lets a key live for some seconds more."),
        setter("pexpire", |ctx| expire(ctx, TimeForm::Millis))
            .doc("key milliseconds [NX|XX|GT|LT]", "Lets a key live for some milliseconds more."),
        setter("expireat", |ctx| expire(ctx, TimeForm::UnixSeconds))
            .doc("key unix-time-seconds [NX|XX|GT|LT]", "Lets a key live until a given second."),
        setter("pexpireat", |ctx| expire(ctx, TimeForm::UnixMillis)).doc(
            "key unix-time-milliseconds [NX|XX|GT|LT]",
            "Lets a key live until a given millisecond.",
        ),
        getter("ttl", |ctx| ttl(ctx, TimeForm::Seconds))
            .doc("key", "Tells how many seconds a key has left."),
        getter("pttl", |ctx| ttl(ctx, TimeForm::Millis))
            .doc("key", "Tells how many milliseconds a key has left."),
        getter("expiretime", |ctx| ttl(ctx, TimeForm::UnixSeconds))
            .doc("key", "Tells a key's deadline in Unix seconds."),
        getter("pexpiretime", |ctx| ttl(ctx, TimeForm::UnixMillis))
            .doc("key", "Tells a key's deadline in Unix milliseconds."),
        data("persist", 2, persist)
            .flags(&[Flags::WRITE, Flags::FAST])
            .keys(&[KeySpec::at(1, KeyFlags::MODIFY)])
            .doc("key", "Takes a key's deadline away."),
    ],
);

bitflags::bitflags! {
    /// When a new deadline may replace the old.
    #[derive(Clone, Copy)]
    pub(super) struct Conditions: u8 {
        const NX = 1;
        const XX = 1 << 1;
        const GT = 1 << 2;
        const LT = 1 << 3;
    }
}

impl Conditions {
    fn parse(args: Args) -> Result<Self> {
        let mut all = Self::empty();
        for arg in args {
            all |= Self::from_name(&arg.keyword())
                .ok_or_else(|| Error::new(format_args!("Unsupported option {}", arg.lossy())))?;
        }
        if all.contains(Self::NX) && all.intersects(!Self::NX) {
            Err(Error::new("NX and XX, GT or LT options at the same time are not compatible"))
        } else if all.contains(Self::GT | Self::LT) {
            Err(Error::new("GT and LT options at the same time are not compatible"))
        } else {
            Ok(all)
        }
    }

    /// No deadline counts as one that is later than any.
    pub(super) fn allow(self, old_ms: Option<i64>, new_ms: i64) -> bool {
        !self.intersects(match old_ms {
            None => Self::XX | Self::GT,
            Some(old_ms) if new_ms > old_ms => Self::NX | Self::LT,
            Some(old_ms) if new_ms < old_ms => Self::NX | Self::GT,
            Some(_) => Self::NX | Self::GT | Self::LT,
        })
    }
}

/// The answer of the `TTL` family: -2 for nothing there, and -1 for no deadline. Seconds are
/// rounded up from `round_up_from_ms`.
pub(super) fn show_deadline(
    found: Option<Option<i64>>,
    form: TimeForm,
    now_ms: i64,
    round_up_from_ms: i64,
) -> i64 {
    let Some(deadline_ms) = found else { return -2 };
    let Some(deadline_ms) = deadline_ms else { return -1 };
    let left_ms = deadline_ms.saturating_sub(now_ms).max(0);
    let seconds = |ms: i64| ms / 1000 + i64::from(ms % 1000 >= round_up_from_ms);
    match form {
        TimeForm::Seconds => seconds(left_ms),
        TimeForm::Millis => left_ms,
        TimeForm::UnixSeconds => seconds(deadline_ms),
        TimeForm::UnixMillis => deadline_ms,
    }
}

fn expire(ctx: &mut Context, form: TimeForm) -> Result {
    let key = ctx.args[1];
    let conditions = Conditions::parse(&ctx.args[3..])?;
    let deadline_ms = form
        .to_unix_ms(ctx.args[2].int()?, ctx.keys.now_ms)
        .ok_or_else(|| invalid_expire_time(ctx.args[0]))?;
    let allowed =
        ctx.keys.find(key).is_some_and(|old| conditions.allow(old.deadline_ms(), deadline_ms));
    if allowed {
        ctx.expire_at(key, deadline_ms);
    }
    ctx.reply.int(allowed);
    Ok(())
}

fn ttl(ctx: &mut Context, form: TimeForm) -> Result {
    let found = ctx.keys.inspect(ctx.args[1]).map(|record| record.deadline_ms());
    ctx.reply.int(show_deadline(found, form, ctx.keys.now_ms, 500));
    Ok(())
}

fn persist(ctx: &mut Context) -> Result {
    let key = ctx.args[1];
    let had_deadline = ctx.keys.find(key).is_some_and(|record| record.deadline_ms().is_some());
    if had_deadline {
        ctx.keys.set_deadline(key, None);
        ctx.keys.changed(key, Class::GENERIC, "persist");
    }
    ctx.reply.int(had_deadline);
    Ok(())
}
