//! HyperLogLog: about how many distinct elements there were, within 0.81%, in at most 12 KB.
//!
//! An element's hash picks one of 16,384 *registers*, which keeps the longest run of zero bits seen
//! in the rest of such hashes. Long runs are rare, so they betray many elements. It is a string, in
//! Redis's layout, so any client can write one, and nothing here trusts it.
//!
//! ```text
//! | "HYLL" | form: u8 | 3 unused | cached count: u64, stale if its top bit is set | registers |
//! ```
//!
//! The dense form (0) packs six bits to a register, low bits first. The sparse form (1) is in
//! `sparse.rs`.

mod estimate;
pub mod sparse;

pub use estimate::estimate;

use crate::structures::sds::Sds;

pub const REGISTERS: usize = 1 << INDEX_BITS;
const INDEX_BITS: u32 = 14;
const HEADER: usize = 16;
const FORM: usize = 4;
const DENSE_SIZE: usize = HEADER + REGISTERS * 6 / 8;

/// Every register, one to a byte.
pub type Registers = [u8; REGISTERS];

/// A sparse body that does not describe exactly the registers.
#[derive(Debug, PartialEq)]
pub struct Corrupt;

/// No elements: the header, and one run of 16,384 zeros.
pub const EMPTY: &[u8] = b"HYLL\x01\0\0\0\0\0\0\0\0\0\0\0\x7f\xff";

/// Whether a string has the header. Every other function here requires that.
pub fn is_valid(string: &[u8]) -> bool {
    (string.starts_with(b"HYLL\0") && string.len() == DENSE_SIZE)
        || (string.starts_with(b"HYLL\x01") && string.len() >= HEADER)
}

pub fn is_dense(string: &[u8]) -> bool {
    string[FORM] == 0
}

pub fn cached_count(string: &[u8]) -> Option<u64> {
    let count = u64::from_le_bytes(string[8..HEADER].try_into().expect("eight bytes"));
    (count >> 63 == 0).then_some(count)
}

pub fn cache_count(string: &mut [u8], count: u64) {
    string[8..HEADER].copy_from_slice(&count.to_le_bytes());
}

pub fn forget_count(string: &mut [u8]) {
    string[HEADER - 1] |= 0x80;
}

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

/// Three bytes hold four dense registers.
fn unpack([a, b, c]: [u8; 3]) -> [u8; 4] {
    [0, 6, 12, 18].map(|shift| (u32::from_le_bytes([a, b, c, 0]) >> shift) as u8 & 63)
}

fn pack(four: [u8; 4]) -> [u8; 3] {
    let [a, b, c, _] =
        four.iter().rfold(0, |word, &value| word << 6 | u32::from(value)).to_le_bytes();
    [a, b, c]
}

/// Raises a register to at least `value`, and says whether it rose. A sparse string turns dense
/// when it cannot hold the value, or would grow past `sparse_max_bytes`.
pub fn raise(
    string: &mut Sds,
    (index, value): (usize, u8),
    sparse_max_bytes: usize,
) -> Result<bool, Corrupt> {
    if !is_dense(string) {
        match sparse::raise(string, index, value, sparse_max_bytes)? {
            Some(rose) => return Ok(rose),
            None => make_dense(string)?,
        }
    }
    let packed = &mut string[HEADER..].as_chunks_mut().0[index / 4];
    let mut four = unpack(*packed);
    let rises = value > four[index % 4];
    if rises {
        four[index % 4] = value;
        *packed = pack(four);
    }
    Ok(rises)
}

/// Raises each of `registers` to at least the string's. That is how sets are united.
pub fn merge_into(registers: &mut Registers, string: &[u8]) -> Result<(), Corrupt> {
    if !is_dense(string) {
        return sparse::merge_into(registers, string);
    }
    for (ours, packed) in registers.chunks_mut(4).zip(string[HEADER..].as_chunks().0) {
        ours.iter_mut().zip(unpack(*packed)).for_each(|(ours, theirs)| *ours = theirs.max(*ours));
    }
    Ok(())
}

pub fn registers(string: &[u8]) -> Result<Registers, Corrupt> {
    let mut registers = [0; REGISTERS];
    merge_into(&mut registers, string).map(|()| registers)
}

pub fn make_dense(string: &mut Sds) -> Result<(), Corrupt> {
    let registers = registers(string)?;
    let mut dense = Sds::with_capacity(DENSE_SIZE);
    dense.append(&string[..HEADER]);
    dense[FORM] = 0;
    registers.as_chunks().0.iter().for_each(|four| dense.append(&pack(*four)));
    *string = dense;
    Ok(())
}

/// Counts random elements in both forms, and checks that they agree and are near the truth.
pub fn self_test(sparse_max_bytes: usize) -> Result<(), &'static str> {
    const CORRUPT: &str = "a sound value was taken as corrupt";
    let (mut growing, mut dense) = (Sds::from(EMPTY), Sds::from(EMPTY));
    make_dense(&mut dense).or(Err(CORRUPT))?;
    let (salt, mut model) = (fastrand::u64(..), [0; REGISTERS]);
    for count in 1..=1u64 << 18 {
        let (index, value) = place(&(count ^ salt).to_le_bytes());
        model[index] = value.max(model[index]);
        for string in [&mut growing, &mut dense] {
            raise(string, (index, value), sparse_max_bytes).or(Err(CORRUPT))?;
        }
        if !count.is_power_of_two() {
            continue;
        }
        if registers(&growing) != Ok(model) || registers(&dense) != Ok(model) {
            return Err("the registers are not what was stored");
        }
        // Six standard errors, and a little for elements that share a register early on.
        if estimate(&model).abs_diff(count) > 3 + count / 20 {
            return Err("the estimate is too far off");
        }
    }
    Ok(())
}
