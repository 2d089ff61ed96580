"""redis-py's cluster client, on the cluster of `make cluster`."""

import os
import random
import signal
import subprocess
import tempfile
import threading
import unittest
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import redis
from redis.crc import key_slot

from server import wait_until

HOST = "127.0.0.1"
MOVED_SLOTS = 100


class RedisPyCluster(unittest.TestCase):
    def setUp(self) -> None:
        directory = tempfile.TemporaryDirectory()
        self.addCleanup(directory.cleanup)
        self.directory = Path(directory.name)
        # These, and the bus ports above them, are below the range that the kernel hands out.
        self.ports = random.sample(range(20_000, 21_000), 6)
        self.addCleanup(self.script, "stop")
        self.script("start", "--io-threads", os.environ.get("REDOUBT_IO_THREADS", "1"))
        self.nodes = [redis.Redis(HOST, port, decode_responses=True) for port in self.ports]
        # After its default of 5 s, the client sends a request again, and an increment runs twice.
        self.client = redis.RedisCluster(
            HOST, self.ports[2], decode_responses=True, socket_timeout=60
        )
        for client in [*self.nodes, self.client]:
            self.addCleanup(client.close)
        names = (f"counter:{number}" for number in range(3000))
        self.counters = [name for name in names if key_slot(name.encode()) < MOVED_SLOTS]
        self.rounds = 0

    def script(self, *arguments: str) -> None:
        where = {"CLUSTER_DIR": str(self.directory), "CLUSTER_PORTS": " ".join(map(str, self.ports))}
        command = [os.environ["CLUSTER_SCRIPT"], *arguments]
        subprocess.run(command, env=os.environ | where, check=True, stdout=subprocess.DEVNULL)

    def count_once(self) -> None:
        self.rounds += 1
        for counter in self.counters:
            self.assertEqual(self.client.incr(counter), self.rounds, counter)

    def count_during(self, work: Callable[[], object]) -> None:
        is_over = threading.Event()

        def count() -> None:
            while not is_over.is_set():
                self.count_once()

        with ThreadPoolExecutor() as pool:
            counting = pool.submit(count)
            try:
                work()
            finally:
                is_over.set()
            counting.result()
        self.count_once()

    def reshard(self) -> None:
        source, target = (node.execute_command("CLUSTER MYID") for node in self.nodes[:2])
        command = f"redis-cli --cluster reshard {HOST}:{self.ports[0]} --cluster-yes"
        command += f" --cluster-from {source} --cluster-to {target} --cluster-slots {MOVED_SLOTS}"
        subprocess.run(command.split(), check=True, stdout=subprocess.DEVNULL)

    def reads(self) -> bool:
        try:
            return self.client.get(self.counters[0]) is not None
        except (redis.RedisError, redis.exceptions.RedisClusterException):
            return False

    def test_counts_through_a_reshard_and_after_a_failover(self) -> None:
        self.count_once()
        self.count_during(self.reshard)
        owner = self.nodes[1]
        self.assertEqual(owner.dbsize(), len(self.counters))

        # Replication is asynchronous, so the kill waits for the replica.
        written = owner.info()["master_repl_offset"]
        wait_until("it has all", lambda: owner.info()["slave0"]["offset"] >= written)
        for node in self.nodes:
            node.config_set("cluster-node-timeout", 2000)
        os.kill(int((self.directory / f"{self.ports[1]}/pid").read_text()), signal.SIGKILL)
        wait_until("the client finds the new primary", self.reads)
        self.count_once()
