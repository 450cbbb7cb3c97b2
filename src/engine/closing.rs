//! Closing a client's positions: cancel its orders there, and then trade each position to zero.
//! One idempotency key sends at most one order to each market.

use std::cmp::Reverse;
use std::time::Duration;

use alloy_primitives::hex;
use ordermux_core::{Code, Decimal, Problem, Side, TimeInForce};
use sha2::{Digest, Sha256};

use super::command::Close;
use super::policy::VenuePolicy;
use super::problems;
use super::reply::{OrderResult, Refusal, Reply};
use super::request::{Answer, Closing, Progress, RecallState, Request, Slot, Work};
use super::slots::Seen;
use super::state::{Engine, Recaller};
use super::submission::Origin;
use crate::order::record::Recall;
use crate::order::{ClientOrderId, Filter, Mode, NewOrder, OrderType, Position, VenueFilter};

/// One call closes no more positions than this, and looks at no more for a repeat.
const MAX_POSITIONS: usize = 1000;

fn refuse(refusal: Refusal) -> Progress {
    Progress::Done(Answer::at_once(Reply::Refused(refusal)))
}

fn id_for(close: &Close, position: &Position) -> ClientOrderId {
    let key = &position.key;
    let named = format!("{} {} {}", close.key.name, key.account, key.market);
    let digest = hex::encode(Sha256::digest(named).get(..16).unwrap_or_default());
    format!("close-{digest}").as_str().into()
}

fn why_unclosable(position: &Position, venue: &VenuePolicy) -> Option<String> {
    if let Some(option) = &position.margin_option {
        return Some(format!(
            "it was traded with options.{option}, so a plain order would trade in another \
             account; close it with an order of your own"
        ));
    }
    let is_short = position.size < Decimal::ZERO;
    let why = "an immediate buy there can get more shares than its size; close it with a gtc buy";
    (is_short && venue.capabilities.settles_on_chain).then(|| why.to_owned())
}

impl Engine {
    fn filter_for(&self, close: &Close) -> Filter {
        let venue = close.venue.as_ref().map(|name| VenueFilter {
            name: name.clone(),
            account: self.policy.venue(name).map(|own| own.account.clone()),
        });
        Filter {
            client: Some(close.client.clone()),
            venue,
            market: close.market.clone(),
            ..Filter::default()
        }
    }

    /// The open positions, and then the closed ones that an earlier try may have closed.
    fn positions_for(&self, close: &Close) -> Vec<Position> {
        let filter = self.filter_for(close);
        let mut positions: Vec<_> = self.positions_matching(&filter).collect();
        positions.sort_by_key(|own| (own.size.is_zero(), Reverse(own.changed_at)));
        positions.truncate(MAX_POSITIONS);
        positions.sort_by_key(|own| &own.key);
        positions.into_iter().cloned().collect()
    }

    pub(super) fn recall_for_close(&self, close: &Close) -> Recall {
        let mut recall = Recall::default();
        recall.receipts.push(close.key.name.clone());
        for position in self.positions_for(close) {
            let id = (close.client.clone(), id_for(close, &position));
            recall.client_order_ids.push(id);
        }
        recall
    }

    fn was_sent(&self, close: &Close, position: &Position) -> bool {
        let id = (close.client.clone(), id_for(close, position));
        self.pending_ids.contains_key(&id) || self.by_client_id.contains_key(&id)
    }

    pub(super) fn start_close(&mut self, request: &mut Request, close: Close) -> Progress {
        if let RecallState::Failed(cause) = &request.recall {
            let why =
                format!("nothing was cancelled or sent, since the journal is unavailable: {cause}");
            return refuse(Refusal::Unavailable(why));
        }
        if let Some(name) = &close.venue
            && self.policy.venue(name).is_none()
        {
            let problem = self.unknown_venue(&close.client, name);
            return refuse(Refusal::Unprocessable(problem.message));
        }
        let is_repeat = self.keys.contains_key(&close.key.name);
        if !self.use_key(close.key.clone(), true) {
            let why = "this Idempotency-Key was used with a different body".to_owned();
            return refuse(Refusal::Unprocessable(why));
        }
        // Its orders must pass its own cancel, but not one that has overtaken the request.
        let mut later_stops = self.stops.filters_since(request.arrived_at);
        let is_overtaken = later_stops.any(|filter| filter.covers_client(&close.client))
            || self
                .stops
                .stops_order(&close.client, None, request.arrived_at);
        drop(later_stops);
        let mut counts_from = self.now.monotonic + Duration::from_micros(1);
        if is_overtaken {
            counts_from = request.arrived_at;
        }

        let mut live = Vec::new();
        for filter in self.filters_to_cancel(&close, is_repeat) {
            self.stop_waiting(&filter);
            self.log.add_cancel_all(filter.clone(), self.now.wall_ms);
            live.extend(self.cancel_matching(|order| filter.matches(order)));
        }
        let closing = Closing {
            wait: self.start_cancels(request.id, live),
            command: close,
            counts_from,
            is_recalled: false,
        };
        self.advance_close(request, closing)
    }

