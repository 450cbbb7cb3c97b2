//! Following every order that is not finished: by lookups when they fall due, and by the stream.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::time::Duration;

use ordermux_core::clock::Monotonic;
use ordermux_core::{Finding, Progress, Report};

use super::account::Account;
use super::io::{Effect, Notice};
use super::state::{Engine, Job, Lookup, Phase};
use super::tracked::{CancelResult, Duty, SWEEP, Tracked};
use crate::order::{AccountId, Change, OrderId, Stage};

/// Lets orders gather into one request.
const BETWEEN_ROUNDS: Duration = Duration::from_millis(50);

/// How many orders one round takes.
fn round_size(duty: Duty) -> usize {
    match duty {
        Duty::Cancel => 250,
        Duty::Confirm | Duty::Settle => 1000,
        // Adapters search for no more than this at once, and one that is left out is in doubt anew.
        Duty::Find => 100,
        Duty::Poll => 20_000,
    }
}

/// How many rounds may be under way, so that one that stalls holds up no other cancel.
fn most_rounds(duty: Duty) -> usize {
    match duty {
        Duty::Cancel => 64,
        Duty::Confirm => 8,
        Duty::Find | Duty::Poll | Duty::Settle => 1,
    }
}

impl Engine {
    /// Sets the order's cancel timer for `Duty::Cancel`, and its lookup timer for any other duty.
    pub(super) fn set_timer(&mut self, id: OrderId, duty: Duty, due: Option<(Duty, Monotonic)>) {
        if let Some(tracked) = self.orders.get_mut(&id)
            && let Some(destination) = tracked.order.destination()
            && let Some(account) = self.accounts.get_mut(&destination.account)
        {
            account.set(id, tracked.timer(duty), due);
        }
    }

    pub(super) fn plan_lookup(&mut self, id: OrderId) {
        let now = self.now.monotonic;
        let Some(tracked) = self.orders.get(&id) else {
            return;
        };
        let Some(account) = self.account_of(&tracked.order) else {
            return;
        };
        if tracked.lookup.is_running || matches!(tracked.stage, Stage::Sending | Stage::Done) {
            self.set_timer(id, Duty::Poll, None);
            return;
        }
        if matches!(tracked.lookup.due, Some((Duty::Confirm, _)))
            && !tracked.order.is_accounted_for()
        {
            return;
        }
        let is_streamed =
            account.stream_since.is_some() && tracked.covered_by == account.stream_since;
        let mut poll = account
            .venue
            .as_ref()
            .map_or(SWEEP, |venue| venue.poll_every);
        if is_streamed && account.stream_is_proven {
            poll = poll.max(SWEEP);
        }
        let mut due = now + tracked.lookup_delay(is_streamed, poll, now);
        // What is pushed must not put off the read of an order that the stream has not covered.
        if let Some((_, earlier)) = tracked.lookup.due.filter(|_| !is_streamed) {
            due = due.min(earlier);
        }
        self.set_timer(id, Duty::Poll, Some((tracked.lookup_duty(), due)));
    }

    /// Has the order read at once. A lookup that is under way may have begun too early, so it
    /// does not count.
    pub(super) fn look_now(&mut self, id: OrderId, duty: Duty) {
        let Some(tracked) = self.orders.get_mut(&id) else {
            return;
        };
        if !matches!(tracked.stage, Stage::Sending | Stage::Done) {
            tracked.lookup.is_running = false;
            tracked.lookup.tries = 0;
            self.set_timer(id, duty, Some((duty, self.now.monotonic)));
        }
    }

    /// A wipe stands for the order's cancel, and a lookup must show what it did.
    pub(super) fn note_wiped(&mut self, id: OrderId) {
        if let Some(tracked) = self.orders.get_mut(&id) {
            tracked.cancel.tries = tracked.cancel.tries.max(3);
            tracked.cancel_result = Some(Box::new(CancelResult {
                at: self.now.monotonic,
                failure: None,
            }));
        }
        self.look_now(id, Duty::Confirm);
    }

    /// When the account's next round of this duty may start, if it has work.
    fn next_round(&self, id: &AccountId, account: &Account, duty: Duty) -> Option<Monotonic> {
        let due = account.first_due(duty)?;
        let rounds = account.rounds.get(&duty).copied().unwrap_or_default();
        let is_wanted = match self.phase {
            Phase::Running => true,
            Phase::Draining(_) => duty <= Duty::Confirm,
            _ => false,
        };
        // While one cancel waits for budget, those behind it gather into one request.
        let is_gathering =
            duty == Duty::Cancel && rounds.running > 0 && self.waiting_cancels(id).next().is_some();
        let can_start = account.venue.is_some() && rounds.running < most_rounds(duty);
        let start = rounds
            .not_before
            .map_or(due, |not_before| not_before.max(due));
        (is_wanted && can_start && !is_gathering).then_some(start)
    }

