//! Every instruction set that this CPU has is held equal to a model that goes bit by bit or byte
//! by byte. A failure prints its seed.

use proptest::prelude::*;

use super::Vectors;

fn random_bytes(seed: u64, len: usize, greatest: u8) -> Vec<u8> {
    let mut random = fastrand::Rng::with_seed(seed);
    (0..len).map(|_| random.u8(..=greatest)).collect()
}

fn packed_bit_by_bit(values: &[u8]) -> Vec<u8> {
    let mut packed = vec![0; values.len() * 6 / 8];
    for bit in 0..6 * values.len() {
        packed[bit / 8] |= (values[bit / 6] >> (bit % 6) & 1) << (bit % 8);
    }
    packed
}

proptest! {
    #[test]
    fn ones_are_counted_at_any_alignment(seed: u64, skip in 0..64usize, len in 0..2000usize) {
        let bytes = &random_bytes(seed, skip + len, 255)[skip..];
        let ones = (0..8 * len).filter(|bit| bytes[bit / 8] >> (bit % 8) & 1 == 1).count();
        for vectors in Vectors::available() {
            prop_assert_eq!(vectors.count_ones(bytes), ones, "{:?}", vectors);
        }
    }

    #[test]
    fn a_run_ends_at_the_first_other_byte(
        byte: u8, bit in 0..8u8, skip in 0..64usize, run in 0..2000usize, after in 0..600usize,
    ) {
        let mut bytes = vec![byte; skip + run + after];
        for vectors in Vectors::available() {
            prop_assert_eq!(vectors.run_length(&bytes[skip..], byte), run + after, "{:?}", vectors);
        }
        bytes.insert(skip + run, byte ^ (1u8 << bit));
        for vectors in Vectors::available() {
            prop_assert_eq!(vectors.run_length(&bytes[skip..], byte), run, "{:?}", vectors);
        }
    }

    #[test]
    fn a_short_source_combines_as_zeros(seed: u64, len in 0..600usize, more in 0..300usize) {
        let source = random_bytes(seed, len, 255);
        let start = random_bytes(!seed, len + more, 255);
        let model: Vec<_> = (0..len + more).map(|at| !start[at] ^ source.get(at).unwrap_or(&0)).collect();
        for vectors in Vectors::available() {
            let mut result = start.clone();
            vectors.combine(&mut result, &source, |ours, theirs| !ours ^ theirs);
            prop_assert_eq!(&result, &model, "{:?}", vectors);
        }
    }

    #[test]
    fn folding_sources_of_unequal_lengths_finds_the_bits_of_exactly_one(seed: u64, lens: [u8; 4]) {
        let sources = lens.map(|len| random_bytes(seed ^ u64::from(len), 3 * usize::from(len), 255));
        let sources = sources.each_ref().map(|source| &source[..]);
        let bit = |at: usize, bit: u8| {
            let holders = sources.iter().filter(|source| source.get(at).is_some_and(|byte| byte >> bit & 1 == 1));
            u8::from(holders.count() == 1) << bit
        };
        let len = sources.iter().map(|source| source.len()).max().unwrap();
        let model: Vec<u8> = (0..len).map(|at| (0..8).map(|number| bit(at, number)).sum()).collect();
        for vectors in Vectors::available() {
            let mut result = Vec::new();
            let step = |any, several, byte| (any | byte, several | any & byte);
            vectors.fold_sources(&sources, step, |any, several| any & !several, |piece| result.extend_from_slice(piece));
            prop_assert_eq!(&result, &model, "{:?}", vectors);
        }
    }

    #[test]
    fn six_bit_values_are_packed_and_raised(seed: u64, fours in 0..100usize) {
        let theirs = random_bytes(seed, 4 * fours, 63);
        let ours = random_bytes(!seed, 4 * fours, 63);
        let greater: Vec<_> = ours.iter().zip(&theirs).map(|(a, b)| *a.max(b)).collect();
        for vectors in Vectors::available() {
            let mut packed = vec![0xff; 3 * fours];
            vectors.pack(&theirs, &mut packed);
            prop_assert_eq!(&packed, &packed_bit_by_bit(&theirs), "{:?}", vectors);
            let mut raised = ours.clone();
            vectors.raise_to_packed(&mut raised, &packed);
            prop_assert_eq!(&raised, &greater, "{:?}", vectors);
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(32))]

    #[test]
    fn a_histogram_counts_each_value(seed: u64, len in 0..20_000usize, greatest in 0..64u8) {
        for values in [random_bytes(seed, len, greatest), vec![greatest; len]] {
            let mut model = [0; 64];
            values.iter().for_each(|value| model[usize::from(*value)] += 1);
            for vectors in Vectors::available() {
                prop_assert_eq!(vectors.histogram(&values), model, "{:?}", vectors);
            }
        }
    }
}
