//! An order as callers see it.

use std::collections::BTreeMap;
use std::sync::Arc;

use ordermux_core::{Code, Decimal, FeePaid, Problem, Side, TimeInForce};
use serde::{Serialize, Serializer};
use serde_json::Value;
use utoipa::ToSchema;

use crate::engine::{OrderResult, Unsent};
use crate::order::{
    ClientName, ClientOrderId, Delivery, Family, Mode, NewOrder, Order, OrderId, OrderType,
    Routing, Snapshot, Status, VenueName, VenueOrderId,
};

// Telemetry numbers the outcomes in this order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Outcome {
    Accepted,
    Rejected,
    /// It may be live. `error.message` says how to find out.
    Unknown,
    /// It never left ordermux, and its `client_order_id` is still free.
    #[default]
    NotSent,
}

/// Unix milliseconds, shown as RFC 3339.
#[derive(Clone, Copy, Debug, ToSchema)]
#[schema(value_type = String, format = DateTime)]
pub struct Time(pub i64);

impl Time {
    fn from_seconds(seconds: i64) -> Self {
        Self(seconds.saturating_mul(1000))
    }
}

impl Serialize for Time {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let time = jiff::Timestamp::from_millisecond(self.0).unwrap_or_default();
        serializer.collect_str(&format_args!("{time:.3}"))
    }
}

#[derive(Clone, Debug, Default, Serialize, ToSchema)]
#[schema(as = Order)]
pub struct OrderView {
    /// The order's place in the request.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub index: Option<usize>,
    pub outcome: Outcome,
    /// The id was already used for this order, and nothing was sent now.
    pub replayed: bool,
    #[schema(value_type = Option<String>)]
    pub order_id: Option<OrderId>,
    #[schema(value_type = Option<String>)]
    pub client_order_id: Option<ClientOrderId>,
    #[schema(value_type = Option<String>)]
    pub client: Option<ClientName>,
    #[schema(value_type = Option<String>)]
    pub venue: Option<VenueName>,
    #[schema(value_type = Option<String>)]
    pub market: Option<Arc<str>>,
    /// The market's name for people. Null until the venue's catalogue has given it.
    pub label: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub instrument: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    pub parent_order_id: Option<OrderId>,
    pub side: Option<Side>,
    #[serde(rename = "type")]
    pub order_type: Option<OrderType>,
    pub time_in_force: Option<TimeInForce>,
    /// As sent to the venue, as are `size` and `notional`.
    pub price: Option<Decimal>,
    pub size: Option<Decimal>,
    pub notional: Option<Decimal>,
    /// Set on a `gtd` order.
    pub expires_at: Option<Time>,
    pub post_only: bool,
    pub reduce_only: bool,
    pub round: bool,
    /// The venue's own fields, as they were given.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    #[schema(value_type = Object, required = false)]
    pub options: BTreeMap<String, Value>,
    /// The batch's mode, unless it was `independent`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mode: Option<Mode>,
    /// The order that this one was sent in place of.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    pub replaces: Option<OrderId>,
    /// The latest order that was sent in this one's place.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    pub replaced_by: Option<OrderId>,
    /// Null for an order that was not sent.
    pub status: Option<Status>,
    #[schema(value_type = Option<String>)]
    pub venue_order_id: Option<VenueOrderId>,
    /// Null until the venue has given a figure.
    pub filled_size: Option<Decimal>,
    pub average_price: Option<Decimal>,
    /// The amount of the first entry of `fees`.
    pub fee: Option<Decimal>,
    /// The asset of the first entry of `fees`.
    pub fee_asset: Option<String>,
    /// One entry for each asset. Empty until the venue has stated a fee.
    pub fees: Vec<FeePaid>,
    /// A cancel has been asked for. Until the status is final, ordermux keeps trying.
    pub cancel_requested: bool,
    /// It is `not_placed`, or a leg of it is, with no proof but long and clean silence.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    #[schema(required = false)]
    pub presumed: bool,
    pub created_at: Option<Time>,
    pub updated_at: Option<Time>,
    pub error: Option<Problem>,
    /// In a dry run: the venue's payload, unsigned.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub preview: Option<Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(no_recursion)]
    pub legs: Option<Vec<OrderView>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub routing: Option<Box<Routing>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub history: Option<Vec<Step>>,
}

#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Step {
    pub at: Time,
    pub status: Status,
    pub filled_size: Option<Decimal>,
    pub average_price: Option<Decimal>,
}

impl OrderView {
    /// `client_order_id` is the request's own, and is shown if the result has no order.
    pub fn of_result(result: OrderResult, client_order_id: Option<&ClientOrderId>) -> Self {
        match result {
            OrderResult::Sent {
                family,
                replayed,
                cancel_failure,
            } => {
                let mut view = Self::of_family(&family);
                view.replayed = replayed;
                if cancel_failure.is_some() && !family.order.status().is_final() {
                    view.error = cancel_failure;
                }
                view
            }
            OrderResult::NotSent(unsent) => Self::of_unsent(*unsent),
            OrderResult::NoOrder(problem) => Self::of_problem(problem, client_order_id),
        }
    }

    /// For an item that could not be read, or that names no order.
    pub fn of_problem(problem: Problem, client_order_id: Option<&ClientOrderId>) -> Self {
        Self {
            client_order_id: client_order_id.cloned(),
            error: Some(problem),
            ..Self::default()
        }
    }