    /// Starts the rounds that are due, and returns when the next one is.
    pub(super) fn start_rounds(&mut self) -> Monotonic {
        loop {
            let mut soonest = (Monotonic::NEVER, Duty::Cancel, None);
            for (id, account) in &self.accounts {
                for duty in Duty::ALL {
                    if let Some(start) = self.next_round(id, account, duty)
                        && start < soonest.0
                    {
                        soonest = (start, duty, Some(id));
                    }
                }
            }
            match soonest {
                (start, duty, Some(id)) if start <= self.now.monotonic => {
                    self.start_round(&id.clone(), duty);
                }
                (start, ..) => return start,
            }
        }
    }

    fn start_round(&mut self, id: &AccountId, duty: Duty) {
        let now = self.now.monotonic;
        let Some(account) = self.accounts.get_mut(id) else {
            return;
        };
        let due = account.queue(duty).take_while(|(at, _)| *at <= now);
        let ids: Vec<_> = due.map(|(_, id)| id).take(round_size(duty)).collect();
        account.rounds.entry(duty).or_default().running += 1;
        for id in &ids {
            if let Some(tracked) = self.orders.get_mut(id) {
                let timer = tracked.timer(duty);
                account.set(*id, timer, None);
                timer.is_running = true;
                timer.tries = timer.tries.saturating_add(1);
            }
        }
        if duty == Duty::Cancel {
            self.send_cancels(id, ids);
        } else {
            self.send_lookups(id, duty, ids);
        }
    }

    pub(super) fn end_round(&mut self, account: &AccountId, duty: Duty) {
        if let Some(account) = self.accounts.get_mut(account) {
            let rounds = account.rounds.entry(duty).or_default();
            rounds.running = rounds.running.saturating_sub(1);
            if most_rounds(duty) == 1 {
                rounds.not_before = Some(self.now.monotonic + BETWEEN_ROUNDS);
            }
        }
    }

    fn send_lookups(&mut self, account: &AccountId, duty: Duty, mut ids: Vec<OrderId>) {
        // Shuffled, so that a venue that can be asked about only so many gets to each in turn.
        let round = self.next_number();
        ids.sort_by_cached_key(|id| {
            let mut hasher = DefaultHasher::new();
            (round, id).hash(&mut hasher);
            hasher.finish()
        });
        let tracked = ids.iter().filter_map(|id| self.orders.get(id));
        let orders = tracked
            .filter_map(|own| own.placed(self.now.monotonic))
            .collect();
        let stream = self.accounts.get(account).and_then(|own| own.stream_since);
        let own = self.accounts.get_mut(account);
        let lane = own.map_or(duty.lane(), |own| own.take_lane(duty));
        let job = self.start_job(Job::LookUp(Lookup {
            account: account.clone(),
            duty,
            orders: ids,
            stream,
        }));
        self.effects.push(Effect::LookUp {
            job,
            account: account.clone(),
            lane,
            orders,
        });
    }

    pub(super) fn take_findings(&mut self, lookup: &Lookup, findings: Vec<Finding>) {
        self.end_round(&lookup.account, lookup.duty);
        if findings.is_empty() {
            self.probe_soon(&lookup.account);
        }
        let mut findings = findings.into_iter();
        for id in &lookup.orders {
            self.take_finding(lookup, *id, findings.next().unwrap_or_default());
        }
    }

