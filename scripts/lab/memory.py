"""Experiments on forks and on the data structures."""

from __future__ import annotations

import random
import re
import time
from collections import defaultdict
from statistics import median

from charts import Panel
from servers import Server, encode, wait_until

from .findings import MB, Findings, Points


def save_while_writing(server: Server, keys: int, writes: int) -> tuple[float, float]:
    """Returns the fork's pause in milliseconds, and the megabytes copied."""
    sets = (encode("SET", f"key:{random.randrange(keys)}", "x" * 64) for _ in range(writes))
    server.pipe(encode("BGSAVE") + b"".join(sets))
    wait_until("it is saved", lambda: server.client.info("rdb_bgsave_in_progress") == "0", 0.02)
    info = server.client.info
    return int(info("latest_fork_usec")) / 1000, int(info("rdb_last_cow_size")) / MB


def fork() -> Findings:
    """The pause of a fork, and the memory copied after it, against the size of the data."""
    rows = []
    pauses: dict[str, Points] = defaultdict(list)
    copies: dict[str, Points] = defaultdict(list)
    for keys in (400_000, 800_000, 1_200_000, 1_600_000):
        for pages in ("small", "huge"):
            server = Server("Redoubt")
            server.environment["MIMALLOC_ALLOW_THP"] = "1" if pages == "huge" else "0"
            with server:
                server.client.call("DEBUG", "POPULATE", keys, "key", 64)
                data_mb = int(server.client.info("used_memory")) / MB
                # The better of two pauses: no write has split a huge page before either fork.
                first_ms, _ = save_while_writing(server, keys, 0)
                second_ms, few_mb = save_while_writing(server, keys, 2000)
                _, many_mb = save_while_writing(server, keys, 20_000)
            pause_ms = min(first_ms, second_ms)
            rows.append((keys, data_mb, pages, pause_ms, few_mb, many_mb))
            pauses[f"{pages} pages"].append((data_mb, pause_ms))
            if pages == "huge":
                copies["2,000 writes"].append((data_mb, few_mb))
                copies["20,000 writes"].append((data_mb, many_mb))
    return Findings(
        "BGSAVE, with writes to random keys while the child runs",
        ("keys", "data, MB", "pages", "pause, ms", "MB copied by 2,000 writes", "by 20,000"),
        rows,
        "data, MB",
        [Panel("pause of the fork, ms", pauses), Panel("memory copied, MB", copies)],
    )


def lookup_ns(server: Server, key: str, fields: list[str]) -> float:
    """The mean time of an HGET by the server's own clock, which leaves the network out."""
    count = 300
    server.client.call("CONFIG", "RESETSTAT")
    requests = (encode("HGET", key, field) for field in random.choices(fields, k=count))
    server.client.socket.sendall(b"".join(requests))
    for _ in range(count):
        server.client.receive()
    report = server.client.call("INFO", "commandstats")
    return 1000 * int(re.findall(r"cmdstat_hget:calls=\d+,usec=(\d+)", report)[0]) / count


def encoding() -> Findings:
    """Bytes and lookup time of a hash, on each side of its encoding's threshold."""
    threshold = 512
    rows = []
    sizes: dict[str, Points] = defaultdict(list)
    times: dict[str, Points] = defaultdict(list)
    with Server("Redoubt", f"--hash-max-ziplist-entries {threshold}") as server:
        counts = (16, 64, 128, 256, 384, threshold, threshold + 1, 640, 768, 896, 1000)
        hashes = {f"hash:{count}": [f"field:{n:04}" for n in range(count)] for count in counts}
        for key, fields in hashes.items():
            server.client.call("HSET", key, *(word for f in fields for word in (f, "value")))
        # In rounds, so that a busy moment does not spoil every try at one size.
        rounds = [{key: lookup_ns(server, key, hashes[key]) for key in hashes} for _ in range(40)]
        for count, key in zip(counts, hashes):
            held_as = server.client.call("OBJECT", "ENCODING", key)
            field_bytes = server.client.call("MEMORY", "USAGE", key, "SAMPLES", 0) / count
            typical_ns = median(tries[key] for tries in rounds)
            rows.append((count, held_as, field_bytes, round(typical_ns)))
            sizes[held_as].append((count, field_bytes))
            times[held_as].append((count, typical_ns))
    return Findings(
        f"A hash that grows past hash-max-ziplist-entries ({threshold})",
        ("fields", "encoding", "bytes a field", "HGET, ns"),
        rows,
        "fields in the hash",
        [Panel("bytes a field", sizes), Panel("time of one HGET, ns", times)],
    )


def batch_us(server: Server, keys: range) -> float:
    """The round trip of one pipeline that adds these keys."""
    requests = b"".join(encode("SET", f"key:{key}", "x") for key in keys)
    sent = time.monotonic()
    server.client.socket.sendall(requests)
    server.client.input.read(len(b"+OK\r\n") * len(keys))
    return 1e6 * (time.monotonic() - sent)


def percent_moved(server: Server) -> int | None:
    found = re.search(r"rehashing: (\d+) of (\d+)", server.client.call("DEBUG", "KEYSPACE", 1))
    return 100 * int(found[1]) // int(found[2]) if found else None


def rehash() -> Findings:
    """Latency before, during and after a rehash of the keyspace."""
    # A dict grows at eight keys a bucket.
    full, batch, stretch = 8 << 18, 50, 25_000
    first = full - 6 * stretch
    rows: list[tuple[str | float, ...]] = []
    medians: dict[str, Points] = defaultdict(list)
    progress: Points = []
    # The control has doubled already. It gets the same writes at the same time, and so the same
    # noise from the rest of the machine.
    with Server("Redoubt") as server, Server("Redoubt") as control:
        server.client.call("DEBUG", "POPULATE", first)
        control.client.call("DEBUG", "POPULATE", full + stretch, "other")
        wait_until(
            "earlier rehashes are over",
            lambda: percent_moved(server) is None and percent_moved(control) is None,
        )
        for keys in range(first + stretch, full + 12 * stretch, stretch):
            times, control_times = [], []
            for key in range(keys - stretch, keys, batch):
                times.append(batch_us(server, range(key, key + batch)))
                control_times.append(batch_us(control, range(key, key + batch)))
            moved = percent_moved(server)
            figures = median(times), max(times), median(control_times), max(control_times)
            rows.append((keys, "-" if moved is None else f"{moved}%", *map(round, figures)))
            medians["a table that doubles"].append((keys / 1e6, median(times)))
            medians["control: a table with room"].append((keys / 1e6, median(control_times)))
            progress.append((keys / 1e6, moved or (100 if keys > full else 0)))
    return Findings(
        f"Adding keys, {batch} at a time, through a rehash",
        ("keys", "moved", "median, µs", "worst, µs", "control's median", "control's worst"),
        rows,
        "keys, millions",
        [
            Panel(f"median round trip of {batch} SETs, µs", medians),
            Panel("buckets moved, %", {"": progress}),
        ],
    )
