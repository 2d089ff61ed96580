//! Messages that answer no request: published ones, keyspace notifications, and invalidations for
//! client-side caches.
//!
//! All leave through [`Server::push_to`](super::Server::push_to), and so through the reply gate: nobody
//! hears of a write that could still be lost.

mod notifications;
pub mod pubsub;
pub mod tracking;
pub mod tracking_commands;
