//! The end of the server, by `SHUTDOWN` or by a signal.
//!
//! A shutdown can fail: if the data cannot be made safe, the server says so and carries on.

use std::{fs, io};

use nix::sys::signal::Signal;

use super::commands::prelude::*;
use super::supervision::{self, Supervision};
use crate::commands::Options;
use crate::config::ShutdownOptions;
use crate::sys::process;

pub const COMMANDS: ServerGroup = (
    Group::Server,
    &[server("shutdown", -1, shutdown)
        .flags(Flags::ADMINISTRATIVE)
        .flags(&[Flags::NO_MULTI, Flags::ALLOW_BUSY])
        .doc("[NOSAVE|SAVE] [NOW] [FORCE] [ABORT]", "Makes the data safe and stops the server.")],
);

fn shutdown(server: &mut Server, call: &Call) -> Result {
    let (mut options, mut abort) = (ShutdownOptions::default(), false);
    let mut words = Options::new(&call.args[1..]);
    while let Some(word) = words.keyword() {
        match &*word {
            "SAVE" if options.save != Some(false) => options.save = Some(true),
            "NOSAVE" if options.save != Some(true) => options.save = Some(false),
            "NOW" => options.now = true,
            "FORCE" => options.force = true,
            "ABORT" => abort = true,
            _ => return Err(Error::SYNTAX),
        }
    }
    if abort && options != ShutdownOptions::default() {
        return Err(Error::SYNTAX);
    }
    // Scripting.

    // Replication: the wait for replicas, and `ABORT` during it.

    if abort {
        return Err(Error::new("No shutdown in progress."));
    }
    log::warn!("User requested shutdown...");
    Err(server.shut_down(options))
}

impl Server {
    /// Shuts down if a signal has asked for that.
    pub(super) fn heed_signals(&mut self) {
        let Some(signal) = process::take_stop_signal() else { return };
        log::warn!("Received {signal} scheduling shutdown...");
        let options = match signal {
            Signal::SIGINT => self.config.shutdown_on_sigint,
            _ => self.config.shutdown_on_sigterm,
        };
        // Replication: the wait for replicas.

        self.shut_down(options);
    }

    /// Ends the process. Returns only if it could not, with the reply for whoever asked.
    pub(super) fn shut_down(&mut self, options: ShutdownOptions) -> Error {
        let save = options.save.unwrap_or(!self.config.save.is_empty());
        if let Err(error) = self.secure_data(save) {
            log::warn!("Errors trying to shut down the server: {error}");
            if !options.force {
                return Error::new("Errors trying to SHUTDOWN. Check logs.");
            }
        }
        supervision::report(&self.config, Supervision::Stopping);
        self.send_replies();
        self.close_listeners();
        if let Some(path) = &self.config.pidfile {
            let _ = fs::remove_file(path);
        }
        log::warn!("Redoubt is now ready to exit, bye bye...");
        std::process::exit(0)
    }

    fn secure_data(&mut self, save: bool) -> io::Result<()> {
        self.flush_effects();
        // Persistence.
        let _ = save;
        Ok(())
    }
}
