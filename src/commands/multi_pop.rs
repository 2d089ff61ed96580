//! The arguments that `LMPOP`, `ZMPOP` and their blocking forms share.

use super::prelude::*;

pub struct MultiPop<'a, End> {
    pub keys: Args<'a>,
    pub end: End,
    pub count: usize,
}

impl<'a, End> MultiPop<'a, End> {
    /// Parses `numkeys key [key ...] end [COUNT count]`.
    pub fn parse(args: Args<'a>, parse_end: impl Fn(&[u8]) -> Result<End>) -> Result<Self> {
        let key_count = args[0].int_or(1..=i64::MAX, "numkeys should be greater than 0")?;
        let (keys, rest) = args[1..].split_at_checked(key_count as usize).ok_or(Error::SYNTAX)?;
        let mut options = Options::new(rest);
        let end = parse_end(options.value()?)?;
        let mut count = 1;
        if options.take("COUNT") {
            count = options.value()?.int_or(1..=i64::MAX, "count should be greater than 0")?;
        }
        options.end()?;
        Ok(Self { keys, end, count: count as usize })
    }
}
