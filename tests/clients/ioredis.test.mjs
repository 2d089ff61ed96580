import assert from "node:assert/strict";
import test from "node:test";
import Redis from "ioredis";
import { ignoreDisconnects, waitUntil, withServer } from "./server.mjs";

test("ioredis keeps its data, scripts and subscriptions across a kill", () =>
  withServer(async (address, killAndRestart) => {
    const [client, listener] = [0, 1].map(() => ignoreDisconnects(new Redis(address)));
    try {
      const heard = [];
      listener.on("message", (_, message) => heard.push(message));
      await listener.subscribe("news");
      client.defineCommand("take", {
        numberOfKeys: 1,
        lua: "return cjson.decode(redis.call('LPOP', KEYS[1])).number",
      });
      const pipeline = client.pipeline();
      for (let number = 0; number < 500; number++) {
        pipeline.rpush("queue", JSON.stringify({ number }));
      }
      await pipeline.exec();
      await client.multi().hset("user", { name: "a", visits: 1 }).expire("user", 3600).exec();
      assert.equal(await client.take("queue"), 0);

      await killAndRestart();

      assert.equal(await client.take("queue"), 1);
      assert.equal(await client.llen("queue"), 498);
      assert.deepEqual(await client.hgetall("user"), { name: "a", visits: "1" });
      await waitUntil("the listener is back", () => client.publish("news", "back"));
      await waitUntil("it has heard", () => heard.includes("back"));
    } finally {
      client.disconnect();
      listener.disconnect();
    }
  }));
