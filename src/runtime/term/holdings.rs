//! The background reads that value and check positions. Each gives the input that answers its effect.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::{join, join_all};
use ordermux_core::{Lane, Problem};

use super::reach::Client;
use super::venue_jobs::timeout_of;
use crate::engine::{BestPrices, Input, JobId, Statement};
use crate::runtime::bounds::{self, guarded};

/// One market that stalls must not let the marks of the others go stale.
const LONGEST_PRICE_READ: Duration = Duration::from_secs(5);

pub async fn prices(job: JobId, client: Client, markets: Vec<Arc<str>>) -> Input {
    let read = async |name: &Arc<str>| {
        let best = guarded(LONGEST_PRICE_READ, best_prices(client.clone(), name)).await;
        best.flatten().unwrap_or_default()
    };
    Input::Prices(job, join_all(markets.iter().map(read)).await)
}

async fn best_prices(client: Client, name: &str) -> Result<BestPrices, Problem> {
    let client = client?;
    let market = client.rules(name, Lane::Background).await?.market;
    // A market that is switched off may keep a frozen book.
    if market.closed {
        return Ok(BestPrices::default());
    }
    let book = client.recent_book(&market, Lane::Background).await?;
    Ok(BestPrices {
        bid: book.bids.first().map(|level| level.price),
        ask: book.asks.first().map(|level| level.price),
    })
}

pub async fn payouts(job: JobId, client: Client, markets: Vec<Arc<str>>) -> Input {
    let limit = bounds::for_reads(timeout_of(&client));
    let read = async |market: &Arc<str>| {
        let payout = async { client.clone()?.adapter.payout(market).await };
        guarded(limit, payout).await.flatten().unwrap_or_default()
    };
    Input::Payouts(job, join_all(markets.iter().map(read)).await)
}

pub async fn balances(job: JobId, client: Client) -> Input {
    let limit = bounds::for_reads(timeout_of(&client));
    let read = async {
        let adapter = &client?.adapter;
        adapter.ready(Lane::Background).await?;
        adapter.balances().await
    };
    Input::Balances(job, guarded(limit, read).await.flatten())
}

pub async fn statement(job: JobId, client: Client) -> Input {
    let limit = bounds::for_many_requests(timeout_of(&client));
    let read = async {
        let adapter = &client?.adapter;
        adapter.ready(Lane::Background).await?;
        Ok(join(adapter.holdings(), adapter.open_orders()).await)
    };
    let (holdings, open_orders) = match guarded(limit, read).await.flatten() {
        Ok(both) => both,
        Err(problem) => (Err(problem.clone()), Err(problem)),
    };
    let statement = Statement {
        holdings,
        open_orders,
    };
    Input::Statement(job, statement)
}
