//! The types that a key can hold. Each picks the structure that suits its size, and converts as it
//! grows; commands never see which.
//!
//! Redis wraps every value in an `robj`, whose type and encoding are numbers beside an untyped
//! pointer. Here each is an enum: [`Value`] for the type, and within it [`List`], [`Hash`](enum@Hash)
//! and the rest for the encoding. Only a large string, which replies may share, has a reference count.
//!
//! A type knows nothing of keys, clients or the time. [`geo`] and [`hyperloglog`] are not types of
//! their own, but ways to read a sorted set and a string.

pub mod array;
pub mod bloom;
pub mod geo;
pub mod hash;
pub mod hyperloglog;
pub mod json;
pub mod list;
mod relocate;
pub mod set;
pub mod sorted_set;
pub mod stream;
pub mod string;

pub use array::Array;
pub use bloom::Bloom;
pub use hash::Hash;
pub use json::Json;
pub use list::List;
pub use set::Set;
pub use sorted_set::SortedSet;
pub use stream::Stream;

use crate::structures::dict::Round;
use crate::structures::record::{self, Payload};
use crate::structures::relocate::{Cursor, Mover, Progress, Relocate};
use crate::structures::sds::Sds;
use crate::structures::slim_box::SlimBox;

/// A key with its deadline and its value.
pub type Record = record::Record<Value>;

/// Declares the types beside the string: for each, what a [`Value`] holds and what `TYPE` calls it.
macro_rules! types {
    ($($name:ident($held:ty) = $text:literal;)*) => {
        /// A value that does not lie inline in its [`Record`]: anything but a short string.
        #[derive(Clone)]
        pub enum Value {
            String(Sds),
            $($name($held),)*
        }

        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        pub enum Type {
            String,
            $($name,)*
        }

        impl Type {
            /// As `TYPE` says it.
            pub const fn name(self) -> &'static str {
                match self {
                    Self::String => "string",
                    $(Self::$name => $text,)*
                }
            }
        }

        relocate::by_variant!(Value: String $(| $name)*;);

        $(impl Variant for $name {
            fn of(value: &Value) -> Option<&Self> {
                if let Value::$name(inner) = value { Some(inner) } else { None }
            }

            fn of_mut(value: &mut Value) -> Option<&mut Self> {
                if let Value::$name(inner) = value { Some(inner) } else { None }
            }
        }

        impl From<$name> for Value {
            fn from(inner: $name) -> Self {
                Self::$name(inner.into())
            }
        })*

        impl Value {
            pub fn kind(&self) -> Type {
                match self {
                    Self::String(_) => Type::String,
                    $(Self::$name(_) => Type::$name,)*
                }
            }

            /// `None` for a string.
            pub fn collection(&self) -> Option<&dyn Collection> {
                match self {
                    Self::String(_) => None,
                    $(Self::$name(_) => Some($name::of(self)?),)*
                }
            }
        }
    };
}

types! {
    List(List) = "list";
    Hash(Hash) = "hash";
    Set(Set) = "set";
    SortedSet(SortedSet) = "zset";
    Stream(SlimBox<Stream>) = "stream";
    Array(SlimBox<Array>) = "array";
    Json(SlimBox<Json>) = "ReJSON-RL";
    Bloom(SlimBox<Bloom>) = "MBbloom--";
}

const _: () = assert!(size_of::<Value>() <= 10, "every collection's key pays for this");

/// What every type but the string can tell of itself.
pub trait Collection {
    fn len(&self) -> usize;

    fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Whether a key may hold it empty. Most are deleted with their last element.
    fn may_be_empty(&self) -> bool {
        false
    }

    /// As `OBJECT ENCODING` says it.
    fn encoding(&self) -> &'static str;

    /// Roughly how many blocks it takes, and so how long it takes to free.
    fn allocations(&self) -> usize;

    /// The memory that it points to, estimated from at most `samples` of its elements.
    fn allocated_bytes(&self, samples: usize) -> usize;
}

/// The sum of `len` sizes, estimated from the first `samples` of them.
fn estimate_total(sizes: impl Iterator<Item = usize>, len: usize, samples: usize) -> usize {
    let samples = samples.min(len).max(1);
    sizes.take(samples).sum::<usize>() * len / samples
}

/// A collection that is one variant of [`Value`], so that a lookup can ask for it by type.
pub trait Variant: Collection + Default + Into<Value> {
    fn of(value: &Value) -> Option<&Self>;
    fn of_mut(value: &mut Value) -> Option<&mut Self>;
}

impl Value {
    /// The deadline of whatever expires first inside it: a hash's field, or a stream's idempotent id.
    #[inline]
    pub fn inner_deadline_ms(&self) -> Option<i64> {
        match self {
            Self::Hash(hash) => hash.soonest_deadline_ms(),
            Self::Stream(stream) => stream.idempotence.as_ref()?.soonest_deadline_ms(),
            _ => None,
        }
    }

    /// See [`Dict::prefetch_round`](crate::structures::dict::Dict::prefetch_round). Only a large collection has a dict.
    #[inline]
    pub fn prefetch_member(&self, hash: u64, round: Round) {
        match self {
            Self::Hash(Hash::Table(table)) => table.dict().prefetch_round(hash, round),
            Self::Set(Set::Table(table)) => table.prefetch_round(hash, round),
            Self::SortedSet(SortedSet::Skiplist(list)) => list.dict().prefetch_round(hash, round),
            Self::Hash(Hash::Packed(pack) | Hash::Timed(pack)) | Self::Set(Set::Packed(pack)) => {
                pack.prefetch()
            }
            Self::SortedSet(SortedSet::Packed(pack)) => pack.prefetch(),
            _ => {}
        }
    }
}

impl From<&[u8]> for Value {
    fn from(bytes: &[u8]) -> Self {
        Self::String(bytes.into())
    }
}

impl Record {
    pub fn kind(&self) -> Type {
        self.object().map_or(Type::String, Value::kind)
    }

    pub fn collection(&self) -> Option<&dyn Collection> {
        self.object()?.collection()
    }

    /// As `OBJECT ENCODING` says it.
    pub fn encoding(&self) -> &'static str {
        match self.payload() {
            Payload::Inline(element) => string::inline_encoding(element),
            Payload::Object(value) => value.collection().map_or("raw", Collection::encoding),
        }
    }

    /// The memory of key and value, estimated from at most `samples` elements.
    pub fn memory_usage(&self, samples: usize) -> usize {
        let outside = match self.object() {
            Some(Value::String(string)) => string.allocated_bytes(),
            _ => self.collection().map_or(0, |collection| collection.allocated_bytes(samples)),
        };
        self.allocated_bytes() + outside
    }
}
