//! A line of words with quoting, as in an inline command or a config file.
//!
//! `"..."` understands `\n`, `\r`, `\t`, `\b`, `\a` and `\xHH`; `'...'` only `\'`. A closing quote
//! ends the word. In Redis these are `sdssplitargs` and `sdscatrepr`.
//!
//! ```
//! # use redoubt::text::words::{quote, split};
//! assert_eq!(split(br#"SET 'a b' "\x41\n""#).unwrap(), [&b"SET"[..], b"a b", b"A\n"]);
//! assert_eq!(quote(b"A\n\xff"), r#""A\n\xff""#);
//! ```

use std::fmt::Write;

/// Splits a line into words. `None` if a quote is left open or has text straight after it.
pub fn split(mut line: &[u8]) -> Option<Vec<Vec<u8>>> {
    let mut words = Vec::new();
    loop {
        line = line.trim_ascii_start();
        if line.is_empty() {
            return Some(words);
        }
        let ends_plain_text = |byte: &u8| byte.is_ascii_whitespace() || b"\"'".contains(byte);
        let (plain, rest) =
            line.split_at(line.iter().position(ends_plain_text).unwrap_or(line.len()));
        let mut word = plain.to_vec();
        line = match rest {
            [quote @ (b'"' | b'\''), quoted @ ..] => unquote(*quote, quoted, &mut word)?,
            _ => rest,
        };
        if line.first().is_some_and(|byte| !byte.is_ascii_whitespace()) {
            return None;
        }
        words.push(word);
    }
}

/// Appends the text up to the closing `quote`, and returns what follows that.
fn unquote<'a>(quote: u8, mut text: &'a [u8], word: &mut Vec<u8>) -> Option<&'a [u8]> {
    let hex = |digit: &u8| char::from(*digit).to_digit(16);
    loop {
        let (byte, rest) = match (quote, text) {
            (_, []) => return None,
            (_, [byte, rest @ ..]) if *byte == quote => return Some(rest),
            (b'"', [b'\\', b'x', high, low, rest @ ..]) if hex(high).and(hex(low)).is_some() => {
                ((hex(high)? * 16 + hex(low)?) as u8, rest)
            }
            (b'"', [b'\\', letter, rest @ ..]) => {
                let escape = ESCAPES.iter().find(|(name, _)| name == letter);
                (escape.map_or(*letter, |(_, byte)| *byte), rest)
            }
            (_, [b'\\', byte @ b'\'', rest @ ..] | [byte, rest @ ..]) => (*byte, rest),
        };
        word.push(byte);
        text = rest;
    }
}

const ESCAPES: [(u8, u8); 7] = [
    (b'n', b'\n'),
    (b'r', b'\r'),
    (b't', b'\t'),
    (b'b', 8),
    (b'a', 7),
    (b'"', b'"'),
    (b'\\', b'\\'),
];

/// Any bytes as one printable word in double quotes, which [`split`] reads back.
pub fn quote(word: &[u8]) -> String {
    let mut quoted = String::from('"');
    for &byte in word {
        match ESCAPES.iter().find(|(_, escaped)| *escaped == byte) {
            Some((letter, _)) => quoted.extend(['\\', char::from(*letter)]),
            None if (b' '..=b'~').contains(&byte) => quoted.push(char::from(byte)),
            None => _ = write!(quoted, "\\x{byte:02x}"),
        }
    }
    quoted + "\""
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn quotes_group_and_escape() {
        let words = split(b" a\t\"b \\x41\\n\" 'c\\'\\n' \"\"").unwrap();
        assert_eq!(words, [&b"a"[..], b"b A\n", b"c'\\n", b""]);
        assert_eq!(split(b"\"open"), None);
        assert_eq!(split(b"\"a\"b"), None);
    }

    proptest! {
        #[test]
        fn a_quoted_word_reads_back(word: Vec<u8>) {
            prop_assert_eq!(split(quote(&word).as_bytes()), Some(vec![word]));
        }
    }
}
