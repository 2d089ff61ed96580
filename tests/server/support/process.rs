//! A server process with a directory and a loopback port of its own.

use std::fs::{self, File};
use std::net::{TcpListener, UdpSocket};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::TempDir;

use super::{Client, wait_until};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Program {
    Redoubt,
    Redis62,
    Redis70,
    Redis82,
    Redis810,
    Valkey91,
    /// Redis 8.2 with the JSON and Bloom modules.
    Modules,
}

impl Program {
    pub fn path(self) -> PathBuf {
        let name = match self {
            Self::Redoubt => return env!("CARGO_BIN_EXE_redoubt-server").into(),
            Self::Redis62 => "redis-6.2",
            // Debian's binary chooses what to be by the name that it is run under.
            Self::Redis70 => "redis-server",
            Self::Redis82 | Self::Modules => "redis-8.2",
            Self::Redis810 => "redis-8.10",
            Self::Valkey91 => "valkey-9.1",
        };
        let default = Path::new(env!("CARGO_MANIFEST_DIR")).join("target/peers");
        let path = std::env::var_os("REDOUBT_PEERS").map_or(default, PathBuf::from).join(name);
        assert!(path.exists(), "{} is missing: run `make peers`", path.display());
        path
    }
}

/// The `io-threads` of every Redoubt whose test does not choose: `REDOUBT_IO_THREADS`, or 1.
fn io_threads() -> usize {
    std::env::var("REDOUBT_IO_THREADS").map_or(1, |count| count.parse().expect("a number"))
}

/// Killed when dropped. Its log file is shown if the test is failing.
pub struct Server {
    pub program: Program,
    pub port: u16,
    /// Its settings beyond port, address and directory, as `--name`, `value`...
    pub args: Vec<String>,
    pub env: Vec<(String, String)>,
    /// A command that sets the process up and then becomes the server, as `prlimit` does.
    pub launcher: Vec<PathBuf>,
    directory: TempDir,
    process: Option<Child>,
    _port_claim: UdpSocket,
}

/// A port below the range that the kernel hands out. Holding it for UDP keeps other tests off it,
/// also while the server is down.
fn claim_port() -> (u16, UdpSocket) {
    let claim = |port: u16| {
        let udp = UdpSocket::bind(("127.0.0.1", port)).ok()?;
        TcpListener::bind(("127.0.0.1", port)).ok().map(|_| (port, udp))
    };
    (0..1000).find_map(|_| claim(fastrand::u16(12_000..20_000))).expect("a free port")
}

impl Server {
    /// A running Redoubt. `settings` is split at spaces: `"--appendonly yes"`.
    pub fn start(settings: &str) -> Self {
        Self::start_as(Program::Redoubt, settings)
    }

    pub fn start_as(program: Program, settings: &str) -> Self {
        let mut server = Self::prepare(program, settings);
        server.boot();
        server
    }

    /// A directory and a port, with nothing running yet.
    pub fn prepare(program: Program, settings: &str) -> Self {
        let (port, _port_claim) = claim_port();
        let args = settings.split_whitespace().map(String::from).collect();
        Self {
            program,
            port,
            args,
            env: Vec::new(),
            launcher: Vec::new(),
            directory: TempDir::new().unwrap(),
            process: None,
            _port_claim,
        }
    }

    /// Starts the process, with `server.conf` if its directory has one, and does not wait for it.
    pub fn spawn(&mut self) {
        assert!(self.process.is_none(), "the server is running already");
        let log = File::create(self.path("server.log")).unwrap();
        let words = [&self.launcher[..], &[self.program.path()]].concat();
        let mut command = Command::new(&words[0]);
        command.args(&words[1..]);
        command.args(self.path("server.conf").exists().then_some("server.conf"));
        command.args(["--port", &self.port.to_string(), "--bind", "127.0.0.1", "--save", ""]);
        if self.program != Program::Redis62 {
            command.args(["--enable-debug-command", "yes"]);
        }
        if self.program == Program::Redoubt && io_threads() > 1 {
            command.args(["--io-threads", &io_threads().to_string()]);
        }
        for module in
            ["rejson.so", "redisbloom.so"].iter().filter(|_| self.program == Program::Modules)
        {
            command.arg("--loadmodule").arg(self.program.path().with_file_name(module));
        }
        command.args(&self.args).envs(self.env.clone()).current_dir(self.directory.path());
        self.process = Some(command.stdout(log.try_clone().unwrap()).stderr(log).spawn().unwrap());
    }

    /// Starts the process and waits until it has loaded its data and serves.
    pub fn boot(&mut self) {
        self.spawn();
        wait_until("the server answers", || {
            let exited = self.process.as_mut().unwrap().try_wait().unwrap();
            assert_eq!(exited, None, "the server did not start");
            let pong = Client::connect(self.port).and_then(|mut client| client.try_call(&["PING"]));
            pong.is_ok_and(|pong| !pong.to_string().starts_with("-LOADING"))
        });
    }

    /// Waits for the process to end by itself.
    pub fn wait(&mut self) -> ExitStatus {
        let process = self.process.as_mut().expect("the server was started");
        wait_until("the server exits", || process.try_wait().unwrap().is_some());
        self.process.take().unwrap().wait().unwrap()
    }

    /// `kill -9`.
    pub fn kill(&mut self) {
        if let Some(process) = &mut self.process {
            process.kill().unwrap();
            self.wait();
        }
    }

    pub fn kill_and_restart(&mut self) {
        self.kill();
        self.boot();
    }

    pub fn pid(&self) -> u32 {
        self.process.as_ref().expect("the server is running").id()
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.pid() as i32), signal).unwrap();
    }

    pub fn client(&self) -> Client {
        Client::connect(self.port).unwrap()
    }

    /// A file in its directory.
    pub fn path(&self, name: &str) -> PathBuf {
        self.directory.path().join(name)
    }

    /// What it has printed since it was last started.
    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.path("server.log")).unwrap_or_default()).into()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            let log = self.log();
            let lines: Vec<_> = log.lines().collect();
            println!(
                "--- {:?} on port {}\n{}",
                self.program,
                self.port,
                lines[lines.len().saturating_sub(20)..].join("\n")
            );
        }
    }
}
