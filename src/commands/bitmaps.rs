//! A string as an array of bits. Bit 0 is the top bit of the first byte, and past the end all are 0.

use std::ops::Range;

use super::prelude::*;
use crate::structures::record::LONGEST_INLINE;
use crate::structures::sds::Sds;
use crate::sys::vector::Vectors;
use crate::types::Value;
use crate::types::string::bytes_of;

pub const COMMANDS: DataGroup = (
    Group::Bitmap,
    &[
        data("getbit", 3, getbit)
            .flags(&[Flags::READONLY, Flags::FAST])
            .keys(&[KeySpec::at(1, KeyFlags::READ)])
            .doc("key offset", "Returns the bit of a string at an offset.")
            .cost("O(1)"),
        data("setbit", 4, setbit)
            .flags(&[Flags::WRITE, Flags::DENYOOM])
            .keys(&[KeySpec::at(1, KeyFlags::EXCHANGE)])
            .doc(
                "key offset value",
                "Sets or clears a bit of a string, padding with zero bytes to reach it.",
            )
            .cost("O(1), plus any padding"),
        data("bitcount", -2, bitcount)
            .flags(&[Flags::READONLY])
            .keys(&[KeySpec::at(1, KeyFlags::READ)])
            .doc("key [start end [BYTE|BIT]]", "Counts the set bits in a string.")
            .cost("O(N) for N bytes"),
        data("bitpos", -3, bitpos)
            .flags(&[Flags::READONLY])
            .keys(&[KeySpec::at(1, KeyFlags::READ)])
            .doc(
                "key bit [start [end [BYTE|BIT]]]",
                "Returns the position of the first set or clear bit in a string.",
            )
            .cost("O(N) for N bytes"),
        data("bitop", -4, bitop)
            .flags(&[Flags::WRITE, Flags::DENYOOM])
            .keys(&[KeySpec::at(2, KeyFlags::REPLACE), KeySpec::from(3, KeyFlags::READ)])
            .doc(
                "AND|OR|XOR|NOT|DIFF|DIFF1|ANDOR|ONE destkey key [key ...]",
                "Stores the bitwise AND, OR, XOR or NOT of strings at a key.",
            )
            .cost("O(K * N) for K keys, N bytes in the longest"),
    ],
);

/// An offset of `arg` times `unit` bits, within the longest string allowed.
pub(super) fn bit_offset(ctx: &Context, arg: &[u8], unit: usize) -> Result<usize> {
    let allowed = |offset: &usize| match ctx.caller {
        Caller::Replay => isize::try_from(*offset).is_ok(),
        _ => offset / 8 < ctx.config.proto_max_bulk_len,
    };
    let offset = arg.count().ok().and_then(|count| count.checked_mul(unit)).filter(allowed);
    offset.ok_or(Error::fixed("ERR bit offset is not an integer or out of range"))
}

pub(super) fn read_bit(bytes: &[u8], offset: usize) -> bool {
    bytes.get(offset / 8).is_some_and(|byte| byte & (0x80 >> (offset % 8)) != 0)
}

pub(super) fn write_bit(bytes: &mut [u8], offset: usize, bit: bool) {
    let (byte, mask) = (&mut bytes[offset / 8], 0x80 >> (offset % 8));
    *byte = if bit { *byte | mask } else { *byte & !mask };
}

fn getbit(ctx: &mut Context) -> Result {
    let offset = bit_offset(ctx, ctx.args[2], 1)?;
    ctx.reply.int(read_bit(&bytes_of(ctx.keys.get_string(ctx.args[1])?), offset));
    Ok(())
}

fn setbit(ctx: &mut Context) -> Result {
    let key = ctx.args[1];
    let offset = bit_offset(ctx, ctx.args[2], 1)?;
    let bit = ctx.args[3].int_or(0..=1, "bit is not an integer or out of range")? == 1;
    let string = ctx.keys.edit_string(key)?;
    let old_bit = read_bit(string, offset);
    let grows = offset / 8 >= string.len();
    if grows {
        string.resize(offset / 8 + 1);
    }
    write_bit(string, offset, bit);
    if grows || bit != old_bit {
        ctx.keys.changed(key, Class::STRING, "setbit");
    }
    ctx.reply.int(old_bit);
    Ok(())
}

/// `start end [BYTE|BIT]`. Both ends are included, and count from the back if negative.
struct Span {
    start: i64,
    end: i64,
    unit_bits: usize,
}

impl Span {
    fn parse(args: Args) -> Result<Self> {
        if args.len() > 3 {
            return Err(Error::SYNTAX);
        }
        let index = |at: usize, default| args.get(at).map_or(Ok(default), |arg| arg.int());
        let (start, end) = (index(0, 0)?, index(1, -1)?);
        match args.get(2).map(|unit| unit.keyword()).as_deref() {
            None | Some("BYTE") => Ok(Self { start, end, unit_bits: 8 }),
            Some("BIT") => Ok(Self { start, end, unit_bits: 1 }),
            Some(_) => Err(Error::SYNTAX),
        }
    }

    fn bits(&self, bytes: &[u8]) -> Range<usize> {
        let len = bytes.len() * 8 / self.unit_bits;
        let place =
            |index: i64| if index < 0 { (index + len as i64).max(0) } else { index } as usize;
        let end = (place(self.end) + 1).min(len);
        place(self.start).min(end) * self.unit_bits..end * self.unit_bits
    }
}

/// Splits bits into those before the first whole byte, the whole bytes, and those after.
fn split_at_bytes(bytes: &[u8], bits: Range<usize>) -> (Range<usize>, &[u8], Range<usize>) {
    let start = bits.start.next_multiple_of(8).min(bits.end);
    let whole = &bytes[start / 8..bits.end / 8];
    (bits.start..start, whole, start + 8 * whole.len()..bits.end)
}

