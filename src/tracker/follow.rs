//! The loops that follow one account while this replica holds its lease.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use ordermux_core::Lane;
use ordermux_core::clock::now_ms;
use ordermux_core::venue::StreamEvent;
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep};

use super::watchlist::{Duty, Watchlist};
use super::{Account, inquire, schedule};
use crate::app::App;
use crate::journal::orders::{self, Filter};
use crate::link::Link;
use crate::order::{Change, Stage};

/// Lets orders gather into one request.
const BETWEEN_ROUNDS: Duration = Duration::from_millis(50);
const HEARTBEAT_EVERY: Duration = Duration::from_secs(3);
const MAX_QUEUED_EVENTS: usize = 1024;

pub async fn supervise(app: Arc<App>, account: Arc<Account>) {
    let mut posts = account.post.subscribe();
    loop {
        let post = posts.borrow_and_update().clone();
        let (app, link, list) = (&*app, &*post.link, &account.watchlist);
        list.reset(post.leased.then_some(link.poll_every));
        let follow = async {
            tokio::join!(
                async {
                    loop {
                        load(app, link, list).await;
                        account.reload.notified().await;
                    }
                },
                look(app, link, list, Duty::Find),
                look(app, link, list, Duty::Poll),
                cancel(app, link, list),
                stream(app, link, list),
                heartbeat(link),
            )
        };
        tokio::select! {
            _ = follow, if post.leased => {}
            _ = posts.changed() => {}
        }
    }
}

async fn load(app: &App, link: &Link, list: &Watchlist) {
    let filter = Filter {
        account: Some(link.account().to_owned()),
        up_to: Some(Stage::Settling),
        ..Filter::default()
    };
    let mut before = None;
    loop {
        let filter = filter.clone();
        let Ok(page) = app
            .journal
            .read(move |db| orders::page(db, &filter, before, 1000))
            .await
        else {
            sleep(Duration::from_millis(500)).await;
            continue;
        };
        list.update(&page.orders);
        before = page.next;
        if before.is_none() {
            return;
        }
    }
}

async fn look(app: &App, link: &Link, list: &Watchlist, duty: Duty) {
    loop {
        let (orders, stream) = list.take_due(duty).await;
        let seen: HashSet<_> = inquire::look_up(app, link, &orders, Lane::Background)
            .await
            .iter()
            .map(|order| order.id)
            .collect();
        let stale = orders
            .iter()
            .filter(|order| schedule::is_stale(order, now_ms()));
        inquire::record(
            app,
            stale
                .map(|order| (order.clone(), Change::Retired))
                .collect(),
        )
        .await;
        list.put_back(
            duty,
            orders
                .iter()
                .map(|order| (order.id, stream.filter(|_| seen.contains(&order.id)))),
        );
        sleep(BETWEEN_ROUNDS).await;
    }
}

async fn cancel(app: &App, link: &Link, list: &Watchlist) {
    loop {
        let (orders, _) = list.take_due(Duty::Cancel).await;
        let ids: Vec<_> = orders.iter().map(|order| (order.id, None)).collect();
        let failures = inquire::cancel(app, link, orders).await;
        if let Some(problem) = failures.values().next() {
            tracing::warn!(account = link.account(), orders = failures.len(), %problem, "a cancel failed and will be tried again");
        }
        list.put_back(Duty::Cancel, ids.into_iter());
        sleep(BETWEEN_ROUNDS).await;
    }
}

async fn stream(app: &App, link: &Link, list: &Watchlist) {
    let mut pause = Duration::from_millis(100);
    while link.adapter.profile().capabilities.stream {
        let (events, mut inbox) = mpsc::channel(MAX_QUEUED_EVENTS);
        let connected_at = Instant::now();
        let connection = async move {
            link.adapter.ready(Lane::Background).await?;
            link.adapter.stream(&events).await
        };
        let take_in = async {
            let mut events = Vec::new();
            loop {
                tokio::select! {
                    count = inbox.recv_many(&mut events, MAX_QUEUED_EVENTS) => if count == 0 { return },
                    () = list.until_heard() => {}
                }
                for event in events.drain(..) {
                    match event {
                        StreamEvent::Live => list.set_streaming(true),
                        StreamEvent::Report(report) => list.hear(report),
                    }
                }
                inquire::record(app, list.take_heard()).await;
            }
        };
        if let (Err(problem), ()) = tokio::join!(connection, take_in) {
            tracing::warn!(account = link.account(), %problem, "polling until the stream is back");
        }
        list.set_streaming(false);
        pause = if connected_at.elapsed() > Duration::from_secs(10) {
            Duration::from_millis(200)
        } else {
            pause * 2
        };
        pause = pause.min(Duration::from_secs(30));
        sleep(pause).await;
    }
}

async fn heartbeat(link: &Link) {
    while link.adapter.profile().capabilities.heartbeat {
        let beat = async {
            link.adapter.ready(Lane::Cancel).await?;
            link.adapter.heartbeat().await
        };
        if let (Err(problem), ()) = tokio::join!(beat, sleep(HEARTBEAT_EVERY)) {
            tracing::warn!(account = link.account(), %problem, "a heartbeat failed; the venue may cancel every order");
        }
    }
}
