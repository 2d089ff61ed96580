//! The loops of the bitmap commands.

use super::Vectors;
use crate::sys::cpu::prefetch;

impl Vectors {
    pub fn count_ones(self, bytes: &[u8]) -> usize {
        let (head, aligned) = split_at_cache_line(bytes);
        let (words, tail) = aligned.as_chunks();
        let in_words = self.run(
            #[inline(always)]
            || {
                let mut count = 0;
                for word in words {
                    count += u64::from_ne_bytes(*word).count_ones() as usize;
                }
                count
            },
        );
        in_words + head.iter().chain(tail).map(|byte| byte.count_ones() as usize).sum::<usize>()
    }

    /// How many bytes at the start are equal to `byte`.
    pub fn run_length(self, bytes: &[u8], byte: u8) -> usize {
        /// A loop that may stop at any byte is not vectorised, so this many are tested at once.
        const BLOCK: usize = 512;
        let one_by_one = |bytes: &[u8]| bytes.iter().take_while(|each| **each == byte).count();
        let (head, aligned) = split_at_cache_line(bytes);
        if one_by_one(head) < head.len() {
            return one_by_one(head);
        }
        let pattern = u64::from_ne_bytes([byte; 8]);
        let mut len = self.run(
            #[inline(always)]
            || {
                let mut len = 0;
                for block in aligned.as_chunks::<BLOCK>().0 {
                    let mut differences = 0;
                    for word in block.as_chunks().0 {
                        differences |= u64::from_ne_bytes(*word) ^ pattern;
                    }
                    if differences != 0 {
                        break;
                    }
                    len += BLOCK;
                }
                len
            },
        );
        let words = aligned[len..].as_chunks().0.iter();
        len += 8 * words.take_while(|word| **word == [byte; 8]).count();
        head.len() + len + one_by_one(&aligned[len..])
    }

    /// Replaces each byte of `result` with `operation` of it and the byte of `source`. A shorter
    /// source counts as padded with zeros.
    pub fn combine(self, result: &mut [u8], source: &[u8], operation: impl Fn(u8, u8) -> u8) {
        let (shared, rest) = result.split_at_mut(source.len());
        self.run(
            #[inline(always)]
            move || {
                for (byte, other) in shared.iter_mut().zip(source) {
                    *byte = operation(*byte, *other);
                }
                for byte in rest {
                    *byte = operation(*byte, 0);
                }
            },
        );
    }

    /// Gives `emit` a result as long as the longest source, piece by piece, in one pass over memory.
    /// A shorter source counts as padded with zeros.
    ///
    /// Each byte of the result comes from two bytes of state, which start as the first source's byte
    /// and zero. `step` folds in the byte of each other source, and `finish` makes the two into one.
    pub fn fold_sources(
        self,
        sources: &[&[u8]],
        step: impl Fn(u8, u8, u8) -> (u8, u8),
        finish: impl Fn(u8, u8) -> u8,
        mut emit: impl FnMut(&[u8]),
    ) {
        let len = sources.iter().map(|source| source.len()).max().unwrap_or(0);
        self.run(
            #[inline(always)]
            move || {
                for index in 0..len / STRIP {
                    emit(&fold_strip(sources, index * STRIP, &step, &finish));
                }
                if !len.is_multiple_of(STRIP) {
                    emit(&fold_strip(sources, len / STRIP * STRIP, &step, &finish)[..len % STRIP]);
                }
            },
        );
    }
}

/// So few bytes that two sets of them stay in registers while every source is read.
const STRIP: usize = 128;
/// How far ahead a source is fetched. The CPU's own guess stops at the end of each page.
const AHEAD: usize = 1024;

#[inline(always)]
fn fold_strip(
    sources: &[&[u8]],
    start: usize,
    step: impl Fn(u8, u8, u8) -> (u8, u8),
    finish: impl Fn(u8, u8) -> u8,
) -> [u8; STRIP] {
    let mut padded = None;
    let mut left = *strip_at(sources[0], start, &mut padded);
    let mut right = [0; STRIP];
    for source in &sources[1..] {
        let strip = strip_at(source, start, &mut padded);
        for at in 0..STRIP {
            (left[at], right[at]) = step(left[at], right[at], strip[at]);
        }
    }
    for at in 0..STRIP {
        left[at] = finish(left[at], right[at]);
    }
    left
}

#[inline(always)]
fn strip_at<'a>(
    source: &'a [u8],
    start: usize,
    padded: &'a mut Option<[u8; STRIP]>,
) -> &'a [u8; STRIP] {
    let rest = source.get(start..).unwrap_or_default();
    if let Some(whole) = rest.first_chunk() {
        for line in (0..STRIP).step_by(64) {
            prefetch(rest.as_ptr().wrapping_add(AHEAD + line));
        }
        return whole;
    }
    let padded = padded.insert([0; STRIP]);
    padded[..rest.len()].copy_from_slice(rest);
    padded
}

/// A vector that straddles two cache lines takes two loads, so long loops start on a boundary.
fn split_at_cache_line(bytes: &[u8]) -> (&[u8], &[u8]) {
    bytes.split_at(bytes.as_ptr().align_offset(64).min(bytes.len()))
}
