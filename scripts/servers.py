"""Servers to measure, each on a loopback port and in a scratch directory of its own."""

from __future__ import annotations

import csv
import os
import shutil
import socket
import struct
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, Self

ROOT = Path(__file__).resolve().parent.parent
PEERS = Path(os.environ.get("REDOUBT_PEERS", ROOT / "target/peers"))
PROGRAMS = {
    "Redoubt": Path(os.environ.get("SERVER", ROOT / "target/release/redoubt-server")),
    "Redis 8.10": PEERS / "redis-8.10",
    "Redis 8.2": PEERS / "redis-8.2",
    "Redis 7.0": PEERS / "redis-server",
    "Valkey 9.1": PEERS / "valkey-9.1",
    "floor": ROOT / "target/release/examples/floor",
}
# Another build of Redoubt, to be measured in place of the peers.
BASELINE = os.environ.get("BASELINE")
if BASELINE:
    PROGRAMS["Baseline"] = Path(BASELINE).resolve()
CORES = sorted(os.sched_getaffinity(0))
SERVER_CORE, CLIENT_CORE = CORES[0], CORES[-1]
PATIENCE_S = 300
# Settings that give Redis 8.2 JSON and Bloom filters, and that Redoubt accepts.
MODULES = f"--loadmodule {PEERS}/rejson.so --loadmodule {PEERS}/redisbloom.so"


def has_jemalloc(name: str) -> bool:
    """Whether this server was built with it. A peer without it refuses `activedefrag yes`."""
    return b"malloc=jemalloc" in subprocess.check_output([PROGRAMS[name], "--version"])


def with_tls(names: Iterable[str]) -> tuple[str, ...]:
    """Those of these servers that were built with TLS."""
    return tuple(
        name
        for name in names
        if name in ("Redoubt", "Baseline") or b"libssl.so" in PROGRAMS[name].read_bytes()
    )


def pinned(cores: int | list[int], command: Iterable[object]) -> list[str]:
    listed = ",".join(map(str, [cores] if isinstance(cores, int) else cores))
    return ["taskset", "-c", listed, *map(str, command)]


def wait_until(what: str, condition: Callable[[], bool], pause_s: float = 0.005) -> None:
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"gave up waiting until {what}")
        time.sleep(pause_s)


def encode(*words: object) -> bytes:
    parts = [word if isinstance(word, bytes) else str(word).encode() for word in words]
    return b"*%d\r\n" % len(parts) + b"".join(b"$%d\r\n%s\r\n" % (len(p), p) for p in parts)


class ReplyError(Exception):
    pass


class Client:
    def __init__(self, port: int, host: str = "127.0.0.1", timeout_s: float = PATIENCE_S) -> None:
        self.socket = socket.create_connection((host, port), timeout=timeout_s)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.input = self.socket.makefile("rb")

    def close(self) -> None:
        self.input.close()
        self.socket.close()

    def call(self, *words: object) -> Any:
        self.socket.sendall(encode(*words))
        return self.receive()

    def receive(self) -> Any:
        line = self.input.readline()
        kind, rest = line[:1], line[1:-2].decode()
        if not line:
            raise ConnectionError("the server closed the connection")
        if kind == b"-":
            raise ReplyError(rest)
        if kind == b"$":
            return None if rest == "-1" else self.input.read(int(rest) + 2)[:-2].decode("latin-1")
        if kind == b"*":
            return [self.receive() for _ in range(int(rest))]
        return int(rest) if kind == b":" else rest

    def info(self, field: str) -> str:
        lines = self.call("INFO").splitlines()
        return str(next(line for line in lines if line.startswith(f"{field}:")).split(":", 1)[1])


