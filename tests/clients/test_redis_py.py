import redis
from redis.cache import CacheConfig

from server import ServerTest, wait_until


class RedisPy(ServerTest):
    def test_resp2(self):
        self.work(protocol=2)

    def test_resp3(self):
        self.work(protocol=3)

    def test_json_and_bloom_filters(self):
        for protocol in (2, 3):
            client = redis.Redis("127.0.0.1", self.port, protocol=protocol, decode_responses=True)
            self.addCleanup(client.close)
            client.flushall()
            self.assertEqual([module["name"] for module in client.module_list()], ["ReJSON", "bf"])
            documents, filters = client.json(), client.bf()
            documents.set("cart", "$", {"owner": "Zoë", "items": [{"price": 2.5}], "visits": 1})
            self.assertEqual(documents.arrappend("cart", "$.items", {"price": 40}), [2])
            self.assertEqual(documents.numincrby("cart", "$.visits", 2), [3])
            documents.merge("cart", "$", {"paid": False})
            self.assertEqual(documents.toggle("cart", "$.paid"), [1])
            filters.create("seen", 0.001, 2, expansion=4)
            self.assertEqual(filters.madd("seen", "a", "b", "c"), [1, 1, 1])

            self.kill_and_restart()

            self.assertEqual(documents.get("cart", "$.items[?(@.price>10)]"), [{"price": 40}])
            self.assertEqual(documents.mget(["cart", "none"], "$.owner"), [["Zoë"], None])
            self.assertEqual(documents.objkeys("cart"), ["owner", "items", "visits", "paid"])
            self.assertEqual(filters.mexists("seen", "c", "d"), [1, 0])
            self.assertEqual(filters.card("seen"), 3)

    def test_client_side_caching(self):
        writer = redis.Redis("127.0.0.1", self.port)
        self.addCleanup(writer.close)
        reader = redis.Redis("127.0.0.1", self.port, protocol=3, cache_config=CacheConfig())
        self.addCleanup(reader.close)

        writer.set("price", 1)
        self.assertEqual([reader.get("price") for _ in range(10)], [b"1"] * 10)
        self.assertEqual(writer.info("commandstats")["cmdstat_get"]["calls"], 1)
        writer.set("price", 2)
        wait_until("a write reaches the cache", lambda: reader.get("price") == b"2")
        writer.pexpire("price", 1)
        wait_until("an expiry reaches the cache", lambda: reader.get("price") is None)

        writer.set("stock", 5)
        self.assertEqual(reader.get("stock"), b"5")
        self.kill_and_restart()
        writer.incr("stock")
        wait_until("the cache is dropped with its connection", lambda: reader.get("stock") == b"6")

    def work(self, protocol):
        client = redis.Redis("127.0.0.1", self.port, protocol=protocol, decode_responses=True)
        self.addCleanup(client.close)
        with client.pipeline(transaction=False) as pipeline:
            for number in range(500):
                pipeline.set(f"item:{number}", number, ex=3600).zadd("scores", {number: number})
            pipeline.execute()
        client.hset("accounts", mapping={"a": 100, "b": 0})
        client.xgroup_create("events", "readers", mkstream=True)
        event = client.xadd("events", {"kind": "opened"})
        client.xreadgroup("readers", "first", {"events": ">"})

        def transfer(pipeline):
            half = int(pipeline.hget("accounts", "a")) // 2
            pipeline.multi()
            pipeline.hincrby("accounts", "a", -half).hincrby("accounts", "b", half)

        client.transaction(transfer, "accounts")
        count = client.register_script("return redis.call('INCRBY', KEYS[1], ARGV[1])")
        self.assertEqual(count(["counter"], [5]), 5)
        lock = client.lock("lock", timeout=600)
        self.assertTrue(lock.acquire())

        self.kill_and_restart()

        # The client reconnects, and loads its scripts again, by itself.
        self.assertEqual(count(["counter"], [5]), 10)
        self.assertFalse(client.lock("lock").acquire(blocking=False))
        self.assertTrue(lock.extend(60))
        lock.release()
        self.assertTrue(client.lock("lock").acquire(blocking=False))
        client.transaction(transfer, "accounts")
        self.assertEqual(client.hgetall("accounts"), {"a": "25", "b": "75"})
        self.assertEqual(len(set(client.scan_iter("item:*"))), 500)
        self.assertGreater(client.ttl("item:7"), 3000)
        self.assertEqual(client.zscore("scores", 499), 499.0)
        self.assertEqual(client.xack("events", "readers", event), 1)
        with client.pubsub() as listener:
            listener.subscribe("news")
            self.assertEqual(listener.get_message(timeout=20)["type"], "subscribe")
            client.publish("news", "back")
            self.assertEqual(listener.get_message(timeout=20)["data"], "back")
