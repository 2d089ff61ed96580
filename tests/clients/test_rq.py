import sys
from subprocess import DEVNULL, Popen

import jobs
import redis
import rq

from server import ServerTest, wait_until


class Rq(ServerTest):
    def work_until(self, done):
        command = [sys.executable, "-m", "rq.cli", "worker", "--url", self.url]
        with Popen(command, stdout=DEVNULL, stderr=DEVNULL) as worker:
            try:
                wait_until("the jobs are done", done)
            finally:
                # A worker that is asked to stop can linger for a minute in its pub/sub thread.
                worker.kill()

    def test_jobs_queued_before_a_kill_are_completed_after_it(self):
        client = redis.Redis("127.0.0.1", self.port)
        self.addCleanup(client.close)
        queue = rq.Queue(connection=client)
        squares = [queue.enqueue(jobs.square, number) for number in range(3)]
        self.work_until(lambda: queue.finished_job_registry.count == 3)
        squares += [queue.enqueue(jobs.square, number) for number in range(3, 9)]
        squares.append(queue.enqueue(jobs.square, 9, depends_on=squares[-1]))
        failing = queue.enqueue(jobs.divide, 1, 0, retry=rq.Retry(max=1))

        self.kill_and_restart()

        finished, failed = queue.finished_job_registry, queue.failed_job_registry
        self.work_until(lambda: (finished.count, failed.count) == (10, 1))
        self.assertEqual([job.return_value() for job in squares], [n * n for n in range(10)])
        self.assertIn("ZeroDivisionError", failing.latest_result().exc_string)
        self.assertEqual(queue.count, 0)
