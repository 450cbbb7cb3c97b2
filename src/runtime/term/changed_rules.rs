//! A venue refuses an order that fitted our copy of its market's rules, so they have changed.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use ordermux_core::grid::{self, Minimums};
use ordermux_core::{Code, Lane, Market, Outcome, Problem, Shaped};

use crate::runtime::bounds::guarded;
use crate::runtime::venue_client::VenueClient;

/// The request's other outcomes wait for the read, and so do cancels of its accepted orders.
const LONGEST_READ: Duration = Duration::from_secs(1);

/// Forgets the rules that the refusals blame, and has each refusal of a price or a size name the
/// tick or step that now holds.
pub async fn explain(client: &VenueClient, orders: &[&Shaped], outcomes: &mut [Outcome]) {
    let mut off_grid = Vec::new();
    for (order, outcome) in orders.iter().zip(outcomes) {
        let Outcome::Rejected(problem) = outcome else {
            continue;
        };
        match problem.code {
            Code::OffTick | Code::OffStep => off_grid.push((order, problem)),
            Code::BelowMinimum | Code::MarketClosed | Code::UnknownMarket => {}
            _ => continue,
        }
        client.forget_rules(&order.market.name).await;
    }
    let names = off_grid.iter().map(|(order, _)| order.market.name.as_str());
    let names: BTreeSet<_> = names.collect();
    let markets = join_all(names.into_iter().map(|name| read_again(client, name))).await;
    for market in markets.into_iter().flatten() {
        for (order, problem) in &mut off_grid {
            if order.market.name == market.name {
                name_grid(problem, order, &market);
            }
        }
    }
}

async fn read_again(client: &VenueClient, name: &str) -> Option<Arc<Market>> {
    let read = guarded(LONGEST_READ, client.rules(name, Lane::Order)).await;
    Some(read.flatten().ok()?.market)
}

fn name_grid(problem: &mut Problem, shaped: &Shaped, market: &Market) {
    let mut order = shaped.order.clone();
    order.round = false;
    let minimums = Minimums {
        size: false,
        notional: false,
    };
    let misfit = grid::fit(&order, market, minimums).err();
    let misfit = misfit.filter(|misfit| matches!(misfit.code, Code::OffTick | Code::OffStep));
    let tick = market.price.step.normalize();
    let step = market.size.step.normalize();
    let rules = format!("its tick is now {tick}, and its size step {step}");
    match misfit {
        // A venue may have one code for both, so ours is the more exact.
        Some(misfit) => {
            problem.code = misfit.code;
            problem.message = format!("{}. The market has changed: {rules}", misfit.message);
        }
        None => {
            problem.message = format!(
                "{}. As the venue states the market, {rules}",
                problem.message
            )
        }
    }
}
