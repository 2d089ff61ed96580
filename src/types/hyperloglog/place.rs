//! From an element to a register and a value.
//!
//! ```text
//! hash:  | 50 bits, whose zeros are counted from the low end | register: 14 bits |
//! ```
//!
//! The value is one more than that count, so each is half as likely as the one below it.

use super::{INDEX_BITS, REGISTERS};

/// MurmurHash64A, with the seed that the format fixes.
fn hash(element: &[u8]) -> u64 {
    const FACTOR: u64 = 0xc6a4_a793_5bd1_e995;
    let fold = |word: u64| word ^ word >> 47;
    let (words, tail) = element.as_chunks();
    let mut state = 0xadc8_3b19 ^ (element.len() as u64).wrapping_mul(FACTOR);
    for word in words {
        let mixed = fold(u64::from_le_bytes(*word).wrapping_mul(FACTOR)).wrapping_mul(FACTOR);
        state = (state ^ mixed).wrapping_mul(FACTOR);
    }
    if !tail.is_empty() {
        let word = tail.iter().rfold(0, |word, &byte| word << 8 | u64::from(byte));
        state = (state ^ word).wrapping_mul(FACTOR);
    }
    fold(fold(state).wrapping_mul(FACTOR))
}

/// The register that an element belongs to, and the value that it offers.
pub fn place(element: &[u8]) -> (usize, u8) {
    let hash = hash(element);
    let zeros = (hash >> INDEX_BITS).trailing_zeros().min(64 - INDEX_BITS);
    (hash as usize % REGISTERS, zeros as u8 + 1)
}
