"""Rows that fragment the heap, and measure what is resident once the server has had time,
or how long defragmentation keeps clients waiting."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import ExitStack

from servers import Server, has_jemalloc

from .row import CONTENDERS, NOISY, PAUSE, Figure, Rounds, Row

MB = 1 << 20
SETTLE_S = 25
# Keys to a script: few enough that the server gets to its housekeeping in between.
BATCH = 2000
WATCHED_S = 10


class SideBySide(Row):
    """Prepares each contender in turn, and lets their waits overlap."""

    def run(self, progress: Callable[[str], None]) -> Rounds:
        with ExitStack() as stack:
            waiting = []
            for name in self.contenders:
                progress(name)
                own = " --activedefrag yes" if has_jemalloc(name) else ""
                server = stack.enter_context(Server(name, self.settings + own))
                self.prepare(server)
                waiting.append((server, time.monotonic() + SETTLE_S))
            figures = {}
            for server, due in waiting:
                time.sleep(max(0, due - time.monotonic()))
                figures[server.name] = self.measure(server)
        return [figures]


def for_each(server: Server, count: int, body: str) -> None:
    """Runs Lua with `i` from 0 to `count`. `c` calls a command."""
    script = f"local c = redis.call for i = tonumber(ARGV[1]), tonumber(ARGV[2]) do {body} end"
    for first in range(0, count, BATCH):
        server.client.call("EVAL", script, 0, first, min(first + BATCH, count) - 1)


def as_string(size: int) -> str:
    return f"c('SET', k, '{'x' * size}')"


def as_hash(size: int) -> str:
    fields = "".join(f", 'f{field}', '{'x' * 50}'" for field in range(size // 50))
    return f"c('HSET', k{fields})"


def thin_out(write: Callable[[int], str]) -> Callable[[Server], None]:
    def prepare(server: Server) -> None:
        for_each(server, 1_500_000, f"local k = 'key:' .. i {write(150)}")
        for_each(server, 1_500_000, "if i % 10 > 0 then c('DEL', 'key:' .. i) end")
        for_each(server, 50_000, f"local k = 'new:' .. i {write(900)}")

    return prepare


def grow_values(server: Server) -> None:
    """Each size is written until it has filled the memory, so a few of every earlier one survive."""
    for size in (100, 200, 400, 800, 1600):
        count = 60 * MB // size
        server.benchmark("-n", count, "-r", 10**9, "-P", 64, "-d", size, "-t", "set")


def resident(server: Server) -> tuple[float, ...]:
    held = server.resident_bytes()
    return held / MB, held / int(server.client.info("used_memory"))


def thin_out_keys_and_fields(server: Server) -> None:
    """Many small values, and a large one that takes many slices."""
    thin_out(as_string)(server)
    for_each(server, 500_000, f"c('HSET', 'large', i, '{'x' * 100}')")
    for_each(server, 500_000, "if i % 10 > 0 then c('HDEL', 'large', i) end")


def slices(server: Server) -> tuple[float, ...]:
    """The latency monitor counts whole milliseconds, so 0 means that every slice took under 1."""
    server.client.call("CONFIG", "SET", "activedefrag", "yes")
    until = time.monotonic() + WATCHED_S
    pause_ms = server.worst_pause_ms(lambda: time.monotonic() > until)
    if server.client.info("active_defrag_hits") == "0":
        raise RuntimeError(f"{server.name} defragmented nothing")
    worst_ms = {event[0]: event[3] for event in server.client.call("LATENCY", "LATEST")}
    return pause_ms, worst_ms.get("active-defrag-cycle", 0)


def row(name: str, title: str, prepare: Callable[[Server], None], settings: str = "") -> Row:
    figures = (Figure("resident MB", False), Figure("times `used_memory`", False))
    return SideBySide(name, title, figures, resident, prepare, settings, runs=1)


ROWS = (
    row(
        "fragmented-strings",
        "25 s after deleting nine in ten of 1.5M strings, and writing larger ones",
        thin_out(as_string),
    ),
    row("fragmented-hashes", "The same with small hashes", thin_out(as_hash)),
    row(
        "growing-values",
        "25 s after ever larger values, under `maxmemory 60mb`",
        grow_values,
        "--maxmemory 60mb --maxmemory-policy allkeys-random",
    ),
)
SLICES = Row(
    "defrag-slices",
    f"The first {WATCHED_S} s of active defragmentation",
    (PAUSE, Figure("longest slice, whole ms", False, NOISY)),
    slices,
    thin_out_keys_and_fields,
    "--activedefrag no --latency-monitor-threshold 1",
    runs=3,
    fresh=True,
    # Redoubt and Redis 8.2. The build of Redis 8.10 cannot defragment.
    contenders=CONTENDERS[:2],
)
