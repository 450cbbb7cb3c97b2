//! Cancelling. The wish is written down, so the tracker carries out whatever cannot be done now.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::{join, join_all};
use ordermux_core::{Code, Problem};
use ulid::Ulid;

use super::{Context, attach_legs, refresh};
use crate::app::App;
use crate::config::Client;
use crate::journal::{self, orders};
use crate::order::view::OrderView;
use crate::order::{Change, Order, Stage};
use crate::tracker::inquire;

/// How long a caller waits for budget and venues; the cancels go on without it.
const LONGEST_WAIT: Duration = Duration::from_secs(20);
/// For venues that acknowledge first and cancel a moment later.
const CONFIRMATION_WAIT: Duration = Duration::from_secs(2);

#[derive(Clone, Debug)]
pub enum Target {
    OrderId(Ulid),
    ClientOrderId(String),
}

pub fn unknown_order() -> Problem {
    Problem::new(Code::UnknownOrder, "this client has no such order")
}

/// Another client's order is as absent as one that never was.
pub async fn find(
    app: &App,
    client: &Arc<Client>,
    targets: &[Option<Target>],
) -> journal::Result<Vec<Option<Arc<Order>>>> {
    let (mut ids, mut names) = (Vec::new(), Vec::new());
    for target in targets.iter().flatten().cloned() {
        match target {
            Target::OrderId(id) => ids.push(id),
            Target::ClientOrderId(name) => names.push(name),
        }
    }
    let owner = client.clone();
    let read = move |db: &mut dyn journal::Db| {
        Ok([
            orders::by_ids(db, ids.iter().copied())?,
            orders::by_client_ids(db, &owner.name, &names)?,
        ]
        .concat())
    };
    let mut found = app
        .journal
        .with_unwritten(app.journal.glance(targets.len(), read).await?);
    found.retain(|order| {
        client
            .sees()
            .is_none_or(|name| *name == *order.intent.client)
    });
    let pick = |target: &Option<Target>| {
        let is_it = |order: &&Arc<Order>| match target {
            Some(Target::OrderId(id)) => order.id == *id,
            Some(Target::ClientOrderId(name)) => {
                *order.intent.client == client.name
                    && order.intent.client_order_id.as_ref() == Some(name)
            }
            None => false,
        };
        found.iter().find(is_it).cloned()
    };
    Ok(targets.iter().map(pick).collect())
}

/// Returns each order as it stands afterwards, with the reason if its cancel could not be sent.
pub async fn cancel(app: &Arc<App>, orders: Vec<Arc<Order>>) -> Vec<OrderView> {
    let orders = app.journal.with_unwritten(orders);
    let mut views: Vec<_> = orders.iter().map(|order| OrderView::of(order)).collect();
    let sending = app.tasks.spawn(send(app.clone(), orders));
    let failures = tokio::time::timeout(LONGEST_WAIT, sending)
        .await
        .ok()
        .and_then(Result::ok)
        .unwrap_or_default();
    let settled = |order: &Order| {
        order.stage() < Stage::Working
            || order.is_accounted_for()
            || failures.contains_key(&order.id)
    };
    refresh(app, views.iter_mut().collect(), CONFIRMATION_WAIT, settled).await;
    for view in views
        .iter_mut()
        .filter(|view| view.status.is_some_and(|status| !status.is_final()))
    {
        view.error = view
            .order_id
            .and_then(|id| failures.get(&id))
            .cloned()
            .or(view.error.take());
    }
    attach_legs(app, &mut views).await;
    views
}

async fn send(app: Arc<App>, orders: Vec<Arc<Order>>) -> HashMap<Ulid, Problem> {
    let app = &app;
    let request = |orders: &[Arc<Order>]| {
        app.journal.record(
            orders
                .iter()
                .map(|order| (order.clone(), Change::CancelRequested))
                .collect(),
        )
    };
    let (parents, mut orders): (Vec<_>, Vec<_>) = orders
        .into_iter()
        .filter(|order| order.stage() < Stage::Done)
        .partition(|order| order.intent.is_parent());
    if !parents.is_empty() {
        // Marking a parent marks its legs, and no further leg can join it.
        let parents = request(&parents).await;
        let legs = app
            .journal
            .read(move |db| orders::legs_of(db, &parents))
            .await;
        orders.extend(app.journal.with_unwritten(legs.unwrap_or_default()));
    }
    let mut accounts: HashMap<&str, Vec<Arc<Order>>> = HashMap::new();
    for order in orders
        .iter()
        .filter(|order| order.stage() == Stage::Working)
    {
        accounts
            .entry(&order.intent.account)
            .or_default()
            .push(order.clone());
    }
    let each = accounts.into_iter().map(|(account, orders)| async move {
        let stranded = || {
            Problem::new(
                Code::UnknownVenue,
                "the order's account is no longer configured; restore it, or cancel at the venue",
            )
        };
        match app.tracker.link(account) {
            Some(link) => inquire::cancel(app, &link, orders).await,
            None => orders.iter().map(|order| (order.id, stranded())).collect(),
        }
    });
    // Side by side, so that a stalled journal cannot hold a cancel back.
    join(join_all(each), request(&orders))
        .await
        .0
        .into_iter()
        .flatten()
        .collect()
}

/// Cancels what is live among results that are about to be returned, and brings them up to date.
pub async fn cancel_views(context: &Context, mut views: Vec<&mut OrderView>) {
    views.retain(|view| view.status.is_some_and(|status| !status.is_final()));
    let (app, ids): (_, Vec<Ulid>) = (
        &context.app,
        views.iter().filter_map(|view| view.order_id).collect(),
    );
    let mut live = std::mem::take(&mut *context.in_hand.lock());
    let replayed: Vec<_> = ids
        .into_iter()
        .filter(|id| live.iter().all(|order| order.id != *id))
        .collect();
    if !replayed.is_empty() {
        live.extend(
            app.journal
                .read(move |db| orders::by_ids(db, replayed.iter().copied()))
                .await
                .unwrap_or_default(),
        );
    }
    for after in cancel(app, live).await {
        for view in views
            .iter_mut()
            .filter(|view| view.order_id == after.order_id)
        {
            **view = OrderView {
                replayed: view.replayed,
                ..after.clone()
            };
        }
    }
}
