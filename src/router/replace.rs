//! Replacing: the new order is checked first, and goes only once the old one is known to be gone.

use std::sync::Arc;

use futures_util::future::join_all;
use ordermux_core::venue::Manner;
use ordermux_core::{Code, Decimal, End, Lane, Problem, Progress, Report};
use serde::Serialize;
use utoipa::ToSchema;

use super::cancel::{self, Target};
use super::modes::{self, Step};
use super::spec::Item;
use super::{Context, Slot, attach_legs, dispatch, refresh, triage};
use crate::config::VenueConfig;
use crate::journal;
use crate::order::view::{OrderView, Verdict};
use crate::order::{Change, Order, Stage, Status};
use crate::tracker::inquire;

#[derive(Serialize, ToSchema)]
pub struct Replaced {
    pub index: usize,
    /// The old order as it stands, with what it had filled.
    pub cancel: OrderView,
    pub place: OrderView,
}

fn skipped(why: &str) -> Option<Problem> {
    Some(Problem::new(Code::Skipped, why))
}

pub async fn replace(
    context: &Arc<Context>,
    pairs: Vec<(Result<Target, Problem>, Item)>,
) -> journal::Result<Vec<Replaced>> {
    let (targets, mut items): (Vec<_>, Vec<_>) = pairs.into_iter().unzip();
    let olds = cancel::find(
        &context.app,
        &context.client,
        &targets.iter().cloned().map(Result::ok).collect::<Vec<_>>(),
    )
    .await?;
    // The old order can be cancelled only once, so its id makes a repeat harmless.
    for (order, old) in items
        .iter_mut()
        .zip(&olds)
        .filter_map(|(item, old)| item.as_mut().ok().zip(old.as_ref()))
    {
        order
            .client_order_id
            .get_or_insert_with(|| format!("replaces-{}", old.id));
    }
    let ids = items
        .iter()
        .flatten()
        .filter_map(|order| order.client_order_id.as_ref());
    let _claim = context.app.claims.take(&context.client.name, ids).await;
    let mut slots = triage(context, items).await;
    for (index, slot) in slots.iter_mut().enumerate() {
        let old = olds.get(index).and_then(Option::as_ref);
        let repeats = old.is_some_and(|old| {
            olds.iter()
                .take(index)
                .flatten()
                .any(|earlier| earlier.id == old.id)
        });
        match (&slot, old.filter(|_| !repeats)) {
            (Slot::Echo(_), _) => {
                *slot = Slot::Done(
                    OrderView {
                        error: Some(super::id_conflict()),
                        ..OrderView::default()
                    }
                    .into(),
                )
            }
            (Slot::Fresh(order), None) => {
                *slot = Slot::Done(
                    order
                        .not_sent(skipped("the order to replace is unknown, or named twice"))
                        .into(),
                )
            }
            // Its room is about to be freed.
            (Slot::Fresh(_), Some(old)) => context.usage.lock().shift(Some(old), None),
            _ => {}
        }
    }
    let contested = &super::contested(&slots).collect::<Vec<_>>();
    let steps = modes::check_all(context, slots).await;
    let each = steps.into_iter().zip(olds.into_iter().zip(targets)).map(
        |((index, step), (old, target))| async move {
            let mut halves = match old {
                Some(old) => replace_one(context, old, step).await,
                None => [
                    OrderView {
                        error: Some(target.err().unwrap_or_else(cancel::unknown_order)),
                        ..OrderView::default()
                    },
                    step.hold_back(None),
                ],
            };
            super::make_unsent_true(context, halves.iter_mut().skip(1).collect(), contested).await;
            attach_legs(&context.app, &mut halves).await;
            let [cancel, place] = halves;
            context
                .app
                .telemetry
                .count(std::slice::from_ref(&place), |name| {
                    context.config.venues.contains_key(name)
                });
            Replaced {
                index,
                cancel,
                place,
            }
        },
    );
    Ok(join_all(each).await)
}

async fn replace_one(context: &Arc<Context>, old: Arc<Order>, step: Step) -> [OrderView; 2] {
    let app = &context.app;
    let step = match step {
        Step::Done(view) => return [OrderView::of(&old), *view],
        Step::Send(ready) if is_native(context, &old, &ready.venue) => {
            let link = ready.venue.link.clone();
            let place = dispatch::send(
                context,
                vec![*ready],
                &Manner::Replacing(old.placed().into()),
            )
            .await
            .pop()
            .unwrap_or_default();
            // The venue places the new order only if it cancelled the old one with nothing filled.
            let after = match place.outcome == Verdict::Accepted && !place.replayed {
                true => {
                    app.journal
                        .record(vec![(old.clone(), Change::Seen(cancelled_unfilled(&old)))])
                        .await
                }
                false => {
                    inquire::look_up(app, &link, std::slice::from_ref(&old), Lane::Confirm).await
                }
            };
            return [OrderView::of(after.first().unwrap_or(&old)), place];
        }
        step => step,
    };
    let mut cancelled = cancel::cancel(app, vec![old])
        .await
        .pop()
        .unwrap_or_default();
    let (failure, patience) = (
        cancelled.error.clone(),
        context.longest_timeout(std::slice::from_ref(&cancelled)),
    );
    let is_gone = |order: &Order| {
        order.status().is_final() && (order.state.tallied || order.is_accounted_for())
    };
    let place = if !refresh(app, vec![&mut cancelled], patience, is_gone).await {
        cancelled.error = cancelled.error.or(failure);
        step.hold_back(skipped(
            "the old order is not yet known to be gone; repeat the same request",
        ))
    } else if cancelled.status == Some(Status::Filled) {
        step.hold_back(Some(Problem {
            retryable: false,
            ..Problem::new(Code::Skipped, "the old order had filled completely")
        }))
    } else {
        modes::side_by_side(context, vec![(0, step)])
            .await
            .pop()
            .map(|(_, view)| view)
            .unwrap_or_default()
    };
    [cancelled, place]
}

/// Natively the new order needs room under the limits while the old one still holds its own, and
/// the venue drops it if the old one has any fill. Either case goes the long way.
fn is_native(context: &Context, old: &Order, venue: &VenueConfig) -> bool {
    venue.link.adapter.profile().capabilities.native_replace
        && venue.link.account() == &*old.intent.account
        && old.stage() == Stage::Working
        && !old.state.cancel_requested
        && old.state.filled().is_none_or(|filled| filled.is_zero())
        && context
            .rules(venue)
            .overrun(&context.usage.lock(), old)
            .is_none()
}

fn cancelled_unfilled(old: &Order) -> Report {
    let ended = Progress::Ended(End::Cancelled);
    let report = Report::new(old.state.venue_order_id.clone().unwrap_or_default(), ended);
    Report {
        filled: Some(Decimal::ZERO),
        ..report
    }
}
