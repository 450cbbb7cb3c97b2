//! A new order, from its arrival until it is known whether it left. An order for a venue has one
//! leg. An order by instrument has one for each of the instrument's markets.

use std::sync::Arc;
use std::time::Duration;

use ordermux_core::clock::Monotonic;
use ordermux_core::{Decimal, Handle, OrderRequest, Problem};

use super::io::{Prepared, Quote, RequestId};
use super::policy::{InstrumentPolicy, VenuePolicy};
use super::reply::Unsent;
use super::totals::Usage;
use crate::order::{
    BatchId, ClientName, Destination, Filter, Intent, Mode, NewOrder, OrderId, OrderType, Routing,
    market_name,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct SubmissionId(pub u64);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LegId {
    pub submission: SubmissionId,
    pub index: usize,
}

/// What the orders of one request share.
#[derive(Clone, Debug)]
pub struct Origin {
    pub request: RequestId,
    pub client: ClientName,
    pub arrived_at: Monotonic,
    pub max_wait: Duration,
    pub spread: Option<(Mode, BatchId)>,
    pub dry_run: bool,
    /// Its orders close positions.
    pub must_reduce: bool,
}

pub enum Step {
    Checking,
    /// It waits for its request to let it go.
    Checked,
    /// It is at the gate or in flight, since this time.
    Leaving(Monotonic),
    Sent(OrderId),
    NotSent(Box<Unsent>),
}

#[derive(Clone, Debug, PartialEq)]
pub enum LegState {
    Quoting,
    /// Its book has been read, and the plan does not use it.
    Quoted,
    Preparing,
    Ready,
    AtGate,
    InFlight,
    Sent,
    Refused(Problem),
    /// Refused, and listed in the routing.
    LeftOut,
}

pub struct Leg {
    pub venue: Arc<VenuePolicy>,
    /// The id, once a name has been resolved.
    pub market: String,
    /// The name that was given for it, in lower case.
    pub market_name: Option<String>,
    pub request: OrderRequest,
    pub state: LegState,
    pub quote: Option<Quote>,
    pub prepared: Option<Prepared>,
    /// The venue as it was when the leg was prepared. Only that adapter is known to be ready.
    pub prepared_by: Arc<VenuePolicy>,
    pub dollars: Decimal,
    /// A cancel covers it.
    pub is_stopped: bool,
    /// Set while its intent stands.
    pub order_id: Option<OrderId>,
}

pub struct Route {
    pub instrument: InstrumentPolicy,
    pub routing: Routing,
    /// Recorded with the first leg.
    pub parent: Option<OrderId>,
}

pub struct Submission {
    pub origin: Origin,
    pub order: NewOrder,
    pub digest: String,
    /// It is part of the digest.
    pub deduct_filled: bool,
    pub replaces: Option<OrderId>,
    /// What the old order had filled has been taken off its size.
    pub was_reduced: bool,
    /// A stop of its id, or of all its client's orders, reached the engine before it did.
    pub is_overtaken: bool,
    pub step: Step,
    pub legs: Vec<Leg>,
    pub route: Option<Box<Route>>,
    /// Its own request, and the repeats that have joined it.
    pub requests: Vec<RequestId>,
    /// The commit that must be written before a caller is told `not_sent`.
    pub commit: i64,
    /// Room under the limits that a replacement keeps while the old order is cancelled.
    pub reserved: Vec<Usage>,
}

impl Leg {
    pub fn new(venue: Arc<VenuePolicy>, market: &str, order: &NewOrder) -> Self {
        Self {
            prepared_by: venue.clone(),
            venue,
            market: market.to_owned(),
            market_name: market_name::folded(market),
            request: order.request(),
            state: LegState::Preparing,
            quote: None,
            prepared: None,
            dollars: Decimal::ZERO,
            is_stopped: false,
            order_id: None,
        }
    }

    pub fn weight(&self) -> u32 {
        let prepared = self.prepared.as_ref();
        prepared.map_or(1, |prepared| prepared.shaped.weight)
    }

    pub fn is_covered_by(&self, filter: &Filter) -> bool {
        let venue = &self.venue;
        filter.covers_market(&venue.name, &venue.account, &self.market)
            || filter.covers_name(&venue.name, &venue.account, self.market_name.as_deref())
    }

    pub fn is_unresolved(&self) -> bool {
        market_name::is_name(&self.market)
    }
}

impl Submission {
    /// Whether it is an immediate order by instrument, whose legs all go at once.
    pub fn is_split(&self) -> bool {
        self.route.is_some() && self.order.time_in_force.is_immediate()
    }

    pub fn is_finished(&self) -> bool {
        matches!(self.step, Step::Sent(_) | Step::NotSent(_))
    }

    pub fn has_leg(&self, state: &LegState) -> bool {
        self.legs.iter().any(|leg| leg.state == *state)
    }

    /// The legs that go next: all of a split's, or else the first that is ready.
    pub fn next_legs(&self) -> impl Iterator<Item = (usize, &Leg)> {
        let count = if self.is_split() { self.legs.len() } else { 1 };
        let legs = self.legs.iter().enumerate();
        let ready = legs.filter(|(_, leg)| leg.state == LegState::Ready);
        ready.take(count)
    }

    /// What the legs of a split are worth together.
    pub fn split_dollars(&self) -> Decimal {
        let mut dollars = Decimal::ZERO;
        for leg in &self.legs {
            let is_unused = matches!(
                leg.state,
                LegState::Quoted | LegState::Refused(_) | LegState::LeftOut
            );
            if !is_unused {
                dollars = dollars.saturating_add(leg.dollars);
            }
        }
        dollars
    }

    /// The intent of the order as the caller wrote it, which is the parent's for an instrument.
    pub fn intent(&self) -> Intent {
        let order = &self.order;
        Intent {
            client: self.origin.client.clone(),
            client_order_id: order.client_order_id.clone(),
            request_digest: self.digest.clone(),
            destination: None,
            market_name: None,
            instrument: order.instrument.clone(),
            parent: None,
            spread: self.origin.spread,
            replaces: self.replaces,
            side: order.side,
            order_type: order.order_type,
            time_in_force: order.time_in_force,
            price: order.price,
            size: order.size,
            notional: order.notional,
            expires_at: order.expires_at,
            post_only: order.post_only,
            reduce_only: order.reduce_only,
            round: order.round,
            options: order.options.clone(),
            dollars: Decimal::ZERO,
            settles_on_chain: false,
        }
    }

    pub fn intent_of(&self, leg: &Leg, handle: Handle) -> Option<Intent> {
        let shaped = &leg.prepared.as_ref()?.shaped;
        let mut intent = self.intent();
        intent.destination = Some(Destination {
            venue: leg.venue.name.clone(),
            account: leg.venue.account.clone(),
            market: shaped.market.name.as_str().into(),
            native_id: shaped.market.native_id.as_str().into(),
            handle,
        });
        intent.market_name = leg.market_name.clone();
        intent.order_type = self.type_of_legs();
        intent.price = shaped.order.price;
        intent.size = shaped.order.size;
        intent.notional = shaped.order.notional;
        intent.round = leg.request.round;
        intent.dollars = leg.dollars;
        intent.settles_on_chain = leg.venue.capabilities.settles_on_chain;
        if let Some(route) = &self.route {
            intent.client_order_id = None;
            intent.request_digest = String::new();
            intent.parent = route.parent;
            intent.replaces = None;
        }
        Some(intent)
    }

    fn type_of_legs(&self) -> OrderType {
        if self.is_split() {
            OrderType::Limit
        } else {
            self.order.order_type
        }
    }

    /// The result for the caller. Without an error, it is a dry run's.
    pub fn unsent(&self, error: Option<Problem>) -> Unsent {
        let Some(route) = &self.route else {
            let leg = self.legs.first();
            let checked = leg.and_then(|leg| self.unsent_leg(leg, error.clone()));
            return checked.unwrap_or_else(|| Unsent::of(self.order.clone(), error));
        };
        let mut legs = Vec::new();
        if error.is_none() {
            for (_, leg) in self.next_legs() {
                legs.extend(self.unsent_leg(leg, None));
            }
        }
        Unsent {
            legs: Some(legs),
            routing: Some(route.routing.clone()),
            ..Unsent::of(self.order.clone(), error)
        }
    }

    fn unsent_leg(&self, leg: &Leg, error: Option<Problem>) -> Option<Unsent> {
        let prepared = leg.prepared.as_ref()?;
        let shaped = &prepared.shaped;
        let mut order = self.order.clone();
        order.venue = Some(leg.venue.name.to_string());
        order.market = Some(shaped.market.name.clone());
        order.order_type = self.type_of_legs();
        order.price = shaped.order.price;
        order.size = shaped.order.size;
        order.notional = shaped.order.notional;
        if self.route.is_some() {
            order.client_order_id = None;
        }
        Some(Unsent {
            client: Some(self.origin.client.clone()),
            preview: prepared.preview.clone().filter(|_| error.is_none()),
            ..Unsent::of(order, error)
        })
    }
}
