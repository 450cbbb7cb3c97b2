#!/bin/sh
# Builds the peers and runs the benchmark. Arguments pick sections; see docs/performance.md.
set -eu
cd "$(dirname "$0")/.."

sandbox/sdk/install.sh
# The Python clients sign ten times faster with coincurve, so they get it.
[ -d .cache/coincurve ] || .cache/venvs/polymarket/bin/python -m pip install --quiet --disable-pip-version-check \
    --no-deps --target .cache/coincurve coincurve==21.0.0
cargo build --release --locked --manifest-path benches/peer/Cargo.toml --target-dir target/peer
NO_PROXY='*' exec cargo bench --locked --bench speed -- "$@"
