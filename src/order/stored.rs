//! An order as the engine and the journal keep it: what was asked, and what is known.

use std::sync::Arc;

use ordermux_core::Decimal;
use serde::{Deserialize, Serialize};

use super::ids::{AccountId, ClientName, ClientOrderId, OrderId, VenueName};
use super::intent::{Destination, Intent};
use super::state::{Delivery, Leg, Presumption, Stage, State, Status};
use super::transition::Change;

pub const DAY_MS: i64 = 24 * 3600 * 1000;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Order {
    pub id: OrderId,
    /// Counts the changes, so that the newer of two copies can be told.
    pub version: i64,
    pub intent: Arc<Intent>,
    pub state: State,
}

/// An order with its legs, if it was placed by instrument.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Family {
    pub order: Arc<Order>,
    pub legs: Vec<Arc<Order>>,
}

/// What an order holds of its client's and its venue's limits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Exposure {
    pub open_orders: i64,
    pub open: Decimal,
    /// What has filled or still may, counted on the day that it was placed.
    pub day: Decimal,
}

impl Exposure {
    /// Of an order that has just left.
    pub fn of_new(dollars: Decimal) -> Self {
        Self {
            open_orders: 1,
            open: dollars,
            day: dollars,
        }
    }

    pub fn plus(self, other: Self) -> Self {
        Self {
            open_orders: self.open_orders + other.open_orders,
            open: self.open.saturating_add(other.open),
            day: self.day.saturating_add(other.day),
        }
    }

    pub fn negated(self) -> Self {
        Self {
            open_orders: -self.open_orders,
            open: -self.open,
            day: -self.day,
        }
    }

    pub fn at_least_zero(self) -> Self {
        Self {
            open_orders: self.open_orders.max(0),
            open: self.open.max(Decimal::ZERO),
            day: self.day.max(Decimal::ZERO),
        }
    }
}

impl Order {
    pub fn new(id: OrderId, intent: Intent) -> Self {
        Self {
            id,
            version: 0,
            intent: Arc::new(intent),
            state: State::default(),
        }
    }

    pub fn destination(&self) -> Option<&Destination> {
        self.intent.destination.as_ref()
    }

    /// The UTC day on which it was placed.
    pub fn day(&self) -> i64 {
        self.id.created_at() / DAY_MS
    }

    pub fn updated_at(&self) -> i64 {
        let last = self.state.history.last();
        last.map_or(self.id.created_at(), |last| last.at)
    }

    pub fn status(&self) -> Status {
        self.state.status(&self.intent)
    }

    pub fn stage(&self) -> Stage {
        self.state.stage(&self.intent)
    }

    pub fn leg_ids(&self) -> impl Iterator<Item = OrderId> {
        self.state.legs.iter().map(|(id, _)| *id)
    }

    /// Whether the order has ended, and what it filled is known.
    pub fn is_gone(&self) -> bool {
        let has_figure = self.state.delivery != Delivery::Placed || self.state.fills_are_final;
        has_figure && self.status().is_final()
    }

    /// Whether the order, or one of its legs, counts as not placed with no proof.
    pub fn is_presumed(&self) -> bool {
        let is_absent = self.state.delivery == Delivery::NotPlaced;
        let is_own = is_absent && self.state.presumption == Presumption::Presumed;
        is_own || self.state.legs.iter().any(|(_, leg)| leg.presumed)
    }

    /// Whether the order was presumed absent and then found.
    pub fn has_turned_up(&self) -> bool {
        self.state.delivery == Delivery::Placed && self.state.presumption != Presumption::None
    }

    /// Whether the order has ended, and its fill and price are known.
    pub fn is_accounted_for(&self) -> bool {
        let is_unfilled = self.state.filled().is_none_or(|filled| filled.is_zero());
        self.is_gone() && (is_unfilled || self.state.average_price().is_some())
    }

