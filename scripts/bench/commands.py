"""The server's CPU time for each kind of request, beside the peers."""

from __future__ import annotations

import argparse
import random
import re
import statistics
import time
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass

from servers import BASELINE, Server, encode, with_tls

from . import job_queue
from .command_cases import GROUPS, LRU, Group
from .command_kind import Kind, batches
from .command_rig import Rig
from .row import CONTENDERS

HEADER = (
    "| request | Redoubt, ns | best peer, ns | best peer | times better |\n"
    "| --- | ---: | ---: | --- | ---: |"
)
# Two times within this factor of each other are level.
NOISE = 1.1
# Redis 8 comes without TLS, so Debian's Redis stands in for it.
TLS_CONTENDERS = CONTENDERS if BASELINE else (*CONTENDERS, "Redis 7.0")


def add_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the commands and modules sections")
    group.add_argument("--kinds", default="", help="only kinds whose title matches this regex")
    group.add_argument("--kind-seconds", type=float, default=1, help="for each server and round")
    group.add_argument("--kind-rounds", type=int, default=1, help="for each kind")


@dataclass(frozen=True)
class Round:
    ours_ns: float
    peer_ns: float
    peer: str

    @property
    def ratio(self) -> float:
        return self.peer_ns / self.ours_ns


@dataclass(frozen=True)
class Result:
    title: str
    # Lowest ratio first.
    rounds: list[Round]

    @property
    def median(self) -> Round:
        return self.rounds[(len(self.rounds) - 1) // 2]

    @property
    def verdict(self) -> str:
        rounds_disagree = self.rounds[0].ratio < 1 < self.rounds[-1].ratio
        if rounds_disagree or 1 / NOISE <= self.median.ratio <= NOISE:
            return "level"
        return "ahead" if self.median.ratio > 1 else "behind"

    def table_line(self) -> str:
        median = self.median
        form = {"ahead": "{:.2f}", "level": "level ({:.2f})", "behind": "**{:.2f}, behind**"}
        cells = [self.title, f"{median.ours_ns:,.0f}", f"{median.peer_ns:,.0f}", median.peer]
        return f"| {' | '.join(cells)} | {form[self.verdict].format(median.ratio)} |"


def measure_kind(kind: Kind, rigs: dict[str, Rig], turn: int, seconds: float, count: int) -> Result:
    names = [name for name in rigs if name not in kind.without]
    encoded = batches(kind)
    for name in names:
        rigs[name].prepare(kind, encoded)
    rounds = []
    for number in range(count):
        first = (turn + number) % len(names)
        times = {name: rigs[name].measure(kind, seconds) for name in names[first:] + names[:first]}
        ours_ns = times.pop("Redoubt")
        best = min(times, key=times.__getitem__)
        rounds.append(Round(ours_ns, times[best], best))
    return Result(kind.title, sorted(rounds, key=lambda each: each.ratio))


def measure_group(group: Group, options: argparse.Namespace) -> Iterator[Result]:
    kinds = [kind for kind in group.kinds if re.search(options.kinds, kind.title)]
    if not kinds:
        return
    with ExitStack() as stack:
        names = with_tls(TLS_CONTENDERS) if group.has_tls else CONTENDERS
        rigs = {name: Rig(stack, name, group) for name in names}
        for kind in kinds:
            turn = [each for other in GROUPS for each in other.kinds].index(kind)
            yield measure_kind(kind, rigs, turn, options.kind_seconds, options.kind_rounds)


def hit_ratios() -> dict[str, float]:
    """Each server as a cache that is filled on a miss, over the second half of one skewed trace.

    LRU ages keys by the clock, so all the servers go through the trace together, at a fixed pace.
    """
    steps, keys_a_step, step_s = 1000, 500, 0.01
    dice = random.Random(1)
    misses = dict.fromkeys(CONTENDERS, 0)
    with ExitStack() as stack:
        servers = [stack.enter_context(Server(name, f"{LRU} 16mb")) for name in CONTENDERS]
        started = time.monotonic()
        for step in range(steps):
            # Zipf's law: a key's share of the requests is inverse to its rank.
            keys = [f"key:{int(1e6 ** dice.random())}" for _ in range(keys_a_step)]
            for server in servers:
                values = server.client.call("MGET", *keys)
                missing = [key for key, value in zip(keys, values) if value is None]
                server.client.socket.sendall(b"".join(encode("SET", k, "x" * 300) for k in missing))
                for _ in missing:
                    server.client.receive()
                misses[server.name] += len(missing) if step >= steps // 2 else 0
            time.sleep(max(started + step * step_s - time.monotonic(), 0))
    return {name: 1 - count / (steps // 2 * keys_a_step) for name, count in misses.items()}


def summary(results: list[Result], options: argparse.Namespace) -> list[str]:
    mean = statistics.geometric_mean(result.median.ratio for result in results)
    worst = min(results, key=lambda result: result.median.ratio)
    verdicts = [result.verdict for result in results]
    counts = ", ".join(f"{verdicts.count(each)} {each}" for each in ("ahead", "level", "behind"))
    lines = [
        f"| **Geometric mean of {len(results)} kinds** | | | | **{mean:.2f}** |",
        "",
        f"The worst row is {worst.title}, at {worst.median.ratio:.2f}. Rows: {counts}.",
        f"Rounds: {options.kind_rounds}, of {options.kind_seconds:g} s for each server and kind.",
    ]
    if any("evicting" in result.title for result in results):
        ratios = ", ".join(f"{name} {ratio:.1%}" for name, ratio in hit_ratios().items())
        lines.append(f"Hit ratios under `allkeys-lru`: {ratios}.")
    return lines


def measure(options: argparse.Namespace) -> list[str]:
    """Prints the table as it grows, and returns its lines."""
    if options.kind_seconds <= 0 or options.kind_rounds < 1:
        raise SystemExit("--kind-seconds and --kind-rounds must be above 0")
    print(HEADER)
    results = []
    for group in GROUPS:
        for result in measure_group(group, options):
            results.append(result)
            print(result.table_line(), flush=True)
    if not results:
        raise SystemExit(f"no kind matches {options.kinds}")
    ending = summary(results, options)
    if not job_queue.IS_INSTALLED:
        ending.append("BullMQ's scripts were left out: `make test-clients` installs them.")
    print("\n".join(ending))
    return [HEADER, *(result.table_line() for result in results), *ending]