    fn take_finding(&mut self, lookup: &Lookup, id: OrderId, finding: Finding) {
        let was_seen = matches!(finding, Finding::Seen(_));
        let mut was_running = false;
        if let Some(tracked) = self.orders.get_mut(&id) {
            was_running = std::mem::take(&mut tracked.lookup.is_running);
            // Trades alone do not show whether an order still rests, and the stream may never say.
            let shows_state =
                matches!(&finding, Finding::Seen(report) if report.progress > Progress::Taken);
            if shows_state || (was_seen && tracked.stage > Stage::Working) {
                tracked.covered_by = tracked.covered_by.max(lookup.stream);
            }
        }
        if !matches!(finding, Finding::Nothing) {
            self.set_hidden(&lookup.account, id, matches!(finding, Finding::Hidden));
        }
        match finding {
            Finding::Nothing | Finding::Hidden => self.restart_search(id),
            Finding::Silent => self.take_silence(id),
            Finding::Absent => self.apply(id, &Change::Absent),
            Finding::Candidates(search) => self.take_candidates(id, search),
            Finding::Seen(report) if self.has_only_a_hint(id, &report) => {
                self.take_hint(id, report)
            }
            Finding::Seen(report) => self.see(&lookup.account, id, report),
        }
        self.claim_pushes(&lookup.account, id);
        let Some(tracked) = self.orders.get(&id) else {
            return;
        };
        if tracked.is_stale(was_seen, self.now.monotonic) {
            self.apply(id, &Change::Retired);
        } else if was_running {
            self.plan_lookup(id);
        }
    }

    fn set_hidden(&mut self, account_id: &AccountId, id: OrderId, is_hidden: bool) {
        // One that has ended may still have a fill to tell of.
        let may_change = self.order(id).is_some_and(|order| !order.is_gone());
        let Some(account) = self.accounts.get_mut(account_id) else {
            return;
        };
        if !is_hidden || !may_change {
            account.hidden.remove(&id);
        } else if account.hidden.insert(id) {
            let notice = Notice::Hidden(account_id.clone(), id);
            self.effects.push(Effect::Log(notice));
        }
    }

    /// Gives a lost order what was pushed under its digest while it was in flight.
    fn claim_pushes(&mut self, account: &AccountId, id: OrderId) {
        let lost = self.orders.get(&id).filter(|own| own.stage == Stage::Lost);
        let Some(destination) = lost.and_then(|own| own.order.destination()) else {
            return;
        };
        let account = self.accounts.get_mut(account);
        let reports = account.map(|own| own.unclaimed.take(&destination.handle.key));
        for report in reports.unwrap_or_default() {
            self.apply(id, &Change::Seen(report));
        }
    }

    /// Takes a report that answers a request about this order, which may have left memory since.
    pub(super) fn see(&mut self, account: &AccountId, id: OrderId, report: Report) {
        if self.orders.contains_key(&id) {
            self.apply(id, &Change::Seen(report));
        } else {
            self.hear(account, report);
        }
    }

    /// Takes a report that names its order only as the venue does.
    pub(super) fn hear(&mut self, account: &AccountId, report: Report) {
        let Some(account) = self.accounts.get_mut(account) else {
            return;
        };
        match account.owner_of(&report) {
            Some(id) => self.apply(id, &Change::Seen(report)),
            None => account.unclaimed.add(report, self.now.monotonic),
        }
    }

    pub(super) fn take_pushes(&mut self, id: &AccountId, reports: Vec<Report>) {
        if let Some(account) = self.accounts.get_mut(id) {
            account.stream_is_proven = true;
        }
        for report in reports {
            // It may stand for a fill whose size it leaves out.
            let is_bare = report.progress == Progress::Resting
                && report.filled.is_none()
                && report.trades.is_empty();
            let owner = self.accounts.get(id).and_then(|own| own.owner_of(&report));
            self.hear(id, report);
            if is_bare && let Some(owner) = owner {
                self.read_if_working(owner);
            }
        }
    }

    fn read_if_working(&mut self, id: OrderId) {
        let working = self
            .orders
            .get(&id)
            .filter(|own| own.stage == Stage::Working);
        if let Some(duty) = working.map(Tracked::lookup_duty) {
            self.look_now(id, duty);
        }
    }

    /// A stream came up or went down, so whatever happened meanwhile must be read.
    pub(super) fn set_streaming(&mut self, id: &AccountId, is_up: bool) {
        let Some(account) = self.accounts.get_mut(id) else {
            return;
        };
        if !is_up && account.stream_since.is_none() {
            return;
        }
        account.stream_since = is_up.then_some(self.now.monotonic);
        account.stream_is_proven = false;
        self.read_account(id);
    }

    /// Has every unfinished order of the account read at once.
    pub(super) fn read_account(&mut self, account: &AccountId) {
        let mut due = Vec::new();
        for (id, tracked) in &mut self.orders {
            if tracked
                .order
                .destination()
                .is_some_and(|to| to.account == *account)
            {
                tracked.covered_by = None;
                if let Some((duty, _)) = tracked.lookup.due {
                    due.push((*id, duty));
                }
            }
        }
        for (id, duty) in due {
            self.set_timer(id, duty, Some((duty, self.now.monotonic)));
        }
    }
}
