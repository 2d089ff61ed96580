//! The small grammars that commands, the protocol and the settings share.

pub mod glob;
pub mod hex;
pub mod long_double;
pub mod number;
pub mod words;
