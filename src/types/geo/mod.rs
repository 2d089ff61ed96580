//! Places on the Earth, kept as the scores of a sorted set.
//!
//! Longitude and latitude are each cut into 2^26 steps, and their bits are interleaved into a
//! 52-bit *geohash*, which a float holds exactly:
//!
//! ```text
//! longitude  x25     x24     ...  x0
//! latitude       y25     y24     ...  y0
//! ```
//!
//! Places whose hashes start alike lie in one cell of a coarser grid, so a cell is one range of
//! scores. `area.rs` finds the cells that cover a search.
//! Scores are the same as Redis's (`geohash.c`), since files and clients see them.
//!
//! ```
//! # use redoubt::types::geo::Point;
//! // Longitude 100 is in the last quarter of its range (11), and latitude -30 in the second (01).
//! let point = Point { longitude: 100.0, latitude: -30.0 };
//! assert_eq!(point.to_score() as u64 >> 48, 0b10_11);
//! // A score names a cell of under a metre, not the point itself.
//! assert!(Point::from_score(point.to_score()).metres_to(point) < 0.5);
//! ```

mod area;

pub use area::{Area, Shape};

const BITS: u32 = 26;
const MAX_LONGITUDE: f64 = 180.0;
/// Where the square Web Mercator map ends.
const MAX_LATITUDE: f64 = 85.051_128_78;
const EARTH_RADIUS_M: f64 = 6_372_797.560_856;

/// In degrees.
#[derive(Clone, Copy, Default)]
pub struct Point {
    pub longitude: f64,
    pub latitude: f64,
}

/// Which of 2^`bits` equal steps from `-max` to `max` holds `degrees`.
fn step_of(degrees: f64, max: f64, bits: u32) -> u32 {
    ((degrees + max) / (2.0 * max) * f64::from(1 << bits)) as u32
}

/// Where a step starts.
fn edge_of(step: f64, max: f64, bits: u32) -> f64 {
    -max + step / f64::from(1 << bits) * (2.0 * max)
}

/// The masks that spread 32 bits over the even places of 64, halving the distance each time.
const SPREAD: [u64; 6] = [
    0x0000_0000_ffff_ffff,
    0x0000_ffff_0000_ffff,
    0x00ff_00ff_00ff_00ff,
    0x0f0f_0f0f_0f0f_0f0f,
    0x3333_3333_3333_3333,
    0x5555_5555_5555_5555,
];

/// `x` in the odd bits, and `y` in the even.
fn interleave(x: u32, y: u32) -> u64 {
    let spread = |bits| (1..6).fold(bits, |bits: u64, at| (bits | bits << (32 >> at)) & SPREAD[at]);
    spread(x.into()) << 1 | spread(y.into())
}

fn even_bits(hash: u64) -> u32 {
    (1..6).rfold(hash & SPREAD[5], |bits, at| (bits | bits >> (32 >> at)) & SPREAD[at - 1]) as u32
}

impl Point {
    pub fn is_on_the_map(self) -> bool {
        self.longitude.abs() <= MAX_LONGITUDE && self.latitude.abs() <= MAX_LATITUDE
    }

    fn hash(self, max_latitude: f64) -> u64 {
        let x = step_of(self.longitude, MAX_LONGITUDE, BITS);
        interleave(x, step_of(self.latitude, max_latitude, BITS))
    }

    pub fn to_score(self) -> f64 {
        self.hash(MAX_LATITUDE) as f64
    }

    /// The middle of the cell that a score names.
    pub fn from_score(score: f64) -> Self {
        let middle = |hash, max: f64| {
            let step = f64::from(even_bits(hash));
            ((edge_of(step, max, BITS) + edge_of(step + 1.0, max, BITS)) / 2.0).clamp(-max, max)
        };
        let hash = score as u64;
        Self { longitude: middle(hash >> 1, MAX_LONGITUDE), latitude: middle(hash, MAX_LATITUDE) }
    }

    /// The standard geohash, whose latitudes reach the poles. Its last letter is always `0`.
    pub fn to_text(self) -> [u8; 11] {
        const LETTERS: &[u8] = b"0123456789bcdefghjkmnpqrstuvwxyz";
        let fifty_bits = self.hash(90.0) >> 2;
        std::array::from_fn(|at| LETTERS[(fifty_bits << 5 >> (50 - 5 * at)) as usize & 31])
    }

    /// Along the surface, by the haversine formula.
    pub fn metres_to(self, other: Self) -> f64 {
        let (from, to) = (self.latitude.to_radians(), other.latitude.to_radians());
        let across = ((other.longitude.to_radians() - self.longitude.to_radians()) / 2.0).sin();
        if across == 0.0 {
            return EARTH_RADIUS_M * (to - from).abs();
        }
        let along = ((to - from) / 2.0).sin();
        let haversine = along * along + from.cos() * to.cos() * across * across;
        2.0 * EARTH_RADIUS_M * haversine.min(1.0).sqrt().asin()
    }
}
