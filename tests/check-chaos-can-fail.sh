#!/bin/sh
# Builds a copy of ordermux that sends before it journals, and passes only if the chaos test catches it.
set -eu
cd "$(dirname "$0")/.."
checkout=$PWD
copy=$(mktemp -d)
trap 'rm -rf "$copy"' EXIT

git ls-files -z | xargs -0 cp --parents -t "$copy"
sed -i -e 's|^    // Record first:.*|    let early = staged.send(\&(0..orders.len()).collect::<Vec<_>>()).await;|' \
    -e 's|outcomes = staged.send(&chosen).await;|outcomes = chosen.iter().filter_map(\|at\| early.get(*at).cloned()).collect();|' \
    -e 's|^const STAMP_LASTS.*|const STAMP_LASTS: Duration = Duration::MAX;|' "$copy/src/router/dispatch.rs"
sed -i '/^\[\[bin\]\]/{n;s|.*|name = "broken"\npath = "src/main.rs"|}' "$copy/Cargo.toml"
cargo build --locked --manifest-path "$copy/Cargo.toml" --target-dir "$checkout/target" --bin broken

ORDERMUX_TEST_BINARY=$checkout/target/debug/broken cargo test --workspace --test e2e chaos::one_process > "$copy/log" 2>&1 || true
if grep -m1 "placed twice" "$copy/log"; then
    echo "The chaos test caught the broken build."
else
    cat "$copy/log"
    echo "The chaos test did not catch the broken build." >&2
    exit 1
fi
