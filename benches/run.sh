#!/bin/sh
# Builds the peers and runs the benchmark. Arguments pick sections; see docs/performance.md.
set -eu
cd "$(dirname "$0")/.."

# Only the section `peers` needs the Python clients.
case " $* " in
"  " | " --quick " | *" peers "*)
    sandbox/sdk/install.sh
    # They sign ten times faster with coincurve, so they get it.
    [ -d .cache/coincurve ] || .cache/venvs/polymarket/bin/python -m pip install --quiet --disable-pip-version-check \
        --no-deps --target .cache/coincurve coincurve==21.0.0
    ;;
esac
cargo build --release --locked --manifest-path benches/peer/Cargo.toml --target-dir target/peer
NO_PROXY='*' exec cargo bench --locked --bench speed -- "$@"
