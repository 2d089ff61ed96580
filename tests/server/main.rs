//! Tests that drive the real binary over sockets, alone and beside real Redis and Valkey.
//!
//! They are one program, so that they are linked once. `make peers` fetches the other servers.

mod support;

mod differential;

mod transactions;

mod persistence;

// Administration.
mod command_table;
mod eviction;
mod introspection;
mod limits;
mod odd_arguments;
mod settings;

// Keys, lists and hashes.
mod hashes;
mod keys;
mod lists;
mod snapshot_format;

// Sets, sorted sets, streams, bitmaps, HyperLogLog and geo.
mod explain;
mod hyperloglogs;
mod sets;
mod streams;

// Messaging and access control.
mod access_control;
mod messaging;

mod replication;
mod scripting;