fn bitcount(ctx: &mut Context) -> Result {
    if ctx.args.len() == 3 {
        return Err(Error::SYNTAX);
    }
    let span = Span::parse(&ctx.args[2..])?;
    let bytes = bytes_of(ctx.keys.get_string(ctx.args[1])?);
    let is_backwards = span.end < span.start && span.start < 0;
    let (head, whole, tail) =
        split_at_bytes(&bytes, if is_backwards { 0..0 } else { span.bits(&bytes) });
    let at_ends = head.chain(tail).filter(|&offset| read_bit(&bytes, offset)).count();
    ctx.reply.int(Vectors::best().count_ones(whole) + at_ends);
    Ok(())
}

fn bitpos(ctx: &mut Context) -> Result {
    let wanted = match ctx.args[2].int()? {
        bit @ (0 | 1) => bit == 1,
        _ => return Err(Error::new("The bit argument must be 1 or 0.")),
    };
    // Of a bad unit and a bad end, Redis reports the unit.
    if let [start, _, unit] = ctx.args[3..] {
        Span::parse(&[start, b"0", unit])?;
    }
    let span = Span::parse(&ctx.args[3..])?;
    let Some(bytes) = ctx.keys.get_string(ctx.args[1])?.map(Element::text) else {
        ctx.reply.int(if wanted { -1 } else { 0 });
        return Ok(());
    };
    let bits = span.bits(&bytes);
    let (head, whole, _) = split_at_bytes(&bytes, bits.clone());
    let skipped = Vectors::best().run_length(whole, if wanted { 0 } else { 0xff });
    let mut candidates = head.clone().chain(head.end + 8 * skipped..bits.end);
    let found = candidates.find(|&offset| read_bit(&bytes, offset) == wanted);
    // With no end given, the zeros past the string count too.
    let past_end = (!wanted && ctx.args.len() < 5 && !bits.is_empty()).then_some(bits.end);
    ctx.reply.int(found.or(past_end).map_or(-1, |offset| offset as i64));
    Ok(())
}

/// Appends the result for these sources to an empty string.
type Operation = fn(&mut Sds, &[&[u8]]);

/// Combines each source in turn with the first.
fn reduce(result: &mut Sds, sources: &[&[u8]], operation: impl Fn(u8, u8) -> u8) {
    let step = |total, _, byte| (operation(total, byte), 0);
    Vectors::best().fold_sources(sources, step, |total, _| total, |piece| result.append(piece));
}

/// Combines the first source with the union of the rest.
fn against_rest(result: &mut Sds, sources: &[&[u8]], operation: impl Fn(u8, u8) -> u8) {
    let step = |first, rest, byte| (first, rest | byte);
    Vectors::best().fold_sources(sources, step, operation, |piece| result.append(piece));
}

/// The bits that any source has, less those that several have.
fn in_one_only(result: &mut Sds, sources: &[&[u8]]) {
    let step = |any, several, byte| (any | byte, several | any & byte);
    let finish = |any: u8, several: u8| any & !several;
    Vectors::best().fold_sources(sources, step, finish, |piece| result.append(piece));
}

fn bitop(ctx: &mut Context) -> Result {
    let (name, destination, sources) = (ctx.args[1].keyword(), ctx.args[2], &ctx.args[3..]);
    let operation: Operation = match (&*name, sources.len()) {
        ("AND", _) => |result, sources| reduce(result, sources, |a, b| a & b),
        ("OR", _) => |result, sources| reduce(result, sources, |a, b| a | b),
        ("XOR", _) => |result, sources| reduce(result, sources, |a, b| a ^ b),
        ("NOT", 1) => |result, sources| against_rest(result, sources, |first, _| !first),
        ("NOT", _) => return Err(Error::new("BITOP NOT must be called with a single source key.")),
        (name @ ("DIFF" | "DIFF1" | "ANDOR"), 1) => {
            return Err(Error::new(format_args!(
                "BITOP {name} must be called with at least two source keys."
            )));
        }
        ("DIFF", _) => |result, sources| against_rest(result, sources, |first, rest| first & !rest),
        ("DIFF1", _) => {
            |result, sources| against_rest(result, sources, |first, rest| rest & !first)
        }
        ("ANDOR", _) => |result, sources| against_rest(result, sources, |first, rest| first & rest),
        ("ONE", _) => in_one_only,
        _ => return Err(Error::SYNTAX),
    };
    let mut len = 0;
    for key in sources {
        len = len.max(bytes_of(ctx.keys.get_string(key)?).len());
    }
    let string = |key| bytes_of(ctx.keys.lookup_again(key).and_then(|record| record.string()));
    let strings: Vec<_> = sources.iter().copied().map(string).collect();
    let mut result = Sds::with_capacity(len);
    operation(&mut result, &strings.iter().map(|string| &**string).collect::<Vec<_>>());

    // Older servers lack the other operations, so those are logged as their result.
    let is_old = matches!(&*name, "AND" | "OR" | "XOR" | "NOT");
    if len > 0 {
        let logged = (!is_old && ctx.is_logged()).then(|| result.clone());
        // A long result is moved. A short one is copied, since it may fit in the key's record.
        if len > LONGEST_INLINE {
            ctx.keys.set(destination, Value::String(result));
        } else {
            ctx.keys.set_string(destination, Element::Bytes(&result), Deadline::Clear);
        }
        ctx.keys.changed(destination, Class::STRING, "set");
        if let Some(result) = logged {
            ctx.emit(&[b"SET", destination, &result]);
        }
    } else if is_old {
        ctx.keys.discard(destination);
    } else {
        ctx.discard(destination);
    }
    ctx.reply.int(len);
    Ok(())
}
