CARGO ?= cargo
PORT ?= 6379

.PHONY: build run test test-upstream lint peers

build:
	$(CARGO) build --release --locked

run: build
	mkdir -p data
	target/release/redoubt-server --bind 127.0.0.1 --port $(PORT) --dir data --appendonly yes

peers:
	scripts/peers.sh

test: peers
	$(CARGO) test --workspace --locked

test-upstream: build
	REDIS_SRC="$(REDIS_SRC)" scripts/upstream.sh $(UNITS)

lint:
	scripts/lint.sh
