//! From settings to a server that is serving.

use std::io;

use super::Server;
use crate::config::Config;

/// Serves until told to stop.
pub fn run(config: Config) -> io::Result<()> {
    crate::sys::alloc::claim_main_thread();
    let mut server = Server::new(config)?;
    server.listen()?;
    server.start_cron();
    log::info!("Ready to accept connections tcp");
    ae::run(&mut server)
}
