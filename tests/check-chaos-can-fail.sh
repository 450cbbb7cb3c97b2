#!/bin/sh
# Builds a copy of ordermux that sends before it journals, and passes only if the chaos test catches it.
set -eu
cd "$(dirname "$0")/.."
# shellcheck source=tests/planting.sh
. tests/planting.sh

# The intent waits for whatever commit comes next, and the order does not wait for that.
plant src/engine/orders.rs 'Key::Order(id), Urgency::Critical' 'Key::Order(id), Urgency::Lazy'
plant src/engine/sending.rs 'verdict == Some(Verdict::Written)' 'verdict.is_some()'
# A slow disk, so that a kill is likely to fall between an order's send and its record.
plant src/journal/appender.rs 'if self.queue.is_full() {' \
    'std::thread::sleep(std::time::Duration::from_millis(150)); if self.queue.is_full() {'
cargo_in_copy build --bin planted

ORDERMUX_TEST_BINARY=${CARGO_TARGET_DIR:-$checkout/target}/debug/planted \
    cargo test --workspace --test e2e chaos::one_process > "$copy/log" 2>&1 || true
if grep -m1 "placed twice" "$copy/log"; then
    echo "The chaos test caught the broken build."
else
    cat "$copy/log"
    echo "The chaos test did not catch the broken build." >&2
    exit 1
fi
