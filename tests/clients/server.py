"""A server for each test, with a directory and a loopback port of its own."""

import os
import socket
import subprocess
import tempfile
import time
import unittest


def wait_until(what, condition):
    deadline = time.monotonic() + 45
    while not condition():
        assert time.monotonic() < deadline, f"gave up waiting until {what}"
        time.sleep(0.02)


class ServerTest(unittest.TestCase):
    def setUp(self):
        directory = tempfile.TemporaryDirectory()
        self.addCleanup(directory.cleanup)
        self.directory = directory.name
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        self.url = f"redis://127.0.0.1:{self.port}"
        self.addCleanup(self.kill)
        self.start()

    def start(self):
        settings = f"--bind 127.0.0.1 --port {self.port} --appendonly yes".split()
        settings += ["--io-threads", os.environ.get("REDOUBT_IO_THREADS", "1")]
        self.process = subprocess.Popen(
            [os.environ["SERVER"], *settings], cwd=self.directory, stdout=subprocess.DEVNULL
        )
        wait_until("the server answers", self.answers)

    def answers(self):
        try:
            with socket.create_connection(("127.0.0.1", self.port), timeout=5) as connection:
                connection.sendall(b"PING\r\n")
                return connection.recv(64) == b"+PONG\r\n"
        except OSError:
            return False

    def kill(self):
        self.process.kill()
        self.process.wait()

    def kill_and_restart(self):
        self.kill()
        self.start()
