//! Starting from the journal. Cancels and lookups resume by themselves; placing never does.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use ordermux_core::clock::{Monotonic, Now};

use super::io::{Effect, Notice, Role};
use super::log::{Key, Log, Urgency};
use super::policy::Policy;
use super::state::{Engine, Phase};
use crate::order::record::{DayTotal, Recovered, Scope};
use crate::order::{Change, Halt, IdSource, Mode, OrderId, Stage};

/// More events than a power loss could undo.
const EVENT_IDS_SKIPPED: i64 = 1_000_000;

/// No id that a reader may have seen is used again. The time covers the restoring of a backup.
fn first_event_id(last_event: Option<i64>, now: Now) -> i64 {
    match last_event {
        Some(last) => (last + EVENT_IDS_SKIPPED).max(now.wall_ms.saturating_mul(1000)),
        None => 1,
    }
}

impl Engine {
    /// `seed` must differ from that of every other engine on the journal. The first effects come
    /// out of the first `handle`, so send a `Tick` at once.
    pub fn new(now: Now, role: Role, seed: u64, policy: Arc<Policy>, recovered: Recovered) -> Self {
        let first_event = first_event_id(recovered.last_event, now);
        let log = Log {
            next: recovered.last_commit + 1,
            written: recovered.last_commit,
            folded: recovered.last_commit,
            appended_at: Monotonic::LONG_AGO,
            first_event,
            next_event: first_event,
            ..Log::default()
        };
        let mut engine = Self {
            now,
            started_at: now.monotonic,
            role,
            phase: Phase::Running,
            policy: policy.clone(),
            ids: IdSource::new(seed),
            last_number: 0,
            effects: Vec::new(),
            jobs: BTreeMap::new(),
            wake_at: Monotonic::NEVER,
            next_upkeep: now.monotonic,
            lease_check: None,
            orders: BTreeMap::new(),
            by_client_id: BTreeMap::new(),
            finished: BTreeSet::new(),
            accounts: BTreeMap::new(),
            health: BTreeMap::new(),
            requests: BTreeMap::new(),
            open: BTreeSet::new(),
            woken: BTreeSet::new(),
            held_replies: Vec::new(),
            submissions: BTreeMap::new(),
            pending_ids: BTreeMap::new(),
            pending_replacements: BTreeMap::new(),
            unprepared: Vec::new(),
            queues: Default::default(),
            departures: BTreeMap::new(),
            totals: Default::default(),
            reserved: Default::default(),
            budget: Default::default(),
            stops: Default::default(),
            halts: BTreeMap::new(),
            lifting: BTreeSet::new(),
            dead_man: BTreeMap::new(),
            armed_here: BTreeSet::new(),
            keys: BTreeMap::new(),
            signatures: BTreeMap::new(),
            signatures_by_expiry: BTreeSet::new(),
            positions: Default::default(),
            marks: Default::default(),
            balances: BTreeMap::new(),
            findings: BTreeMap::new(),
            log,
            recalls: Default::default(),
        };
        engine.adopt_policy(policy);
        engine.recover(recovered);
        engine
    }

    fn recover(&mut self, recovered: Recovered) {
        for total in recovered.day_totals {
            self.recover_day_total(total);
        }
        for position in recovered.positions {
            self.load_position(position);
        }
        let to_monotonic = self.now.monotonic.millis() - self.now.wall_ms;
        for (key, meter) in recovered.meters {
            self.budget.meters.insert(key, meter.shifted(to_monotonic));
        }
        for halt in recovered.halts {
            self.recover_halt(halt);
        }
        for timer in recovered.dead_man_timers {
            self.set_dead_man(timer);
        }
        for receipt in recovered.signatures {
            self.remember_signature(receipt);
        }
        if let Some(at) = recovered.last_stop {
            self.stops.cut_off(None, at);
        }
        for order in recovered.orders {
            self.load(order);
        }
        self.abandon_in_flight();
        for id in self.accounts.keys().cloned().collect::<Vec<_>>() {
            self.read_account(&id);
        }
        for (id, account) in &self.accounts {
            if account.venue.is_none() && account.live > 0 {
                let count = usize::try_from(account.live).unwrap_or_default();
                self.effects
                    .push(Effect::Log(Notice::Stranded(id.clone(), count)));
            }
        }
    }

    /// A total from journal format 1 names no account. It gets the one that its venue has now.
    fn recover_day_total(&mut self, total: DayTotal) {
        let mut scope = total.scope;
        if let Scope::Venue(name, None) = &scope
            && let Some(venue) = self.policy.venues.get(name)
            && !total.notional.is_zero()
        {
            let bound = Scope::Venue(name.clone(), Some(venue.account.clone()));
            self.log
                .mark(Key::DayTotal(scope, total.day), Urgency::Written);
            self.log
                .mark(Key::DayTotal(bound.clone(), total.day), Urgency::Written);
            scope = bound;
        }
        self.totals.add_to_day(scope, total.day, total.notional);
    }

    /// Likewise for a halt.
    fn recover_halt(&mut self, mut halt: Halt) {
        let venue = halt
            .venue
            .as_ref()
            .and_then(|name| self.policy.venues.get(name));
        if let (None, Some(venue)) = (&halt.account, venue) {
            halt.account = Some(venue.account.clone());
            self.log.mark(Key::Halt(halt.halt_id), Urgency::Written);
        }
        self.halts.insert(halt.halt_id, halt);
    }

    /// What the last engine had in flight is unknown. A spread that it left half done has failed,
    /// and an order whose replacement it was sending is unwanted.
    fn abandon_in_flight(&mut self) {
        let mut in_flight: Vec<OrderId> = Vec::new();
        let mut spreads = BTreeSet::new();
        let mut replaced = Vec::new();
        for tracked in self
            .orders
            .values()
            .filter(|own| own.stage == Stage::Sending)
        {
            let intent = &tracked.order.intent;
            in_flight.push(tracked.order.id);
            replaced.extend(intent.replaces);
            if let Some((Mode::CancelOnFailure, batch)) = intent.spread {
                spreads.insert(batch);
            }
        }
        if in_flight.is_empty() {
            return;
        }
        self.effects
            .push(Effect::Log(Notice::Abandoned(in_flight.len())));
        for id in in_flight {
            self.apply(id, &Change::Abandoned);
        }
        for id in replaced {
            self.request_cancel(id);
        }
        self.cancel_matching(|order| {
            let spread = order.intent.spread;
            spread.is_some_and(|(_, batch)| spreads.contains(&batch))
        });
    }
}
