import assert from "node:assert/strict";
import test from "node:test";
import { FlowProducer, Queue, Worker } from "bullmq";
import { ignoreDisconnects, waitUntil, withServer } from "./server.mjs";

async function perform(job) {
  if (job.name === "total") {
    return Object.values(await job.getChildrenValues()).reduce((sum, value) => sum + value);
  }
  if (job.name === "flaky" && job.attemptsMade === 0) {
    throw new Error("the first attempt fails");
  }
  return job.data.number ** 2;
}

test("BullMQ completes after a kill the jobs that were queued before it", () =>
  withServer(async (connection, killAndRestart) => {
    const queue = ignoreDisconnects(new Queue("squares", { connection }));
    const flows = ignoreDisconnects(new FlowProducer({ connection }));
    const worker = ignoreDisconnects(new Worker("squares", perform, { connection }));
    const completed = (count) => async () => (await queue.getCompletedCount()) === count;
    try {
      const jobs = [await queue.add("square", { number: 0 })];
      await waitUntil("the first job is done", completed(1));
      // The worker stays connected, and has to find its way back.
      await queue.pause();
      const options = [{}, { delay: 300 }, { priority: 2 }];
      for (let number = 1; number < 19; number++) {
        jobs.push(await queue.add("square", { number }, options[number % 3]));
      }
      jobs.push(await queue.add("flaky", { number: 19 }, { attempts: 2 }));
      const children = [3, 4].map((number) => ({ name: "square", queueName: "squares", data: { number } }));
      const flow = await flows.add({ name: "total", queueName: "squares", children });

      await killAndRestart();

      await queue.resume();
      await waitUntil("every job is done", completed(23));
      const result = async (job) => (await queue.getJob(job.id)).returnvalue;
      assert.deepEqual(await Promise.all(jobs.map(result)), jobs.map((_, number) => number ** 2));
      assert.equal(await result(flow.job), 25);
    } finally {
      await Promise.all([worker.close(), flows.close(), queue.close()]);
    }
  }));
