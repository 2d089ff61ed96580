//! A sorted array of integers.
