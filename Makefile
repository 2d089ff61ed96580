CARGO ?= cargo
PORT ?= 6379

.PHONY: build run test test-upstream lint peers bench fuzz torture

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

# One row or section: make bench ROW=set-64. DOCS=1 puts whole sections into docs/performance.md.
bench: peers build
	$(CARGO) build --release --locked --example floor
	PYTHONPATH=scripts python3 -m bench $(if $(DOCS),--docs) $(ROW)

fuzz:
	scripts/fuzz.sh $(SECONDS)

torture: peers
	REDOUBT_CRASHES=100000 $(CARGO) test --release --locked --test simulation -- --nocapture no_crash
	REDOUBT_KILLS=500 $(CARGO) test --release --locked --test server -- --nocapture kills_under_load
