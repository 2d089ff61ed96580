//! The dense form: six bits to a register, low bits first, so that three bytes hold four.
//!
//! ```text
//! | bbaaaaaa | ccccbbbb | ddddddcc |
//! ```
//!
//! ```
//! # use redoubt::{structures::sds::Sds, types::hyperloglog as hll};
//! let mut string = Sds::from(hll::EMPTY);
//! hll::make_dense(&mut string).unwrap();
//! hll::raise(&mut string, (0, 0b000011), 0).unwrap();
//! hll::raise(&mut string, (1, 0b000110), 0).unwrap();
//! assert_eq!(string[16..19], [0b10_000011, 0b0000_0001, 0]);
//! ```

use super::Registers;
use crate::structures::sds::Sds;

fn unpack([a, b, c]: [u8; 3]) -> [u8; 4] {
    [0, 6, 12, 18].map(|shift| (u32::from_le_bytes([a, b, c, 0]) >> shift) as u8 & 63)
}

fn pack(four: [u8; 4]) -> [u8; 3] {
    let [a, b, c, _] =
        four.iter().rfold(0, |word, &value| word << 6 | u32::from(value)).to_le_bytes();
    [a, b, c]
}

/// Whether the register rose.
pub(super) fn raise(body: &mut [u8], index: usize, value: u8) -> bool {
    let packed = &mut body.as_chunks_mut().0[index / 4];
    let mut four = unpack(*packed);
    let rises = value > four[index % 4];
    if rises {
        four[index % 4] = value;
        *packed = pack(four);
    }
    rises
}

pub(super) fn merge_into(registers: &mut Registers, body: &[u8]) {
    for (ours, packed) in registers.chunks_mut(4).zip(body.as_chunks().0) {
        ours.iter_mut().zip(unpack(*packed)).for_each(|(ours, theirs)| *ours = theirs.max(*ours));
    }
}

pub(super) fn append(string: &mut Sds, registers: &Registers) {
    registers.as_chunks().0.iter().for_each(|four| string.append(&pack(*four)));
}
