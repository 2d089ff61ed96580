"""What a row of the benchmark is, and how one is run."""

from __future__ import annotations

import statistics
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache

from servers import Server, encode

CONTENDERS = ("Redoubt", "Redis 8.2", "Valkey 9.1")
KEYS = 1_000_000


@dataclass(frozen=True)
class Figure:
    """One number that a row measures."""

    label: str
    more_is_better: bool
    # How many times better than the better peer Redoubt aims to be, if it has an aim.
    aim: float | None = None


@dataclass(frozen=True)
class Row:
    name: str
    title: str
    figures: tuple[Figure, ...]
    measure: Callable[[Server], tuple[float, ...]]
    prepare: Callable[[Server], object] = lambda server: None
    settings: str = ""
    sync_delay_ms: int = 0
    runs: int = 5
    # Whether each run needs a new process.
    fresh: bool = False
    contenders: tuple[str, ...] = CONTENDERS

    def run(self, progress: Callable[[str], None]) -> dict[str, list[float]]:
        """Each contender's median for each figure. The contenders take turns, so that a slow
        spell of the machine falls on all of them."""
        samples: dict[str, list[tuple[float, ...]]] = {name: [] for name in self.contenders}
        with ExitStack() as lasting:
            servers: dict[str, Server] = {}
            for run in range(self.runs):
                for name in self.contenders:
                    progress(f"run {run + 1} of {self.runs}, {name}")
                    with ExitStack() as passing:
                        if self.fresh or run == 0:
                            server = Server(name, self.settings, self.sync_delay_ms)
                            servers[name] = (passing if self.fresh else lasting).enter_context(
                                server
                            )
                            if name != "floor":
                                self.prepare(server)
                        samples[name].append(self.measure(servers[name]))
        return {name: [statistics.median(v) for v in zip(*runs)] for name, runs in samples.items()}


@cache
def numbered(count: int, *words: str) -> bytes:
    """`count` commands, with `#` in any word replaced by a number of 12 digits."""
    marker = b"#" * 12
    pieces = encode(*(word.replace("#", marker.decode()) for word in words)).split(marker)
    return b"".join((b"%012d" % number).join(pieces) for number in range(count))


def load_keys(server: Server) -> None:
    """The keys that `redis-benchmark -r 1000000` uses: 16 bytes, with values of 16."""
    server.pipe(numbered(KEYS, "SET", "key:#", "x" * 16))
