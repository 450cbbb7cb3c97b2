//! Orders and fills as a door is given them.

use ordermux_core::clock::now_ms;
use ordermux_core::door::{BotOrder, Draft, State};
use ordermux_core::order::Options;
use ordermux_core::{Decimal, OrderRequest, Trade};

use crate::order::{Fill, Order, Snapshot, Stage, Status};

pub fn of_order(order: &Order) -> BotOrder {
    let intent = &order.intent;
    let destination = order.destination();
    let request = OrderRequest {
        side: intent.side,
        price: intent.price,
        size: intent.size,
        notional: intent.notional,
        time_in_force: intent.time_in_force,
        expires_at: intent.expires_at,
        post_only: intent.post_only,
        reduce_only: intent.reduce_only,
        round: intent.round,
        options: Options(intent.options.clone()),
    };
    BotOrder {
        id: id_of(order),
        market: destination.map_or(String::new(), |to| to.market.to_string()),
        native_id: destination.map_or(String::new(), |to| to.native_id.to_string()),
        request,
        state: state_of(order.status()),
        is_final: order.is_accounted_for() || order.stage() == Stage::Done,
        filled: order.state.filled().unwrap_or_default(),
        average_price: order.state.average_price(),
        fees: order.state.fees(),
        // A bot cannot take a fill back, so it gets none that only stands in for others.
        fills: order.announced(&order.fills()).map(of_fill).collect(),
        created_at: order.id.created_at(),
        updated_at: order.updated_at(),
    }
}

pub fn id_of(order: &Order) -> String {
    let id = order.intent.client_order_id.as_deref();
    id.unwrap_or_default().to_owned()
}

/// The order as it stood at one of its events.
pub fn of_snapshot(order: &Order, snapshot: &Snapshot) -> BotOrder {
    BotOrder {
        state: state_of(snapshot.status),
        filled: snapshot.filled.unwrap_or_default(),
        average_price: snapshot.average_price,
        updated_at: snapshot.at,
        ..of_order(order)
    }
}

/// An order of which nothing is known yet.
pub fn of_draft(draft: &Draft) -> BotOrder {
    let now = now_ms();
    BotOrder {
        id: draft.id.clone(),
        market: draft.market.clone(),
        native_id: String::new(),
        request: draft.request.clone(),
        state: State::Undecided,
        is_final: false,
        filled: Decimal::ZERO,
        average_price: None,
        fees: Vec::new(),
        fills: Vec::new(),
        created_at: now,
        updated_at: now,
    }
}

pub fn of_fill(fill: &Fill) -> Trade {
    Trade {
        id: fill.fill_id.clone(),
        size: fill.size,
        price: fill.price.unwrap_or_default(),
        fees: fill.fees.clone(),
        liquidity: fill.liquidity,
        at: Some(fill.at),
        settlement: fill.settlement,
        ..Trade::default()
    }
}

fn state_of(status: Status) -> State {
    match status {
        Status::Pending | Status::Unknown => State::Undecided,
        Status::Open => State::Open,
        Status::Filled => State::Filled,
        Status::Cancelled => State::Cancelled,
        Status::Expired => State::Expired,
        Status::Rejected | Status::NotPlaced => State::NotPlaced,
    }
}
