import os
import subprocess
import sys

import celery

from server import ServerTest


class Celery(ServerTest):
    def test_tasks_queued_before_a_kill_are_completed_after_it(self):
        app = celery.Celery(broker=self.url, backend=self.url)
        self.addCleanup(app.close)
        squares = [app.signature("square", [number]) for number in range(10)]
        results = [square.clone().delay() for square in squares]
        total = celery.chord(squares, app=app)(app.signature("total"))

        self.kill_and_restart()

        worker = subprocess.Popen(
            [sys.executable, "-m", "celery", "--app", "jobs", "--quiet", "worker"],
            env={**os.environ, "JOBS_URL": self.url},
        )
        self.addCleanup(worker.wait, timeout=30)
        self.addCleanup(worker.terminate)
        self.assertEqual([result.get(timeout=60) for result in results], [n * n for n in range(10)])
        self.assertEqual(total.get(timeout=60), 285)
        self.assertEqual(len(app.control.ping(timeout=20, limit=1)), 1)
