//! The data structures. They know nothing of commands, clients or files.
#![allow(unsafe_code)]

pub mod dict;
pub mod element;
pub mod explain;
pub mod record;
pub mod record_table;
pub mod sds;
pub mod slim_box;
pub mod ziplist;

pub mod intset;
pub mod listpack;
pub mod skiplist;

pub mod lzf;
pub mod quicklist;

mod block;
