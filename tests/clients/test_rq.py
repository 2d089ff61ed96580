import subprocess
import sys

import jobs
import redis
import rq
from server import ServerTest


class Rq(ServerTest):
    def run_worker(self):
        command = [sys.executable, "-m", "rq.cli", "worker", "--burst", "--url", self.url]
        worker = subprocess.run(command, capture_output=True, text=True, timeout=60, check=False)
        self.assertEqual(worker.returncode, 0, worker.stdout + worker.stderr)

    def test_jobs_queued_before_a_kill_are_completed_after_it(self):
        client = redis.Redis("127.0.0.1", self.port)
        self.addCleanup(client.close)
        queue = rq.Queue(connection=client)
        squares = [queue.enqueue(jobs.square, number) for number in range(3)]
        self.run_worker()
        squares += [queue.enqueue(jobs.square, number) for number in range(3, 9)]
        squares.append(queue.enqueue(jobs.square, 9, depends_on=squares[-1]))
        failing = queue.enqueue(jobs.divide, 1, 0, retry=rq.Retry(max=1))

        self.kill_and_restart()

        self.run_worker()
        self.assertEqual([job.return_value() for job in squares], [n * n for n in range(10)])
        self.assertEqual(queue.failed_job_registry.get_job_ids(), [failing.id])
        self.assertEqual(queue.count, 0)
