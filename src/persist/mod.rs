//! What reaches the disk: the log and snapshots.
