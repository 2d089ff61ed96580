import assert from "node:assert/strict";
import test from "node:test";
import { createClient } from "redis";
import { ignoreDisconnects, waitUntil, withServer } from "./server.mjs";

const library = `#!lua name=shop
redis.register_function('sell', function(keys) return redis.call('DECR', keys[1]) end)`;

test("node-redis keeps its data and functions across a kill", () =>
  withServer(async (socket, killAndRestart) => {
    const client = await ignoreDisconnects(createClient({ socket })).connect();
    try {
      const members = Array.from({ length: 500 }, (_, score) => ({ score, value: `m${score}` }));
      await Promise.all(members.map((member) => client.zAdd("scores", member)));
      await client.multi().set("stock", "10").sAdd("tags", ["a", "b"]).exec();
      await client.functionLoad(library);
      assert.equal(await client.fCall("sell", { keys: ["stock"] }), 9);

      await killAndRestart();

      await waitUntil("the client is back", () => client.ping().catch(() => false));
      assert.equal(await client.fCall("sell", { keys: ["stock"] }), 8);
      assert.deepEqual(await client.zRangeWithScores("scores", 0, -1), members);
      assert.deepEqual((await client.sMembers("tags")).sort(), ["a", "b"]);
    } finally {
      client.destroy();
    }
  }));
