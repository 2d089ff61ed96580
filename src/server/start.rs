//! From settings to a server that is serving.

use std::process::ExitCode;
use std::{env, io};

use super::{Server, logging};
use crate::config::{Config, Ignoring, REDIS_VERSION, VERSION};
use crate::sys::{alloc, process};

/// Serves until told to stop.
pub fn run(mut config: Config) -> ExitCode {
    alloc::claim_main_thread();
    if let Err(error) = prepare_process(&mut config) {
        eprintln!("{error}");
        return ExitCode::FAILURE;
    }
    match serve(config) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            log::warn!("{error}");
            ExitCode::FAILURE
        }
    }
}

/// The steps whose errors must reach the terminal, since there is no log yet.
fn prepare_process(config: &mut Config) -> io::Result<()> {
    if let Some((name, _)) = config.ignored().find(|(_, ignoring)| *ignoring == Ignoring::Unsafe) {
        return Err(io::Error::other(format!(
            "Redoubt does not support the setting '{name}', and it would not be safe to start without it"
        )));
    }
    enter_dir(config)?;
    logging::start(config)?;
    if config.daemonize {
        process::daemonize()?;
    }
    Ok(())
}

pub(super) fn enter_dir(config: &mut Config) -> io::Result<()> {
    env::set_current_dir(&config.dir).map_err(|error| {
        io::Error::other(format!("Can't chdir to '{}': {error}", config.dir.display()))
    })?;
    config.dir = env::current_dir()?;
    Ok(())
}

fn serve(mut config: Config) -> io::Result<()> {
    // Scripts find the process id in this line.
    log::info!(
        "Redoubt {VERSION} (Redis {REDIS_VERSION}) is starting. Port: {}, PID: {}",
        config.port,
        std::process::id()
    );
    for (name, _) in config.ignored() {
        log::warn!("The setting '{name}' has no effect: Redoubt does not have that feature");
    }
    config.hz = config.hz.clamp(1, 500);
    let mut server = Server::new(config)?;
    server.listen()?;
    log::info!("Server initialized");
    // Persistence.

    // Replication.

    server.start_cron();
    log::info!("Ready to accept connections tcp");
    ae::run(&mut server)
}