class Server:
    """Use it in a `with`, which ends the process and removes the directory."""

    def __init__(
        self, name: str, settings: str = "", sync_delay_ms: int = 0, config: str = ""
    ) -> None:
        self.name, self.settings = name, settings.split()
        self.directory = Path(tempfile.mkdtemp(prefix="scratch-", dir=ROOT / "target"))
        self.cores, self.client_cores = [SERVER_CORE], [CLIENT_CORE]
        self.environment = dict(os.environ)
        # What is to end when this server does.
        self.companions = ExitStack()
        self.config_file = ["server.conf"] if config else []
        if config:
            (self.directory / "server.conf").write_text(config)
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port: int = probe.getsockname()[1]
        if sync_delay_ms:
            library, faults = self.directory / "faults.so", self.directory / "faults"
            source = ROOT / "scripts/faults.c"
            subprocess.run(["cc", "-O2", "-shared", "-fPIC", "-o", library, source], check=True)
            faults.write_bytes(struct.pack("i60x", sync_delay_ms))
            self.environment |= {"LD_PRELOAD": str(library), "FAULTS": str(faults)}

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.companions.close()
        self.kill()
        shutil.rmtree(self.directory)

    def start(self) -> float:
        """Returns the seconds from the start of the process to its first reply about data."""
        command = [PROGRAMS[self.name], *self.config_file, "--port", self.port]
        command += ["--bind", "127.0.0.1", "--save", "", "--enable-debug-command", "yes"]
        command += self.settings
        started = time.monotonic()
        with open(self.directory / "server.log", "w") as log:
            self.process = subprocess.Popen(
                pinned(self.cores, command), cwd=self.directory, env=self.environment, stdout=log
            )
        wait_until(f"{self.name} answers", self.answers)
        return time.monotonic() - started

    def answers(self) -> bool:
        if self.process.poll() is not None:
            raise RuntimeError((self.directory / "server.log").read_text())
        try:
            self.client = Client(self.port)
            self.client.call("EXISTS", "")
            return True
        except (ConnectionError, ReplyError):
            return False

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def cut_power(self) -> None:
        """Kills the server, and takes from its AOF all that no finished fsync had covered.

        It needs `sync_delay_ms`, which loads faults.c. The AOF must be the only file fsynced.
        """
        self.kill()
        (synced_bytes,) = struct.unpack_from("24xi", (self.directory / "faults").read_bytes())
        os.truncate(self.directory / "appendonly.aof", synced_bytes)

    def cpu_s(self, main_thread_only: bool = False) -> float:
        thread = self.process.pid if main_thread_only else "*"
        tasks = Path(f"/proc/{self.process.pid}/task").glob(f"{thread}/schedstat")
        return sum(int(task.read_text().split()[0]) for task in tasks) / 1e9

    def resident_bytes(self) -> int:
        return status_bytes(self.process.pid, "VmRSS")

    def pipe(self, commands: bytes) -> None:
        """Sends encoded commands as fast as the server takes them."""
        command = pinned(CLIENT_CORE, ["redis-cli", "-p", self.port, "--pipe"])
        subprocess.run(command, input=commands, check=True, stdout=subprocess.DEVNULL)

    @contextmanager
    def under_load(self, *arguments: object) -> Iterator[subprocess.Popen[str]]:
        """Runs redis-benchmark until it ends or the block does."""
        words = ["redis-benchmark", "-p", self.port, "--csv", *arguments]
        command = pinned(self.client_cores, words)
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
        ) as process:
            try:
                yield process
            finally:
                process.kill()

    def benchmark(self, *arguments: object) -> dict[str, str]:
        """The last line of redis-benchmark's results, by column."""
        with self.under_load(*arguments) as process:
            output, _ = process.communicate(timeout=PATIENCE_S)
            if process.returncode != 0:
                raise RuntimeError(f"redis-benchmark {arguments} failed on {self.name}")
        return list(csv.DictReader(output.splitlines()))[-1]

    def worst_pause_ms(self, is_over: Callable[[], bool]) -> float:
        """The longest wait for a write, sent every half millisecond until `is_over`."""
        probe, worst_s = Client(self.port), 0.0

        def write_a_while() -> bool:
            nonlocal worst_s
            for _ in range(20):
                sent = time.monotonic()
                probe.call("SET", "probe", "x")
                worst_s = max(worst_s, time.monotonic() - sent)
                time.sleep(0.0005)
            asked = time.monotonic()
            over = is_over()
            worst_s = max(worst_s, time.monotonic() - asked)
            return over

        wait_until("the work is over", write_a_while, 0)
        return worst_s * 1000


def status_bytes(pid: int, field: str) -> int:
    """A size from /proc/PID/status; 0 if the process has gone."""
    try:
        lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    except OSError:
        return 0
    return next((int(line.split()[1]) * 1024 for line in lines if line.startswith(field)), 0)
