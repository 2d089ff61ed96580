//! The ending of the commands that store a result: `SINTERSTORE`, `ZRANGESTORE`, `GEOSEARCHSTORE`...

use super::prelude::*;
use crate::types::Variant;

/// Puts `result` in place of whatever `key` held, and replies with its size. No key holds an empty
/// collection, so an empty result deletes the key.
pub fn store_result(
    ctx: &mut Context,
    key: &[u8],
    result: impl Variant,
    class: Class,
    event: &'static str,
) {
    ctx.reply.int(result.len());
    if result.is_empty() {
        // Servers disagree on which odd ranges are empty, and all agree on `DEL`.
        if ctx.keys.discard(key) {
            ctx.emit(&[b"DEL", key]);
        }
    } else {
        ctx.keys.set(key, result);
        ctx.keys.changed(key, class, event);
    }
}
