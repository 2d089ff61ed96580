//! An ordered list with ranks.
