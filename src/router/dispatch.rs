//! Sending one venue's orders: wait for budget, stamp, journal while signing, send once, journal.

use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::future::join_all;
use ordermux_core::venue::Manner;
use ordermux_core::{Code, Lane, Outcome, Problem};
use tracing::Instrument;

use super::Context;
use super::prepare::{Ready, not_sent};
use super::signing::Signing;
use crate::budget::{Ask, Ticket};
use crate::config::VenueConfig;
use crate::journal::intake::{Admission, Intake};
use crate::order::view::{OrderView, Verdict};
use crate::order::{Change, Mode, Order, Stage, next_id};

/// A stamp older than this means that the disk stalled or the process was frozen. Another replica
/// may by then have taken the order for abandoned, so it stays here.
const STAMP_LASTS: Duration = Duration::from_secs(3);

pub fn skipped() -> Problem {
    Problem::new(Code::Skipped, "another order of the batch was not accepted")
}

/// For an order whose task did not come back.
pub fn lost() -> OrderView {
    let error = Problem::new(
        Code::NoAnswer,
        "ordermux lost track of the order, which may be live; look for it in GET /v1/orders",
    );
    OrderView {
        outcome: Verdict::Unknown,
        error: Some(error),
        ..OrderView::default()
    }
}

/// The orders are for one venue. Its chunks go side by side, unless `manner` puts them in sequence.
pub async fn send(
    context: &Arc<Context>,
    mut orders: Vec<Ready>,
    manner: &Manner,
) -> Vec<OrderView> {
    let Some(venue) = orders.first().map(|ready| ready.venue.clone()) else {
        return Vec::new();
    };
    let (mut results, mut under_way) = (Vec::with_capacity(orders.len()), Vec::new());
    let (mut deadline, mut waited) = (Instant::now() + context.max_wait, Duration::ZERO);
    let mut last = Vec::new();
    while !orders.is_empty() {
        let asked_at = Instant::now();
        let ticket = match results.iter().all(OrderView::holds) {
            true => wait_for_budget(context, &venue, &orders, manner, deadline).await,
            false => Err(skipped()),
        };
        waited += asked_at.elapsed();
        let ticket = match ticket {
            Ok(ticket) => ticket,
            Err(problem) => {
                last = orders
                    .drain(..)
                    .map(|ready| ready.not_sent(Some(problem.clone())))
                    .collect();
                break;
            }
        };
        let chunk: Vec<_> = orders.drain(..ticket.granted.min(orders.len())).collect();
        let count = chunk.len();
        let sending = send_chunk(
            context.clone(),
            venue.clone(),
            chunk,
            manner.clone(),
            ticket,
            waited,
        );
        if orders.is_empty() {
            last = sending.await;
        } else if matches!(manner, Manner::Independent) {
            under_way.push((count, context.app.tasks.spawn(sending.in_current_span())));
        } else {
            results.extend(sending.await);
            deadline = Instant::now() + context.max_wait;
        }
    }
    let (counts, tasks): (Vec<_>, Vec<_>) = under_way.into_iter().unzip();
    for (count, done) in counts.into_iter().zip(join_all(tasks).await) {
        results.extend(done.unwrap_or_else(|_| vec![lost(); count]));
    }
    results.extend(last);
    results
}

async fn wait_for_budget(
    context: &Context,
    venue: &VenueConfig,
    orders: &[Ready],
    manner: &Manner,
    deadline: Instant,
) -> Result<Ticket, Problem> {
    let (app, profile) = (&context.app, venue.link.adapter.profile());
    let cancel_weight = u32::from(matches!(manner, Manner::Replacing(_)));
    let weights = orders
        .iter()
        .take(profile.capabilities.max_batch)
        .map(|ready| ready.shaped.weight + cancel_weight)
        .collect();
    let (account, client) = (profile.account.clone(), context.client.name.clone());
    let ask = Ask {
        account,
        lane: Lane::Order,
        client,
        cost: profile.order_cost.clone(),
        weights,
    };
    let mut interrupts = app.interrupts.subscribe();
    let mut waiting = std::pin::pin!(app.budgets.wait(ask, deadline.into()));
    let stopped = async {
        app.stopping.cancelled().await;
        // What has room at once still goes, so that a spread is not cut in two.
        tokio::time::sleep(Duration::from_millis(200)).await;
    };
    let mut stopped = std::pin::pin!(stopped);
    loop {
        context.obstacle(venue).map_or(Ok(()), Err)?;
        tokio::select! {
            biased;
            ticket = &mut waiting => return ticket,
            _ = interrupts.changed() => {}
            () = &mut stopped => return Err(Problem::new(Code::Halted, "ordermux is shutting down; send this order again")),
        }
    }
}

