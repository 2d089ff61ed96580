//! The text of `INFO`: sections of `name:value` lines. Each subsystem writes its own.

use std::fmt::{self, Display, Write};

use super::number::Digits;

/// A float with so many decimals: the text of `{:.N}`, in a fraction of its time.
pub struct Decimals(pub f64, pub u32);

impl Display for Decimals {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match Digits::fixed(self.0, self.1) {
            Some(text) => out.write_str(str::from_utf8(&text).expect("digits are ASCII")),
            None => write!(out, "{:.*}", self.1 as usize, self.0),
        }
    }
}

/// The report so far.
pub struct Info(String);

impl Default for Info {
    fn default() -> Self {
        Self(String::with_capacity(8 << 10))
    }
}

/// A field's name or value. Nearly all are literals and integers, which skip `fmt`'s machinery.
pub trait Text: Display {
    fn append_to(&self, text: &mut String) {
        let _ = write!(text, "{self}");
    }
}

impl Text for fmt::Arguments<'_> {}
impl Text for std::path::Display<'_> {}
impl Text for Decimals {}

impl Text for str {
    fn append_to(&self, text: &mut String) {
        text.push_str(self);
    }
}

impl Text for String {
    fn append_to(&self, text: &mut String) {
        text.push_str(self);
    }
}

impl<T: Text + ?Sized> Text for &T {
    fn append_to(&self, text: &mut String) {
        (**self).append_to(text);
    }
}

macro_rules! integers {
    ($($integer:ty)*) => {$(
        impl Text for $integer {
            fn append_to(&self, text: &mut String) {
                text.push_str(itoa::Buffer::new().format(*self));
            }
        }
    )*};
}
integers!(u8 u16 u32 u64 u128 usize i32 i64);

impl Info {
    pub fn allocated_bytes(&self) -> usize {
        crate::sys::alloc::block_size(self.0.capacity())
    }

    pub fn text(&self) -> &str {
        &self.0
    }

    pub fn section(&mut self, title: &str) {
        let gap = if self.0.is_empty() { "" } else { "\r\n" };
        let _ = write!(self.0, "{gap}# {title}\r\n");
    }

    pub fn field(&mut self, name: impl Text, value: impl Text) {
        name.append_to(&mut self.0);
        self.0.push(':');
        value.append_to(&mut self.0);
        self.0.push_str("\r\n");
    }

    /// A number of bytes, and the same again for people as `name_human`.
    pub fn bytes(&mut self, name: &str, bytes: usize) {
        self.field(name, bytes);
        let power = (bytes.max(1).ilog2() as usize / 10).min(5);
        let scaled = bytes as f64 / (1u64 << (10 * power)) as f64;
        let unit = &"BKMGTP"[power..=power];
        let decimals = if power == 0 { 0 } else { 2 };
        self.field(
            format_args!("{name}_human"),
            format_args!("{}{unit}", Decimals(scaled, decimals)),
        );
    }

    pub fn decimal(&mut self, name: &str, value: f64) {
        self.field(name, Decimals(value, 2));
    }

    pub fn percent(&mut self, name: &str, part: usize, whole: usize) {
        self.field(
            name,
            format_args!("{}%", Decimals(100.0 * part as f64 / whole.max(1) as f64, 2)),
        );
    }

    /// The counters of something that this server never does.
    pub fn zeros(&mut self, names: &str) {
        names.split(' ').for_each(|name| self.0.extend([name, ":0\r\n"]));
    }
}