    /// The order as the caller wrote it, not sent.
    pub fn of_request(order: &NewOrder) -> Self {
        Self {
            client_order_id: order.client_order_id.clone(),
            venue: order.venue.as_deref().map(VenueName::from),
            market: order.market.as_deref().map(Arc::from),
            instrument: order.instrument.clone(),
            side: Some(order.side),
            order_type: Some(order.order_type),
            time_in_force: Some(order.time_in_force),
            price: order.price,
            size: order.size,
            notional: order.notional,
            expires_at: order.expires_at.map(Time::from_seconds),
            post_only: order.post_only,
            reduce_only: order.reduce_only,
            round: order.round,
            options: order.options.clone(),
            ..Self::default()
        }
    }

    pub fn of_family(family: &Family) -> Self {
        let mut view = Self::of_order(&family.order);
        if family.order.intent.is_parent() {
            view.legs = Some(family.legs.iter().map(|leg| Self::of_order(leg)).collect());
        }
        view
    }

    pub fn with_history(family: &Family) -> Self {
        let order = &family.order;
        let mut history = vec![Step {
            at: Time(order.id.created_at()),
            status: Status::Pending,
            filled_size: None,
            average_price: None,
        }];
        for snapshot in &order.state.history {
            history.push(Step {
                at: Time(snapshot.at),
                status: snapshot.status,
                filled_size: snapshot.filled,
                average_price: snapshot.average_price,
            });
        }
        Self {
            history: Some(history),
            ..Self::of_family(family)
        }
    }

    /// The order as it stood at one change.
    pub fn of_event(order: &Order, then: &Snapshot) -> Self {
        let mut view = Self::of_order(order);
        match then.status {
            Status::Unknown => view.outcome = Outcome::Unknown,
            Status::NotPlaced => view.outcome = Outcome::Rejected,
            _ => {}
        }
        if view.status != Some(then.status) {
            view.error = None;
            view.presumed = false;
        }
        view.status = Some(then.status);
        view.filled_size = then.filled;
        view.average_price = then.average_price;
        view.set_fees(order.state.fees_at(then));
        view.updated_at = Some(Time(then.at));
        view
    }

    fn of_unsent(unsent: Unsent) -> Self {
        let of_legs = |legs: Vec<Unsent>| legs.into_iter().map(Self::of_unsent).collect();
        Self {
            client: unsent.client,
            error: unsent.error,
            preview: unsent.preview,
            legs: unsent.legs.map(of_legs),
            routing: unsent.routing.map(Box::new),
            ..Self::of_request(&unsent.order)
        }
    }

    fn of_order(order: &Order) -> Self {
        let intent = &order.intent;
        let state = &order.state;
        let destination = order.destination();
        let outcome = match state.delivery {
            Delivery::Sending | Delivery::Unknown => Outcome::Unknown,
            Delivery::NotPlaced | Delivery::Rejected => Outcome::Rejected,
            Delivery::Placed => Outcome::Accepted,
        };
        let mut view = Self {
            outcome,
            order_id: Some(order.id),
            client_order_id: intent.client_order_id.clone(),
            client: Some(intent.client.clone()),
            venue: destination.map(|to| to.venue.clone()),
            market: destination.map(|to| to.market.clone()),
            instrument: intent.instrument.clone(),
            parent_order_id: intent.parent,
            side: Some(intent.side),
            order_type: Some(intent.order_type),
            time_in_force: Some(intent.time_in_force),
            price: intent.price,
            size: intent.size,
            notional: intent.notional,
            expires_at: intent.expires_at.map(Time::from_seconds),
            post_only: intent.post_only,
            reduce_only: intent.reduce_only,
            round: intent.round,
            options: intent.options.clone(),
            mode: intent.spread.map(|(mode, _)| mode),
            replaces: intent.replaces,
            replaced_by: state.replaced_by,
            status: Some(order.status()),
            venue_order_id: state.venue_order_id.clone(),
            filled_size: state.filled(),
            average_price: state.average_price(),
            cancel_requested: state.cancel_requested,
            presumed: order.is_presumed(),
            created_at: Some(Time(order.id.created_at())),
            updated_at: Some(Time(order.updated_at())),
            error: error_of(order),
            routing: state.routing.clone(),
            ..Self::default()
        };
        view.set_fees(state.fees());
        view
    }

    fn set_fees(&mut self, fees: Vec<FeePaid>) {
        self.fee = fees.first().map(|fee| fee.amount);
        self.fee_asset = fees.first().and_then(|fee| fee.asset.clone());
        self.fees = fees;
    }
}

fn error_of(order: &Order) -> Option<Problem> {
    let problem = order.state.problem.as_deref().cloned();
    match order.state.delivery {
        Delivery::Sending => {
            let in_flight = Problem::new(Code::NoAnswer, "the order is in flight");
            Some(with_advice(in_flight, order))
        }
        Delivery::Unknown => Some(with_advice(problem?, order)),
        Delivery::Placed if order.status() == Status::Rejected => {
            let message = "the venue's engine refused the order";
            Some(Problem::new(Code::VenueRefused, message))
        }
        Delivery::Placed | Delivery::NotPlaced | Delivery::Rejected => problem,
    }
}

/// Sending an order again is safe only if it has an id.
fn with_advice(mut problem: Problem, order: &Order) -> Problem {
    let id = order.id;
    let advice = if order.intent.client_order_id.is_some() {
        format!("send it again under the same client_order_id, or read GET /v1/orders/{id}")
    } else {
        format!("do not send it again, which would place it twice; read GET /v1/orders/{id}")
    };
    problem.message = format!("{}. The order may be live: {advice}", problem.message);
    problem
}
