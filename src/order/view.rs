//! An order as callers see it.

use ordermux_core::{Code, Decimal, Problem, Side, TimeInForce};
use serde::Serialize;
use serde_json::Value;
use ulid::Ulid;
use utoipa::ToSchema;

use super::{Fate, Order, OrderType, Routing, Snapshot, Status};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = Outcome)]
pub enum Verdict {
    Accepted,
    Rejected,
    /// It may be live. `error.message` says how to find out.
    Unknown,
    /// It never left ordermux, and its `client_order_id` is still free.
    #[default]
    NotSent,
}

impl Verdict {
    pub const NAMES: [&str; 4] = ["accepted", "rejected", "unknown", "not_sent"];
}

/// Unix milliseconds, shown as RFC 3339.
#[derive(Clone, Copy, Debug, ToSchema)]
#[schema(value_type = String, format = DateTime)]
pub struct Time(pub i64);

impl Serialize for Time {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&format_args!(
            "{:.3}",
            jiff::Timestamp::from_millisecond(self.0).unwrap_or_default()
        ))
    }
}

#[derive(Clone, Debug, Default, Serialize, ToSchema)]
#[schema(as = Order)]
pub struct OrderView {
    /// The order's place in the request.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub index: Option<usize>,
    pub outcome: Verdict,
    /// The id was already used for this order, and nothing was sent now.
    pub replayed: bool,
    #[schema(value_type = Option<String>)]
    pub order_id: Option<Ulid>,
    pub client_order_id: Option<String>,
    pub client: Option<String>,
    pub venue: Option<String>,
    pub market: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub instrument: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    pub parent_order_id: Option<Ulid>,
    pub side: Option<Side>,
    #[serde(rename = "type")]
    pub order_type: Option<OrderType>,
    pub time_in_force: Option<TimeInForce>,
    /// As sent to the venue, as are `size` and `notional`.
    pub price: Option<Decimal>,
    pub size: Option<Decimal>,
    pub notional: Option<Decimal>,
    /// Null for an order that was not sent.
    pub status: Option<Status>,
    pub venue_order_id: Option<String>,
    /// Null until the venue has given a figure.
    pub filled_size: Option<Decimal>,
    pub average_price: Option<Decimal>,
    pub fee: Option<Decimal>,
    pub fee_asset: Option<String>,
    /// A cancel has been asked for. Until the status is final, ordermux keeps trying.
    pub cancel_requested: bool,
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
    pub fn of(order: &Order) -> Self {
        let (intent, state, status) = (&order.intent, &order.state, order.status());
        let named = |text: &str| (!text.is_empty()).then(|| text.to_owned());
        let error = match (state.fate, status) {
            (Fate::Sending, _) => Some(Problem::new(Code::NoAnswer, "the order is in flight")),
            (Fate::Placed, Status::Rejected) => Some(Problem::new(
                Code::VenueRefused,
                "the venue's engine refused the order",
            )),
            _ => state.problem.as_deref().cloned(),
        };
        let error = error.map(|problem| with_advice(problem, order));
        Self {
            outcome: match state.fate {
                Fate::Sending | Fate::Unknown => Verdict::Unknown,
                Fate::NotPlaced | Fate::Rejected => Verdict::Rejected,
                Fate::Placed => Verdict::Accepted,
            },
            order_id: Some(order.id),
            client_order_id: intent.client_order_id.clone(),
            client: named(&intent.client),
            venue: named(&intent.venue),
            market: named(&intent.market),
            instrument: intent.instrument.clone(),
            parent_order_id: intent.parent,
            side: Some(intent.side),
            order_type: Some(intent.order_type),
            time_in_force: Some(intent.time_in_force),
            price: intent.price,
            size: intent.size,
            notional: intent.notional,
            status: Some(status),
            venue_order_id: state.venue_order_id.clone(),
            filled_size: state.filled(),
            average_price: state.average_price(),
            fee: state.fee(),
            fee_asset: state.fee().and(state.fee_asset.clone()),
            cancel_requested: state.cancel_requested,
            created_at: Some(Time(order.created_at())),
            updated_at: Some(Time(order.updated_at())),
            error,
            routing: state.routing.clone(),
            ..Self::default()
        }
    }

    /// The order as it stood at one change.
    pub fn at(order: &Order, then: &Snapshot) -> Self {
        let now = Self::of(order);
        Self {
            outcome: match then.status {
                Status::Unknown => Verdict::Unknown,
                Status::NotPlaced => Verdict::Rejected,
                _ => now.outcome,
            },
            error: now
                .error
                .clone()
                .filter(|_| now.status == Some(then.status)),
            status: Some(then.status),
            filled_size: then.filled,
            average_price: then.average_price,
            fee: then.fee,
            updated_at: Some(Time(then.at)),
            ..now
        }
    }

    pub fn with_history(self, order: &Order) -> Self {
        let sent = Step {
            at: Time(order.created_at()),
            status: Status::Pending,
            filled_size: None,
            average_price: None,
        };
        let step = |then: &Snapshot| Step {
            at: Time(then.at),
            status: then.status,
            filled_size: then.filled,
            average_price: then.average_price,
        };
        Self {
            history: Some(
                std::iter::once(sent)
                    .chain(order.state.history.iter().map(step))
                    .collect(),
            ),
            ..self
        }
    }

    /// Whether, as one leg of a spread, it lets the others stand.
    pub fn holds(&self) -> bool {
        self.outcome == Verdict::Accepted
            && !self.cancel_requested
            && self.status != Some(Status::Rejected)
    }
}

/// Sending an order again is safe only if it has an id.
fn with_advice(mut problem: Problem, order: &Order) -> Problem {
    if order.state.fate > Fate::Unknown {
        return problem;
    }
    let id = order.id;
    let advice = match order.intent.client_order_id {
        Some(_) => {
            format!("send it again under the same client_order_id, or read GET /v1/orders/{id}")
        }
        None => {
            format!("do not send it again, which would place it twice; read GET /v1/orders/{id}")
        }
    };
    problem.message = format!("{}. The order may be live: {advice}", problem.message);
    problem
}
