//! The only code that changes a position: by a fill, an admin's adjustment or a market's payout.

use std::sync::Arc;

use ordermux_core::Decimal;

use super::command::Adjustment;
use super::log::{Key, STALLS_AFTER, Urgency};
use super::position_table::MarketKey;
use super::reply::{Refusal, Reply};
use super::request::{Answer, IfUnrecorded, RecallState, Request};
use super::state::Engine;
use crate::order::record::Recall;
use crate::order::{AccountId, Order, Position, PositionKey, Revision, VenueName};

impl Adjustment {
    pub(super) fn recall(&self) -> Recall {
        Recall {
            receipts: self.key.iter().map(|key| key.name.clone()).collect(),
            ..Recall::default()
        }
    }
}

impl Engine {
    pub(super) fn load_position(&mut self, position: Position) {
        let key = position.key.clone();
        if position.counts_on(self.today()) {
            self.positions.active.insert(key.clone());
        }
        if !position.size.is_zero() {
            self.start_marking(MarketKey::of(&key));
        }
        self.positions.all.insert(key, position);
    }

    /// The record shares a commit with whatever caused the change.
    fn change_position(
        &mut self,
        key: PositionKey,
        venue: &VenueName,
        change: impl FnOnce(&mut Position),
    ) {
        let market = MarketKey::of(&key);
        let positions = &mut self.positions;
        positions.day_pnls.get_mut().clear();
        let position = positions.all.entry(key.clone());
        let position = position.or_insert_with(|| Position::new(key.clone(), venue.clone()));
        position.venue = venue.clone();
        let size_before = position.size;
        let cash_before = position.cash;
        change(position);
        if position.size.is_zero() {
            position.margin_option = None;
        }
        let activity = positions.activity.entry(market.clone()).or_default();
        activity.changed_at = self.now.monotonic;
        if key.client.is_none() {
            activity.add(
                position.size.saturating_sub(size_before),
                position.cash.saturating_sub(cash_before),
            );
        }
        positions.active.insert(key.clone());
        self.log.mark(Key::Position(key), Urgency::Written);
        self.start_marking(market);
    }

    /// Takes what has changed of an order's fills into its client's and its account's position.
    pub(super) fn book_fills(&mut self, order: &Order, revisions: &[Revision]) {
        let Some(to) = order.destination().filter(|_| !revisions.is_empty()) else {
            return;
        };
        let now = self.now.wall_ms;
        let venue = self.policy.venue_for(&to.venue, &to.account);
        let margin = venue.and_then(|venue| venue.capabilities.margin_option);
        let margin = margin.filter(|option| option.is_set_in(&order.intent.options));
        for key in PositionKey::both(&to.account, &to.market, &order.intent.client) {
            self.change_position(key, &to.venue, |position| {
                if let Some(option) = margin {
                    position.margin_option = Some(option.name.to_owned());
                }
                for revision in revisions {
                    let priced = |fill| (fill, order.booked_price(fill));
                    let old = revision.before.as_ref().map(priced);
                    let new = revision.after.as_ref().map(priced);
                    match (old, new) {
                        (Some(old), Some(new)) => position.revise(old, new, now),
                        (Some((fill, price)), None) => position.undo(fill, price, now),
                        (None, Some((fill, price))) => position.apply(fill, price, now),
                        (None, None) => {}
                    }
                }
            });
        }
        self.forget_balances(&to.account);
    }

    pub(super) fn adjust(&mut self, request: &Request, adjustment: Adjustment) -> Answer {
        if let RecallState::Failed(cause) = &request.recall {
            let why = format!("nothing was adjusted, since the journal is unavailable: {cause}");
            return Answer::at_once(Reply::Refused(Refusal::Unavailable(why)));
        }
        let refuse = |why| Answer::at_once(Reply::Refused(Refusal::Unprocessable(why)));
        let Some(venue) = self.policy.venue(&adjustment.venue).cloned() else {
            return refuse(format!("no venue is named {:?}", adjustment.venue));
        };
        let market = self.known_spelling(&venue.account, &adjustment.market);
        let client = &adjustment.client;
        let [own_key, account_key] = PositionKey::both(&venue.account, &market, client);
        // A client that has left the configuration may still hold a position.
        if !self.policy.clients.contains_key(client) && self.positions.get(&own_key).is_none() {
            return refuse(format!("no client is named {client:?}"));
        }
        if let Some(key) = &adjustment.key {
            let first_commit = self.keys.get(&key.name).map(|(_, commit)| *commit);
            if !self.use_key(key.clone(), true) {
                return refuse("this Idempotency-Key was used with a different body".to_owned());
            }
            if let Some(commit) = first_commit {
                return self.adjusted(&own_key, commit);
            }
        }
        let now = self.now.wall_ms;
        for key in [own_key.clone(), account_key] {
            self.change_position(key, &venue.name, |position| {
                position.adjust(adjustment.size, adjustment.price, now);
            });
        }
        self.reconcile_again(&venue.account, &market);
        let detail = format!(
            "client {client}, venue {}, market {market}: {} at {}: {}",
            venue.name, adjustment.size, adjustment.price, adjustment.note
        );
        let commit = self.audit(&adjustment.by, "adjust", detail);
        self.adjusted(&own_key, commit)
    }

    fn adjusted(&self, key: &PositionKey, commit: i64) -> Answer {
        let position = self.positions.get(key);
        let valued = position.map(|position| Box::new(self.valued(position)));
        Answer {
            reply: valued.map_or(Reply::Done, Reply::Adjusted),
            commit,
            patience: STALLS_AFTER,
            if_unrecorded: IfUnrecorded::SaySo,
        }
    }

    fn known_spelling(&self, account: &AccountId, market: &str) -> Arc<str> {
        let mut keys = self.positions.all.keys();
        let known =
            keys.find(|key| key.account == *account && key.market.eq_ignore_ascii_case(market));
        known.map_or_else(|| market.into(), |key| key.market.clone())
    }

    /// Closes every position in a market that has resolved.
    pub(super) fn pay_out(&mut self, market: &MarketKey, payout: Decimal) {
        let mut open = Vec::new();
        for position in self.positions.in_market(market) {
            if !position.size.is_zero() {
                open.push((position.key.clone(), position.venue.clone()));
            }
        }
        let Some((_, venue)) = open.first() else {
            return;
        };
        let detail = format!(
            "venue {venue}, market {}: a share pays {payout}",
            market.market
        );
        self.audit("ordermux", "payout", detail);
        let now = self.now.wall_ms;
        for (key, venue) in open {
            self.change_position(key, &venue, |position| position.pay_out(payout, now));
        }
        self.reconcile_again(&market.account, &market.market);
    }
}