async fn send_chunk(
    context: Arc<Context>,
    venue: Arc<VenueConfig>,
    chunk: Vec<Ready>,
    manner: Manner,
    ticket: Ticket,
    waited: Duration,
) -> Vec<OrderView> {
    let (app, link, stamped_at) = (&context.app, &venue.link, Instant::now());
    let in_sequence = matches!(manner, Manner::StopOnFailure);
    let staged = match link.adapter.clone().stage(
        &chunk.iter().map(|ready| &ready.shaped).collect::<Vec<_>>(),
        manner,
    ) {
        Ok(staged) => staged,
        Err(problem) => {
            ticket.refund();
            return chunk
                .iter()
                .map(|ready| ready.not_sent(Some(problem.clone())))
                .collect();
        }
    };
    let signing = Signing::start(&staged, chunk.len());
    let stamp = |(Ready { mut order, .. }, handle)| {
        Arc::make_mut(&mut order.intent).handle = handle;
        Arc::new(Order {
            id: next_id(),
            ..order
        })
    };
    let orders: Arc<[Arc<Order>]> = chunk.into_iter().zip(staged.handles()).map(stamp).collect();

    // Record first: after a crash, these handles are the only way to find the orders again.
    let (rules, received_us) = (context.rules(&venue), context.received_us);
    let recorded = app.journal.admit(Intake {
        orders: orders.clone(),
        rules,
        in_sequence,
        received_us,
    });
    signing.finish().await;
    let too_slow = || crate::journal::Error::new("writing the order took too long");
    let admissions = match recorded.await.and_then(|admissions| {
        if stamped_at.elapsed() < STAMP_LASTS {
            Ok(admissions)
        } else {
            Err(too_slow())
        }
    }) {
        Ok(admissions) => admissions,
        Err(error) => {
            ticket.refund();
            // The commit may have gone through all the same.
            let withdraw = |order: &Arc<Order>| {
                (
                    order.clone(),
                    Change::Answered(Outcome::NotSent(error.problem())),
                )
            };
            app.journal
                .record(orders.iter().map(withdraw).collect())
                .await;
            return orders
                .iter()
                .map(|order| not_sent(order, Some(error.problem())))
                .collect();
        }
    };
    let chosen: Vec<usize> = (0..)
        .zip(&admissions)
        .filter(|(_, admission)| matches!(admission, Admission::Admitted))
        .map(|(at, _)| at)
        .collect();

    let sent_at = Instant::now();
    let mut outcomes = Vec::new();
    if chosen.is_empty() {
        ticket.refund();
    } else {
        outcomes = staged.send(&chosen).await;
        if !outcomes
            .iter()
            .any(|outcome| matches!(outcome, Outcome::Unknown { .. }))
        {
            ticket.answered();
        }
    }
    let at_venue = sent_at.elapsed();
    outcomes.resize_with(chosen.len(), Outcome::unmatched);
    let sent: Vec<_> = chosen
        .iter()
        .filter_map(|at| orders.get(*at))
        .cloned()
        .zip(outcomes)
        .collect();
    learn(&venue, &sent).await;

    let unsent: Vec<_> = sent
        .iter()
        .map(|(_, outcome)| {
            if let Outcome::NotSent(problem) = outcome {
                Some(problem.clone())
            } else {
                None
            }
        })
        .collect();
    let stored = app
        .journal
        .record(
            sent.into_iter()
                .map(|(order, outcome)| (order, Change::Answered(outcome)))
                .collect(),
        )
        .await;
    if context.mode == Mode::CancelOnFailure {
        context.in_hand.lock().extend(stored.iter().cloned());
    }
    if !chosen.is_empty() {
        app.telemetry.time(
            &venue.name,
            context.received.elapsed().saturating_sub(at_venue + waited),
            at_venue,
        );
    }
    let mut stored = stored.into_iter().zip(unsent);
    let result = |(order, admission): (&Arc<Order>, Admission)| match admission {
        Admission::Refused(problem) => not_sent(order, Some(problem)),
        Admission::Taken(known) if known.intent.request_digest == order.intent.request_digest => {
            OrderView {
                replayed: true,
                ..OrderView::of(&known)
            }
        }
        Admission::Taken(_) => not_sent(order, Some(super::id_conflict())),
        Admission::Admitted => match stored.next() {
            Some((stored, Some(problem)))
                if stored.stage() == Stage::Sending || stored.version < 0 =>
            {
                not_sent(order, Some(problem))
            }
            Some((stored, _)) => OrderView::of(&stored),
            None => OrderView::of(order),
        },
    };
    orders.iter().zip(admissions).map(result).collect()
}

/// What the outcomes say about the venue's health and about our copy of its rules.
async fn learn(venue: &VenueConfig, sent: &[(Arc<Order>, Outcome)]) {
    let failure = |(_, outcome): &(Arc<Order>, Outcome)| match outcome {
        Outcome::NotSent(problem) | Outcome::Unknown { problem, .. } => Some(problem.clone()),
        _ => None,
    };
    if !sent.is_empty() {
        venue.link.note(
            sent.iter()
                .map(failure)
                .collect::<Option<Vec<_>>>()
                .unwrap_or_default()
                .first(),
        );
    }
    for (order, outcome) in sent {
        match outcome {
            Outcome::Rejected(problem) => {
                tracing::debug!(order = %order.id, venue = venue.name, %problem, "rejected");
                if matches!(
                    problem.code,
                    Code::OffTick
                        | Code::OffStep
                        | Code::BelowMinimum
                        | Code::MarketClosed
                        | Code::UnknownMarket
                ) {
                    venue.link.forget_rules(&order.intent.market).await;
                }
            }
            Outcome::Unknown { problem, .. } => {
                tracing::warn!(order = %order.id, venue = venue.name, %problem, "unknown")
            }
            Outcome::NotSent(problem) => {
                tracing::debug!(order = %order.id, venue = venue.name, %problem, "not sent")
            }
            Outcome::Accepted(report) => {
                tracing::debug!(order = %order.id, venue = venue.name, id = report.venue_order_id, "accepted")
            }
        }
    }
}
