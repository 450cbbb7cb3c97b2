//! The way of a batch: replay known ids, check, send, and merge by index.

pub mod cancel;
pub mod claims;
mod dispatch;
mod instrument;
mod modes;
mod planner;
#[cfg(test)]
mod planner_tests;
mod prepare;
pub mod replace;
mod signing;
pub mod spec;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use ordermux_core::{Code, Problem};
use parking_lot::Mutex;
use spec::{Batch, NewOrder, Wait};
use ulid::Ulid;

use crate::app::App;
use crate::config::{Client, Config};
use crate::journal::usage::Usage;
use crate::journal::{self, Limited, Survives, orders};
use crate::order::view::{OrderView, Verdict};
use crate::order::{Fate, Mode, Order};

/// What the orders of one request share.
pub struct Context {
    pub app: Arc<App>,
    pub config: Arc<Config>,
    pub client: Arc<Client>,
    client_name: Arc<str>,
    pub batch_id: Ulid,
    pub mode: Mode,
    pub max_wait: Duration,
    pub received: Instant,
    received_us: i64,
    /// A spread's orders as they were sent, for unwinding it when the journal cannot be read.
    in_hand: Mutex<Vec<Arc<Order>>>,
    /// As it stood on arrival, plus this request's orders. The journal checks again as it reserves.
    usage: Mutex<Usage>,
}

impl Context {
    pub fn new(
        app: Arc<App>,
        client: Arc<Client>,
        batch_id: Ulid,
        mode: Mode,
        max_wait: Duration,
    ) -> Arc<Self> {
        let (config, received, received_us) =
            (app.config.load_full(), Instant::now(), app.arrival_us());
        let (usage, in_hand) = Default::default();
        Arc::new(Self {
            app,
            config,
            client_name: client.name.as_str().into(),
            client,
            batch_id,
            mode,
            max_wait,
            received,
            received_us,
            in_hand,
            usage,
        })
    }

    /// Reads the orders that these ids already name, and what the limits have left.
    async fn recall(&self, ids: Vec<String>) -> journal::Result<Vec<Arc<Order>>> {
        let limited = self
            .config
            .venues
            .values()
            .filter(|venue| venue.limits.is_cumulative());
        let venues = limited.map(|venue| venue.name.clone()).collect();
        let client = self
            .client
            .limits
            .is_cumulative()
            .then(|| self.client.name.clone());
        let (known, usage) = self
            .app
            .journal
            .recall(&self.client.name, ids, Limited { client, venues })
            .await?;
        *self.usage.lock() = usage;
        Ok(known)
    }

    fn longest_timeout(&self, results: &[OrderView]) -> Duration {
        let is_used = |name: &String| {
            results
                .iter()
                .any(|view| view.venue.as_ref().is_none_or(|venue| venue == name))
        };
        let venues = self
            .config
            .venues
            .values()
            .filter(|venue| is_used(&venue.name));
        venues
            .map(|venue| venue.link.adapter.profile().timeout)
            .max()
            .unwrap_or_default()
    }
}

/// An order's place in its batch: settled before anything is sent, or still to go.
enum Slot {
    Done(Box<OrderView>),
    Fresh(Box<NewOrder>),
    /// The same order, under the same id, as the one at this index.
    Echo(usize),
}

fn id_conflict() -> Problem {
    Problem::new(
        Code::IdConflict,
        "this client_order_id names a different order; use a new one",
    )
}

fn replay(order: &NewOrder, known: &Order) -> OrderView {
    if known.intent.request_digest == order.digest {
        OrderView {
            replayed: true,
            ..OrderView::of(known)
        }
    } else {
        order.not_sent(Some(id_conflict()))
    }
}