    /// `None` if the change tells nothing new.
    pub fn changed(&self, change: &Change, now: i64) -> Option<Self> {
        let mut state = self.state.clone();
        state.apply(&self.intent, change, now);
        if state == self.state {
            return None;
        }
        Some(Self {
            id: self.id,
            version: self.version + 1,
            intent: self.intent.clone(),
            state,
        })
    }

    pub fn as_leg(&self) -> Leg {
        Leg {
            delivery: self.state.delivery,
            status: self.status(),
            filled: self.state.filled(),
            average_price: self.state.average_price(),
            accounted_for: self.is_accounted_for(),
            presumed: self.is_presumed(),
        }
    }

    /// The share of `dollars` that has filled.
    pub fn dollars_filled(&self) -> Decimal {
        let dollars = self.intent.dollars;
        let filled = self.state.filled().unwrap_or_default();
        if filled.is_zero() {
            return Decimal::ZERO;
        }
        let share = |size: Decimal| dollars.checked_mul(filled.min(size))?.checked_div(size);
        let share = self.intent.size.and_then(share);
        share.map_or(dollars, |share| share.round_dp(6))
    }

    pub fn exposure(&self) -> Exposure {
        let dollars = self.intent.dollars;
        if self.intent.is_parent() {
            return Exposure::default();
        }
        if !self.status().is_final() {
            return Exposure {
                open: dollars.saturating_sub(self.dollars_filled()),
                ..Exposure::of_new(dollars)
            };
        }
        let day = if self.is_gone() {
            self.dollars_filled()
        } else {
            dollars
        };
        Exposure {
            day,
            ..Exposure::default()
        }
    }
}

/// A venue, known by its account and by its name, since either may have changed.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct VenueFilter {
    pub name: VenueName,
    /// `None` if no venue has the name any more.
    pub account: Option<AccountId>,
}

impl VenueFilter {
    pub fn covers(&self, name: &VenueName, account: &AccountId) -> bool {
        self.name == *name || self.account.as_ref() == Some(account)
    }
}

/// Which orders are meant. A field that is left out fits all.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Filter {
    pub client: Option<ClientName>,
    pub venue: Option<VenueFilter>,
    pub market: Option<String>,
    pub client_order_id: Option<ClientOrderId>,
    pub statuses: Vec<Status>,
}

impl Filter {
    pub fn covers_client(&self, client: &ClientName) -> bool {
        self.client.as_ref().is_none_or(|own| own == client)
    }

    pub fn covers_market(&self, venue: &VenueName, account: &AccountId, market: &str) -> bool {
        let fits_venue = |own: &VenueFilter| own.covers(venue, account);
        let fits_market = |own: &String| own.eq_ignore_ascii_case(market);
        self.venue.as_ref().is_none_or(fits_venue) && self.market.as_ref().is_none_or(fits_market)
    }

    /// Whether its market is the name that an order was placed under, whatever that means now.
    pub fn covers_name(&self, venue: &VenueName, account: &AccountId, name: Option<&str>) -> bool {
        let fits_venue = |own: &VenueFilter| own.covers(venue, account);
        let fits_name = |(own, name): (&String, &str)| own.to_lowercase() == name;
        self.venue.as_ref().is_none_or(fits_venue)
            && self.market.as_ref().zip(name).is_some_and(fits_name)
    }

    pub fn covers_every_market(&self) -> bool {
        self.venue.is_none() && self.market.is_none()
    }

    pub fn matches(&self, order: &Order) -> bool {
        let fits_place = match order.destination() {
            Some(to) => {
                let name = order.intent.market_name.as_deref();
                self.covers_market(&to.venue, &to.account, &to.market)
                    || self.covers_name(&to.venue, &to.account, name)
            }
            None => self.covers_every_market(),
        };
        let fits_id =
            self.client_order_id.is_none() || self.client_order_id == order.intent.client_order_id;
        let fits_status = self.statuses.is_empty() || self.statuses.contains(&order.status());
        fits_place && fits_id && fits_status && self.covers_client(&order.intent.client)
    }
}
