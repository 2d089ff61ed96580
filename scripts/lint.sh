#!/usr/bin/env bash
# Formatting and static checks for the Rust, the shell and the Python. Any warning fails.
set -euo pipefail
cd "$(dirname "$0")/.."

cargo fmt --all --check
rustfmt --edition 2024 --check tests/fuzz/targets/*.rs
cargo clippy --workspace --all-targets --locked -- -D warnings
RUSTDOCFLAGS="-D warnings" cargo doc --workspace --no-deps --locked
RUSTDOCFLAGS="-D warnings" cargo doc --workspace --no-deps --locked --document-private-items

scripts/debian-packages.sh shellcheck
shellcheck .ci/run scripts/*.sh

tools=target/lint-tools
if [ ! -x "$tools/bin/mypy" ]; then
    python3 -m venv "$tools"
    "$tools/bin/pip" install --quiet ruff mypy
fi
"$tools/bin/ruff" check --quiet --no-cache --line-length 100 .
if [ -n "$(find scripts -name '*.py' -print -quit)" ]; then
    "$tools/bin/mypy" --strict --cache-dir target/mypy scripts
fi