/// Sorts out which orders are new.
async fn triage(context: &Context, items: Vec<spec::Item>) -> Vec<Slot> {
    let ids = items
        .iter()
        .flatten()
        .filter_map(|order| order.client_order_id.clone())
        .collect();
    let recalled = context.recall(ids).await;
    let journal = &context.app.journal;
    let known = match recalled.clone() {
        Ok(stored) => journal.with_unwritten(stored),
        Err(_) => journal.unwritten(|order| order.intent.client == context.client_name),
    };
    let known: HashMap<&String, _> = known
        .iter()
        .filter_map(|order| Some((order.intent.client_order_id.as_ref()?, order)))
        .collect();
    let (mut slots, mut firsts) = (
        Vec::<Slot>::with_capacity(items.len()),
        HashMap::with_capacity(items.len()),
    );
    for (index, item) in items.into_iter().enumerate() {
        let order = match item {
            Ok(order) => order,
            Err(unreadable) => {
                slots.push(Slot::Done(unreadable));
                continue;
            }
        };
        let id = order.client_order_id.as_ref();
        let first = id.map_or(index, |id| *firsts.entry(id.clone()).or_insert(index));
        slots.push(
            match (id.and_then(|id| known.get(id)), &recalled, slots.get(first)) {
                (Some(known), ..) => Slot::Done(replay(&order, known).into()),
                (_, Err(error), _) => Slot::Done(order.not_sent(Some(error.problem())).into()),
                (.., Some(Slot::Fresh(twin))) if twin.digest == order.digest => Slot::Echo(first),
                (.., Some(_)) => Slot::Done(order.not_sent(Some(id_conflict())).into()),
                (.., None) => Slot::Fresh(order.into()),
            },
        );
    }
    slots
}

/// One result for each order, in the order given.
pub async fn place(context: &Arc<Context>, batch: Batch) -> Vec<OrderView> {
    let ids = batch
        .orders
        .iter()
        .flatten()
        .filter_map(|order| order.client_order_id.as_ref());
    let claim = context
        .app
        .claims
        .take(&context.client.name, ids.filter(|_| !batch.dry_run))
        .await;
    let mut slots = triage(context, batch.orders).await;
    await_other_replicas(context, &mut slots).await;
    let echoes: Vec<_> = slots
        .iter()
        .map(|slot| {
            if let Slot::Echo(first) = slot {
                Some(*first)
            } else {
                None
            }
        })
        .collect();
    let contested: Vec<_> = contested(&slots).filter(|_| !batch.dry_run).collect();
    let mut results = modes::run(context, slots, batch.dry_run).await;
    make_unsent_true(context, results.iter_mut().collect(), &contested).await;
    drop(claim);
    if batch.wait == Wait::Final {
        let patience = context.longest_timeout(&results);
        let is_immediate =
            |view: &OrderView| view.time_in_force.is_some_and(|time| time.is_immediate());
        refresh(
            &context.app,
            results
                .iter_mut()
                .filter(|view| is_immediate(view))
                .collect(),
            patience,
            Order::is_accounted_for,
        )
        .await;
    }
    attach_legs(&context.app, &mut results).await;
    for (index, first) in echoes.into_iter().enumerate() {
        let echo = first
            .and_then(|first| results.get(first))
            .map(|view| OrderView {
                replayed: view.outcome != Verdict::NotSent,
                ..view.clone()
            });
        if let Some(result) = results.get_mut(index) {
            *result = OrderView {
                index: Some(index),
                ..echo.unwrap_or_else(|| std::mem::take(result))
            };
        }
    }
    if !batch.dry_run {
        context
            .app
            .telemetry
            .count(&results, |name| context.config.venues.contains_key(name));
    }
    results
}

/// The digests, by id, of the new orders. Another request may be about to send any of them.
fn contested(slots: &[Slot]) -> impl Iterator<Item = (String, String)> {
    slots.iter().filter_map(|slot| match slot {
        Slot::Fresh(order) => Some((order.client_order_id.clone()?, order.digest.clone())),
        _ => None,
    })
}

/// `not_sent` says that the id is free, so any other request for it that has arrived is stopped, or else reported.
async fn make_unsent_true(
    context: &Context,
    mut views: Vec<&mut OrderView>,
    contested: &[(String, String)],
) {
    let claims_nothing = |view: &OrderView| {
        view.error.as_ref().is_some_and(|error| {
            matches!(
                error.code,
                Code::JournalUnavailable | Code::IdConflict | Code::InvalidOrder
            )
        })
    };
    let digest_of = |view: &OrderView| {
        contested
            .iter()
            .find(|(id, _)| Some(id) == view.client_order_id.as_ref())
            .map(|(_, digest)| digest)
    };
    views.retain(|view| {
        view.outcome == Verdict::NotSent && !claims_nothing(view) && digest_of(view).is_some()
    });
    if views.is_empty() {
        return;
    }
    let ids: Vec<_> = views
        .iter()
        .filter_map(|view| view.client_order_id.clone())
        .collect();
    let client = context.client.clone();
    let sent = context
        .app
        .journal
        .write(Survives::AnyCrash, move |tx| tx.bar_ids(&client.name, &ids))
        .await;
    for view in views {
        let digest = digest_of(view);
        let is_it = |order: &&Arc<Order>| order.intent.client_order_id == view.client_order_id;
        match sent.as_ref().map(|sent| sent.iter().find(is_it)) {
            Ok(Some(order)) if Some(&order.intent.request_digest) == digest => {
                *view = OrderView {
                    replayed: true,
                    ..OrderView::of(order)
                }
            }
            Ok(Some(_)) => view.error = Some(id_conflict()),
            Ok(None) => {}
            Err(error) => view.error = Some(error.problem()),
        }
    }
}

