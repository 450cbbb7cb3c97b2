#!/bin/sh
# Plants eight faults in a copy of the source, one at a time, and passes only if the simulation
# catches each of them, for the right reason.
set -eu
cd "$(dirname "$0")/.."
# shellcheck source=tests/planting.sh
. tests/planting.sh
missed=0

# check FAULT FILE OLD NEW COMPLAINT: COMPLAINT is a pattern for what the simulation must say.
check() {
    cp "$copy/$2" "$copy/original"
    plant "$2" "$3" "$4"
    cargo_in_copy test --workspace --lib simulation::tests::keeps > "$copy/log" 2>&1 || true
    cp "$copy/original" "$copy/$2"
    if complaint=$(grep -E "^Seed [0-9]+ fails at .*($5)" "$copy/log"); then
        printf 'Caught: %s\n    %s\n' "$1" "$complaint"
    else
        tail -n 40 "$copy/log"
        echo "NOT CAUGHT: $1" >&2
        missed=1
    fi
}

check "each fill puts off the retry of a cancel" src/engine/cancelling.rs \
    'due.min(planned)' \
    'due.max(planned)' \
    'has not been pursued'

check "a cancel waits for the journal" src/engine/following.rs \
    'Phase::Running => true,' \
    'Phase::Running => duty != Duty::Cancel || self.log.in_flight.is_none(),' \
    'has not been pursued'

# The second replacement would also cancel the first, and another check would catch that sooner.
plant src/engine/orders.rs 'self.apply(earlier, &Change::CancelRequested);' 'let _ = earlier;'
check "two replaces of one order both go" src/engine/replacing.rs \
    'if self.has_replacement(old)' \
    'if false && self.has_replacement(old)' \
    'a second replacement'
cp src/engine/orders.rs "$copy/src/engine/orders.rs"

check "the legs of a spread leave one by one" src/engine/placing.rs \
    'Grouping::Together' \
    'Grouping::Independent' \
    'a spread leaves without'

check "a halt knows its venue only by name" src/order/halt.rs \
    'account: self.account.clone(),' \
    'account: None,' \
    'sent under the halt|has not been pursued'

check "a dead-man timer runs on the wall clock" src/engine/controls.rs \
    'let silent = self.dead_man' \
    'for (_, timer) in self.dead_man.clone().into_values() { self.set_dead_man(timer); } let silent = self.dead_man' \
    'has not been pursued|which nobody asked for|after a stop'

check "the id of a finished order is forgotten" src/engine/placing.rs \
    'if is_in_memory {' \
    'if is_in_memory || batch.idempotency_key.is_none() {' \
    'placed twice|though it left'

check "a fill after an order's end is dropped" src/engine/step.rs \
    'self.recall_late_fills();' \
    '' \
    'unlike at its venue'

exit $missed
