//! One node of a quicklist, and how full it may be.

use std::borrow::Cow;
use std::ops::{ControlFlow, Range};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::End;
use crate::structures::element::Element;
use crate::structures::lzf;
use crate::structures::ziplist::{SAFE_BYTES, Ziplist};

/// The most that a ziplist adds to an element's own bytes.
const ENTRY_OVERHEAD: usize = 10;
/// Compression must save this much to be worth undoing at each visit.
const LEAST_SAVING: usize = 8;

static PLAIN_BYTES: AtomicUsize = AtomicUsize::new(SAFE_BYTES);

/// Lowers the size from which an element is kept outside any ziplist, so that such nodes can be
/// tried without gigabytes. Zero puts it back.
pub fn set_plain_threshold(bytes: usize) {
    PLAIN_BYTES.store(if bytes == 0 { SAFE_BYTES } else { bytes.min(SAFE_BYTES) }, Relaxed);
}

/// The shape that the settings give a quicklist.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    node_elements: usize,
    node_bytes: usize,
    /// How many nodes at each end stay uncompressed. Zero means all do.
    pub(super) depth: usize,
    /// An element of this size is kept outside any ziplist.
    pub(super) plain_bytes: usize,
}

impl Limits {
    /// A positive `fill` counts elements; -1 to -5 stand for 4 KB to 64 KB.
    #[inline]
    pub fn new(fill: i32, depth: usize) -> Self {
        let (node_elements, node_bytes) = match fill {
            0.. => (fill.max(1) as usize, 8192),
            _ => (usize::MAX, 2048 << fill.unsigned_abs().min(5)),
        };
        Self { node_elements, node_bytes, depth, plain_bytes: PLAIN_BYTES.load(Relaxed) }
    }

    #[inline]
    pub fn allows(&self, elements: usize, bytes: usize) -> bool {
        elements <= self.node_elements && bytes <= self.node_bytes
    }

    /// Whether `list` can take `element` in addition to what it has, less `replaced` elements.
    #[inline]
    pub fn has_room(&self, list: &Ziplist, element: &[u8], replaced: usize) -> bool {
        let bytes = list.as_bytes().len() + element.len() + ENTRY_OVERHEAD;
        self.allows(list.len() + 1 - replaced, bytes) && element.len() < self.plain_bytes
    }
}

#[derive(Clone)]
pub enum Node {
    Packed(Ziplist),
    /// A ziplist of `len` elements and `size` bytes.
    Compressed {
        lzf: Box<[u8]>,
        len: u32,
        size: u32,
    },
    /// One element, too large for a ziplist.
    Plain(Box<[u8]>),
}

/// Visits some of a ziplist's elements, starting from one end of `range`.
#[inline]
pub fn visit_ziplist(
    list: &Ziplist,
    range: Range<usize>,
    from: End,
    visit: impl FnMut(Element) -> ControlFlow<()>,
) -> ControlFlow<()> {
    match from {
        End::Front => {
            list.between(list.seek(range.start), list.end()).take(range.len()).try_for_each(visit)
        }
        End::Back => list
            .between(list.start(), list.seek(range.end))
            .rev()
            .take(range.len())
            .try_for_each(visit),
    }
}

impl Node {
    pub(super) fn of(element: &[u8], limits: &Limits) -> Self {
        if element.len() >= limits.plain_bytes {
            Self::Plain(element.into())
        } else {
            Self::Packed([Element::Bytes(element)].into_iter().collect())
        }
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        match self {
            Self::Packed(list) => list.len(),
            Self::Compressed { len, .. } => *len as usize,
            Self::Plain(_) => 1,
        }
    }

    /// The size of its ziplist, if it has one.
    pub(super) fn packed_size(&self) -> Option<usize> {
        match self {
            Self::Packed(list) => Some(list.as_bytes().len()),
            Self::Compressed { size, .. } => Some(*size as usize),
            Self::Plain(_) => None,
        }
    }

    pub(super) fn stored_size(&self) -> usize {
        match self {
            Self::Packed(list) => list.as_bytes().len(),
            Self::Compressed { lzf: bytes, .. } | Self::Plain(bytes) => bytes.len(),
        }
    }

    /// The ziplist, as a copy if it is compressed; or the plain element.
    #[inline]
    pub fn read(&self) -> Result<Cow<'_, Ziplist>, &[u8]> {
        match self {
            Self::Packed(list) => Ok(Cow::Borrowed(list)),
            Self::Compressed { lzf, size, .. } => {
                let mut bytes = Vec::new();
                lzf::decompress(lzf, *size as usize, &mut bytes).expect("we compressed it");
                Ok(Cow::Owned(Ziplist::from_bytes(&bytes).expect("it was a ziplist")))
            }
            Self::Plain(element) => Err(element),
        }
    }

    /// The ziplist, to be changed. It stays uncompressed afterwards.
    #[inline]
    pub(super) fn open(&mut self) -> Option<&mut Ziplist> {
        if let Self::Compressed { .. } = self {
            *self = Self::Packed(self.read().ok()?.into_owned());
        }
        if let Self::Packed(list) = self { Some(list) } else { None }
    }

    pub(super) fn compress(&mut self) {
        let mut lzf = Vec::new();
        if let Self::Packed(list) = self
            && lzf::compress(list.as_bytes(), LEAST_SAVING, &mut lzf)
        {
            let (len, size) = (list.len() as u32, list.as_bytes().len() as u32);
            *self = Self::Compressed { lzf: lzf[..].into(), len, size };
        }
    }
}