    /// A repeat leaves alone the orders placed since, except where it still has a position to close.
    fn filters_to_cancel(&self, close: &Close, is_repeat: bool) -> Vec<Filter> {
        let whole = self.filter_for(close);
        if !is_repeat {
            return vec![whole];
        }
        let mut filters = Vec::new();
        for position in self.positions_for(close) {
            if !position.size.is_zero() && !self.was_sent(close, &position) {
                let venue = VenueFilter {
                    name: position.venue,
                    account: Some(position.key.account),
                };
                filters.push(Filter {
                    venue: Some(venue),
                    market: Some(position.key.market.to_string()),
                    ..whole.clone()
                });
            }
        }
        filters
    }

    pub(super) fn advance_close(&mut self, request: &mut Request, mut work: Closing) -> Progress {
        let is_cancelling = !work.is_recalled && !self.are_cancels_over(&mut work.wait);
        if is_cancelling || request.recall == RecallState::Waiting {
            return Progress::Waiting(Work::Closing(work));
        }
        // What the first recall brought may have left memory during the cancels.
        if !work.is_recalled {
            work.is_recalled = true;
            let recall = self.recall_for_close(&work.command);
            request.recall = self.recall(Recaller::Request(request.id), recall);
            self.woken.insert(request.id);
            return Progress::Waiting(Work::Closing(work));
        }
        let close = &work.command;
        let origin = Origin {
            request: request.id,
            client: close.client.clone(),
            arrived_at: work.counts_from,
            max_wait: close.max_wait,
            spread: None,
            dry_run: false,
            must_reduce: true,
        };
        let mut slots = Vec::new();
        for position in self.positions_for(close) {
            slots.extend(self.closing_slot(request, &origin, close, &position));
        }
        slots.extend(self.uncancelled(&work));
        self.start_placing(request, origin, Mode::Independent, true, slots)
    }

    fn closing_slot(
        &mut self,
        request: &mut Request,
        origin: &Origin,
        close: &Close,
        position: &Position,
    ) -> Option<Slot> {
        let id = id_for(close, position);
        // The position has changed since, so a repeat is known by its id alone.
        if let Some(slot) = self.repeat_of(request, &close.client, &id) {
            return Some(slot);
        }
        if position.size.is_zero() {
            return None;
        }
        let venue = self
            .policy
            .venue_for(&position.venue, &position.key.account);
        let Some(venue) = venue else {
            let message = format!(
                "the account that holds {} on {} is no longer configured",
                position.key.market, position.venue
            );
            let problem = Problem::new(Code::UnknownVenue, message);
            return Some(Slot::Refused(OrderResult::NoOrder(problem)));
        };
        if let Some(why) = why_unclosable(position, venue) {
            let message = format!(
                "{} on {} is not closed: {why}",
                position.key.market, venue.name
            );
            let problem = Problem::new(Code::Unsupported, message);
            return Some(Slot::Refused(OrderResult::NoOrder(problem)));
        }
        let order = NewOrder {
            client_order_id: Some(id),
            venue: Some(venue.name.to_string()),
            market: Some(position.key.market.to_string()),
            instrument: None,
            side: if position.size > Decimal::ZERO {
                Side::Sell
            } else {
                Side::Buy
            },
            order_type: OrderType::Market,
            price: None,
            size: Some(position.size.abs().normalize()),
            notional: None,
            time_in_force: TimeInForce::Ioc,
            expires_at: None,
            post_only: false,
            reduce_only: false,
            round: true,
            options: Default::default(),
        };
        Some(self.sort(request, origin, &mut Seen::new(), order, false))
    }

    /// A last result, if orders that should have been cancelled may still be live.
    fn uncancelled(&self, work: &Closing) -> Option<Slot> {
        let orders = work.wait.orders.iter().filter_map(|id| self.order(*id));
        let count = orders.filter(|order| !order.status().is_final()).count();
        if count == 0 {
            return None;
        }
        let problem = problems::skipped(&format!(
            "{count} orders are still being cancelled, and may fill; look at the positions again"
        ));
        Some(Slot::Refused(OrderResult::NoOrder(problem)))
    }
}