/// A replayed order that is in flight elsewhere is worth waiting for a little.
async fn await_other_replicas(context: &Context, slots: &mut [Slot]) {
    let in_flight = |view: &OrderView| {
        view.outcome == Verdict::Unknown && view.status == Some(crate::order::Status::Pending)
    };
    let views = slots.iter_mut().filter_map(|slot| {
        if let Slot::Done(view) = slot {
            Some(view.as_mut())
        } else {
            None
        }
    });
    let landed = |order: &Order| order.state.fate != Fate::Sending;
    refresh(
        &context.app,
        views.filter(|view| in_flight(view)).collect(),
        Duration::from_secs(2),
        landed,
    )
    .await;
}

/// Reads the orders again until all are `done` or `patience` has run out, and shows them as they
/// then stand. Returns whether they are. It reads the journal, since another replica may be the one that follows them.
pub async fn refresh(
    app: &App,
    mut views: Vec<&mut OrderView>,
    patience: Duration,
    done: impl Fn(&Order) -> bool,
) -> bool {
    let (deadline, mut pause) = (Instant::now() + patience, Duration::from_millis(2));
    views.retain(|view| view.order_id.is_some());
    while !views.is_empty() {
        let ids: Vec<Ulid> = views.iter().filter_map(|view| view.order_id).collect();
        let Ok(orders) = app
            .journal
            .read(move |db| orders::by_ids(db, ids.iter().copied()))
            .await
        else {
            break;
        };
        let orders = app.journal.with_unwritten(orders);
        let orders: HashMap<_, _> = orders.into_iter().map(|order| (order.id, order)).collect();
        views.retain_mut(|view| {
            let Some(order) = view.order_id.and_then(|id| orders.get(&id)) else {
                return false;
            };
            // What is in hand may be ahead of a journal that is refusing writes.
            if order.state.fate != Fate::Sending || view.outcome == Verdict::Unknown {
                **view = OrderView {
                    index: view.index,
                    replayed: view.replayed,
                    ..OrderView::of(order)
                };
            }
            !done(order)
        });
        if views.is_empty() || Instant::now() + pause > deadline {
            break;
        }
        tokio::time::sleep(pause).await;
        pause = (pause * 2).min(Duration::from_millis(50));
    }
    views.is_empty()
}

/// Fills in the legs of orders by instrument. Without a journal they are left out.
pub async fn attach_legs(app: &App, views: &mut [OrderView]) {
    let lacks_legs =
        |view: &OrderView| view.instrument.is_some() && view.venue.is_none() && view.legs.is_none();
    let parents: Vec<Ulid> = views
        .iter()
        .filter(|view| lacks_legs(view))
        .filter_map(|view| view.order_id)
        .collect();
    if parents.is_empty() {
        return;
    }
    let read = app.journal.read(move |db| {
        orders::by_ids(db, parents.iter().copied())
            .and_then(|parents| orders::legs_of(db, &parents))
    });
    let Ok(mut legs) = read.await.map(|legs| app.journal.with_unwritten(legs)) else {
        return;
    };
    legs.sort_by_key(|leg| leg.id);
    legs.dedup_by_key(|leg| leg.id);
    for view in views
        .iter_mut()
        .filter(|view| lacks_legs(view) && view.order_id.is_some())
    {
        view.legs = Some(
            legs.iter()
                .filter(|leg| leg.intent.parent == view.order_id)
                .map(|leg| OrderView::of(leg))
                .collect(),
        );
    }
}
