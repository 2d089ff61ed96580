//! `TIME` and `LOLWUT`.

use super::prelude::*;
use crate::commands::{Arg, Options};
use crate::config::{REDIS_VERSION, VERSION};

pub const COMMANDS: ServerGroup = (
    Group::Server,
    &[
        server("time", 1, time)
            .flags(&[Flags::LOADING, Flags::STALE, Flags::FAST])
            .doc("", "Tells the server's time, in seconds and microseconds."),
        server("lolwut", -1, lolwut)
            .flags(&[Flags::READONLY, Flags::FAST])
            .doc("[VERSION version]", "Draws a picture, and tells the version."),
    ],
);

const FORT: &str = r"
 _   _   _   |>  _   _   _
| |_| |_| |__|__| |_| |_| |
 \          ___          /
  |   []   |   |   []   |
__|________|___|________|__
";

fn time(server: &mut Server, call: &Call) -> Result {
    let now_us = server.unix_us();
    server
        .reply(call.client)
        .bulks([now_us / 1_000_000, now_us % 1_000_000].map(|part| part.to_string()));
    Ok(())
}

fn lolwut(server: &mut Server, call: &Call) -> Result {
    let mut options = Options::new(&call.args[1..]);
    if options.rest.len() > 1 && options.take("VERSION") {
        options.value()?.int()?;
    }
    server
        .reply(call.client)
        .text(format!("{FORT}\nRedoubt {VERSION}, for Redis ver. {REDIS_VERSION}\n"));
    Ok(())
}
