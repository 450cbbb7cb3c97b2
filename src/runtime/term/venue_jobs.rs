//! The requests to a venue that place nothing. Each gives the input that answers its effect.

use std::time::Duration;

use futures_util::future::join_all;
use ordermux_core::venue::CancelAnswer;
use ordermux_core::{Finding, Lane, Placed};

use super::reach::{Client, Reach};
use crate::engine::{Input, JobId, Quote};
use crate::runtime::bounds::{self, guarded};

const LONGEST_REFRESH: Duration = Duration::from_secs(60);

pub async fn find_markets(job: JobId, client: Client, names: Vec<String>) -> Input {
    let found = match &client {
        Ok(client) => join_all(names.iter().map(|name| client.catalogue.resolve(name))).await,
        Err(problem) => vec![Err(problem.clone()); names.len()],
    };
    Input::MarketsFound(job, found)
}

pub async fn quote(job: JobId, client: Client, market: String, timeout: Duration) -> Input {
    let read = async {
        let client = client?;
        let market = client.rules(&market, Lane::Order).await?.market;
        let book = client.fresh_book(&market).await?;
        Ok(Quote { market, book })
    };
    Input::Quoted(job, guarded(timeout, read).await.flatten())
}

pub async fn look_up(job: JobId, reach: Reach, orders: Vec<Placed>, lane: Lane) -> Input {
    let read = |client, orders| look_up_with(client, orders, lane);
    let findings = reach.ask(orders, read).await;
    // None at all tells the engine that the venue may be down.
    if findings.iter().all(Option::is_none) {
        return Input::Found(job, Vec::new());
    }
    let findings = findings.into_iter().map(Option::unwrap_or_default);
    Input::Found(job, findings.collect())
}

async fn look_up_with(client: Client, orders: Vec<Placed>, lane: Lane) -> Vec<Finding> {
    let limit = bounds::for_many_requests(timeout_of(&client));
    let read = async {
        let adapter = &client?.adapter;
        adapter.ready(lane).await?;
        Ok(adapter.look_up(&orders, lane).await)
    };
    guarded(limit, read).await.flatten().unwrap_or_default()
}

pub async fn cancel(job: JobId, reach: Reach, orders: Vec<Placed>) -> Input {
    let answers = reach.ask(orders, cancel_with).await;
    let fault = || CancelAnswer::Failed(bounds::adapter_fault());
    let answers = answers.into_iter().map(|own| own.unwrap_or_else(fault));
    Input::CancelAnswered(job, answers.collect())
}

async fn cancel_with(client: Client, orders: Vec<Placed>) -> Vec<CancelAnswer> {
    let limit = bounds::for_many_requests(timeout_of(&client));
    let cancel = async {
        let adapter = &client?.adapter;
        // A cancel is worth trying on a doubtful clock too.
        let _ = adapter.ready(Lane::Cancel).await;
        Ok(adapter.cancel(&orders).await)
    };
    match guarded(limit, cancel).await.flatten() {
        Ok(answers) => answers,
        Err(problem) => vec![CancelAnswer::Failed(problem); orders.len()],
    }
}

pub async fn wipe(job: JobId, client: Client, market: Option<String>) -> Input {
    let limit = bounds::for_many_requests(timeout_of(&client));
    let wipe = async {
        let client = client?;
        let _ = client.adapter.ready(Lane::Cancel).await;
        let Some(name) = market else {
            return client.adapter.wipe(None).await;
        };
        let rules = client.rules(&name, Lane::Cancel).await?;
        client.adapter.wipe(Some(&rules.market)).await
    };
    Input::Finished(job, guarded(limit, wipe).await.flatten())
}

pub async fn check_market(job: JobId, client: Client, market: String) -> Input {
    let limit = bounds::for_reads(timeout_of(&client));
    let read = async { client?.rules(&market, Lane::Confirm).await.map(drop) };
    Input::Finished(job, guarded(limit, read).await.flatten())
}

pub async fn probe(job: JobId, client: Client) -> Input {
    let limit = bounds::for_reads(timeout_of(&client));
    let probe = async {
        let client = client?;
        // On its own, since a signer that fails is no fault of the venue's.
        if let Some(wallet) = client.adapter.wallet().cloned() {
            tokio::spawn(async move { wallet.probe().await });
        }
        client.probe().await?;
        // Beside the answer, which a venue that is cut off should not have to wait for.
        tokio::spawn(async move { guarded(LONGEST_REFRESH, client.refresh_rules()).await });
        Ok(())
    };
    Input::Finished(job, guarded(limit, probe).await.flatten())
}

pub fn timeout_of(client: &Client) -> Duration {
    let timeout = client.as_ref().map(|client| client.timeout());
    timeout.unwrap_or_default()
}
