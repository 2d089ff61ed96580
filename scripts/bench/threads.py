"""The section on I/O threads: what sets the ceiling on a large machine, measured on this one."""

from __future__ import annotations

import socket
import time
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass

from servers import BASELINE, CORES, Client, Server, with_tls

from .command_rig import make_certificate
from .rates import timed
from .row import Figure, load_keys
from .table import number, verdict

PEERS = ("Baseline",) if BASELINE else ("Redis 8.10", "Valkey 9.1")
# Redis 8 comes without TLS, so Debian's Redis stands in for it.
TLS_PEERS = PEERS if BASELINE else (*PEERS, "Redis 7.0")
ONE_THREAD = "Redoubt, 1 thread"
CLIENTS = 200
ROUNDS = 5
PROJECTED_CORES = (4, 8, 16)
COMMAND_CPU = Figure("command thread, µs a request", False)
ALL_CPU = Figure("all threads, µs a request", False)
SHARE = Figure("command thread, % of its time with 1 thread", False)
FIGURES = (COMMAND_CPU, ALL_CPU, Figure("requests a second", True), Figure("p99, ms", False))
COLUMNS = ("Redoubt", *TLS_PEERS, ONE_THREAD)


@dataclass(frozen=True)
class Case:
    test: str
    threads: int = 2
    has_tls: bool = False

    def contenders(self) -> tuple[str, ...]:
        return ("Redoubt", *(with_tls(TLS_PEERS) if self.has_tls else PEERS))

    def title(self) -> str:
        return f"{self.test.upper()}, {self.threads} threads" + ", TLS" * self.has_tls


def start(stack: ExitStack, name: str, case: Case) -> tuple[Server, list[object]]:
    """Returns the server, and the arguments with which redis-benchmark reaches it."""
    threads = 1 if name == ONE_THREAD else case.threads
    settings = f"--io-threads {threads}"
    arguments: list[object] = ["-c", CLIENTS, "-t", case.test]
    if case.has_tls:
        certificate, key = make_certificate(stack)
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        settings += f" --tls-port {port} --tls-auth-clients no"
        settings += f" --tls-cert-file {certificate} --tls-key-file {key}"
        arguments += ["-p", port, "--tls", "--cacert", certificate]
    server = Server("Redoubt" if name == ONE_THREAD else name, settings)
    if len(CORES) >= 2 * case.threads:
        server.cores, server.client_cores = CORES[: case.threads], CORES[case.threads :]
        arguments += ["--threads", len(server.client_cores)]
    else:
        # On one core, a peer's threads that spin would starve each other.
        server.cores = server.client_cores = CORES
    return stack.enter_context(server), arguments


def by_column(values: dict[str, float]) -> list[str]:
    return [number(values[name]) if name in values else "" for name in COLUMNS]


def one_round(server: Server, arguments: list[object], requests: int) -> tuple[float, ...]:
    command_s, all_s = server.cpu_s(main_thread_only=True), server.cpu_s()
    throughput, per_cpu_s, p99_ms = timed(server, requests, *arguments)
    share = (server.cpu_s(main_thread_only=True) - command_s) / (server.cpu_s() - all_s)
    return 1e6 * share / per_cpu_s, 1e6 / per_cpu_s, throughput, p99_ms


def compare(case: Case) -> Iterator[tuple[Figure, dict[str, float], str]]:
    """For each figure: the values of the round with the median ratio, and its line of the table."""
    names = (*case.contenders(), ONE_THREAD)
    with ExitStack() as stack:
        rigs = {name: start(stack, name, case) for name in names}
        for server, _ in rigs.values():
            load_keys(server)
        rounds = []
        for run in range(ROUNDS):
            order = names[run % len(names) :] + names[: run % len(names)]
            rounds.append({name: one_round(*rigs[name], 75_000 * case.threads) for name in order})
    for at, figure in enumerate(FIGURES):
        values = [{name: each[name][at] for name in names} for each in rounds]
        outcome = figure.outcome(values, case.contenders())
        median = next(each for each in values if each["Redoubt"] == outcome.values[0])
        cells = ["" if at else case.title(), figure.label, *by_column(median)]
        cells += [verdict(outcome), f"{outcome.ratios[0]:.2f} to {outcome.ratios[-1]:.2f}"]
        yield figure, median, f"| {' | '.join(cells)} |"
    shares = sorted(100 * each["Redoubt"][0] / each[ONE_THREAD][0] for each in rounds)
    median = {"Redoubt": shares[ROUNDS // 2]}
    cells = ["", SHARE.label, *by_column(median), "", f"{shares[0]:.0f} to {shares[-1]:.0f}"]
    yield SHARE, median, f"| {' | '.join(cells)} |"


def idle_line() -> str:
    case, seconds = Case("get", 8), 10
    with ExitStack() as stack:
        servers = {name: start(stack, name, case)[0] for name in (*case.contenders(), ONE_THREAD)}
        clients = [Client(server.port) for server in servers.values() for _ in range(CLIENTS)]
        for client in clients:
            client.call("PING")
        time.sleep(1)
        before_s = {name: server.cpu_s() for name, server in servers.items()}
        time.sleep(seconds)
        percents = {n: 100 * (servers[n].cpu_s() - before_s[n]) / seconds for n in servers}
    return f"| Idle, 8 threads | % of a core | {' | '.join(by_column(percents))} | | |"


def projected(cores: int, command_us: float, all_us: float) -> float:
    """The slower of the command thread and the others together, each on a core of its own."""
    return 1e6 / max(command_us, (all_us - command_us) / (cores - 1))


def measure() -> tuple[list[str], list[str]]:
    """Returns the table of measurements, and that of the projection."""
    table = [
        f"| work | figure | {' | '.join(COLUMNS)} | times better | range |",
        f"| --- | --- |{' ---: |' * (len(COLUMNS) + 2)}",
    ]
    print("\n".join(table))
    threaded = ("Redoubt", *PEERS)
    projection = [
        f"| work | cores | {' | '.join(threaded)} |",
        f"| --- |{' ---: |' * (len(threaded) + 1)}",
    ]
    cases = [Case(test, 2, has_tls) for has_tls in (False, True) for test in ("set", "get")]
    real = [count for count in PROJECTED_CORES if len(CORES) >= 2 * count]
    for case in cases + [Case(test, count) for count in real for test in ("set", "get")]:
        medians = {}
        for figure, medians[figure], line in compare(case):
            table.append(line)
            print(line, flush=True)
        for cores in PROJECTED_CORES if case == Case(case.test) else ():
            command_us, all_us = medians[COMMAND_CPU], medians[ALL_CPU]
            cells = [number(projected(cores, command_us[n], all_us[n])) for n in threaded]
            projection.append(f"| {case.test.upper()} | {cores} | {' | '.join(cells)} |")
    table.append(idle_line())
    print(table[-1], "\nProjected, not measured:", *projection, sep="\n")
    return table, projection
