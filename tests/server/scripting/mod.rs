//! Scripts and functions. Their ordinary replies are compared in the differential test.

mod busy;
mod durability;
mod libraries;
mod sandbox;

use crate::support::Client;

#[track_caller]
fn eval(client: &mut Client, script: &str) -> String {
    client.call(&["EVAL", script, "0"]).to_string()
}
