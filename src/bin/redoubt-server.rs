//! The server's binary: arguments in, exit code out.

use std::process::ExitCode;

use redoubt::config::{self, REDIS_VERSION, VERSION};

const USAGE: &str = "\
Usage: redoubt-server [redis.conf] [--name value ...] [-]
       redoubt-server --help | --version

Settings have the names that Redis gives them. They are read from the file,
then from standard input if there is a `-`, then from the options.

Examples:
       redoubt-server --port 7777 --appendonly yes
       redoubt-server /etc/redis/redis.conf --loglevel verbose
       echo 'maxmemory 128mb' | redoubt-server -";

fn main() -> ExitCode {
    let args: Vec<_> = std::env::args_os().skip(1).collect();
    match args.first().and_then(|arg| arg.to_str()) {
        Some("-h" | "--help") => println!("{USAGE}"),
        Some("-v" | "--version") => {
            println!(
                "Redoubt server v={REDIS_VERSION} redoubt={VERSION} malloc=mimalloc bits={}",
                usize::BITS
            );
        }
        _ => match config::from_command_line(&args) {
            Ok(config) => return redoubt::server::run(config),
            Err(error) => {
                eprintln!("{error}");
                return ExitCode::FAILURE;
            }
        },
    }
    ExitCode::SUCCESS
}
