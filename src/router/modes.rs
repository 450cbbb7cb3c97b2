//! How a batch's orders depend on each other: not at all, in sequence, or all together.

use std::collections::BTreeMap;
use std::sync::Arc;

use futures_util::future::{join, join_all};
use ordermux_core::Problem;
use ordermux_core::venue::Manner;
use tracing::Instrument;

use super::dispatch::{self, skipped};
use super::instrument::{self, Route};
use super::prepare::Ready;
use super::spec::NewOrder;
use super::{Context, Slot, cancel};
use crate::config::VenueConfig;
use crate::order::Mode;
use crate::order::view::OrderView;

/// An order that has been through the local checks.
pub enum Step {
    Done(Box<OrderView>),
    Send(Box<Ready>),
    Route(Box<Route>),
}

impl Step {
    /// Whether the others of a spread may go on.
    pub fn holds(&self) -> bool {
        if let Self::Done(view) = self {
            view.holds()
        } else {
            true
        }
    }

    pub fn hold_back(self, error: Option<Problem>) -> OrderView {
        match (self, error) {
            (Self::Done(view), _) => *view,
            (Self::Send(ready), None) => ready.preview(),
            (Self::Send(ready), error) => ready.not_sent(error),
            (Self::Route(route), error) => route.not_sent(error),
        }
    }
}

type Indexed<T> = Vec<(usize, T)>;

/// Orders that are checked together: one venue's, or a single one by instrument.
struct Group {
    venue: Option<Arc<VenueConfig>>,
    orders: Indexed<Box<NewOrder>>,
}

impl Group {
    async fn check(self, context: &Context) -> Indexed<Step> {
        let failed = |order: &NewOrder, problem| Step::Done(order.not_sent(Some(problem)).into());
        let mut steps = Vec::with_capacity(self.orders.len());
        let Some(venue) = self.venue else {
            for (index, order) in self.orders {
                steps.push((index, instrument::plan(context, *order).await));
            }
            return steps;
        };
        let prepared = context
            .prepare(
                &venue,
                &self
                    .orders
                    .iter()
                    .map(|(_, order)| order.as_ref())
                    .collect::<Vec<_>>(),
            )
            .await;
        for ((index, order), ready) in self.orders.iter().zip(prepared) {
            let ready = ready.and_then(|ready| context.reserve(ready));
            steps.push((
                *index,
                ready.map_or_else(
                    |problem| failed(order, problem),
                    |ready| Step::Send(ready.into()),
                ),
            ));
        }
        steps
    }

    /// On a task of its own, its request leaves while the other groups are still being signed.
    async fn place(self, context: &Arc<Context>, on_own_task: bool) -> Indexed<OrderView> {
        let (indexes, own): (Vec<_>, _) = (
            self.orders.iter().map(|(index, _)| *index).collect(),
            context.clone(),
        );
        let placing = async move { side_by_side(&own, self.check(&own).await).await };
        if !on_own_task {
            return placing.await;
        }
        let placed = context.app.tasks.spawn(placing.in_current_span()).await;
        placed.unwrap_or_else(|_| {
            indexes
                .into_iter()
                .map(|index| (index, dispatch::lost()))
                .collect()
        })
    }
}

fn group(
    context: &Context,
    slots: impl Iterator<Item = (usize, Slot)>,
) -> (Vec<Group>, Indexed<Step>) {
    let (mut groups, mut done) = (Vec::<Group>::new(), Vec::new());
    for (index, slot) in slots {
        let order = match slot {
            Slot::Fresh(order) => order,
            Slot::Done(view) => {
                done.push((index, Step::Done(view)));
                continue;
            }
            Slot::Echo(_) => continue,
        };
        match order
            .venue
            .as_deref()
            .map(|name| context.venue(name))
            .transpose()
        {
            Err(problem) => done.push((index, Step::Done(order.not_sent(Some(problem)).into()))),
            Ok(venue) => match groups.iter_mut().find(|group| {
                group
                    .venue
                    .as_ref()
                    .zip(venue)
                    .is_some_and(|(a, b)| Arc::ptr_eq(a, b))
            }) {
                Some(group) => group.orders.push((index, order)),
                None => groups.push(Group {
                    venue: venue.cloned(),
                    orders: vec![(index, order)],
                }),
            },
        }
    }
    (groups, done)
}

/// Checks every order, and sends none.
pub async fn check_all(context: &Context, slots: Vec<Slot>) -> Indexed<Step> {
    let (groups, mut steps) = group(context, slots.into_iter().enumerate());
    steps.extend(
        join_all(groups.into_iter().map(|group| group.check(context)))
            .await
            .into_iter()
            .flatten(),
    );
    steps.sort_by_key(|(index, _)| *index);
    steps
}

/// One result for each slot; an echo's is left empty.
pub async fn run(context: &Arc<Context>, slots: Vec<Slot>, dry_run: bool) -> Vec<OrderView> {
    let mut results = vec![OrderView::default(); slots.len()];
    let finished = if context.mode == Mode::Independent && !dry_run {
        // Each venue goes as soon as its own orders are checked.
        let (groups, done) = group(context, slots.into_iter().enumerate());
        // The first stays on this task, and starts once the others have been handed out.
        let each = groups
            .into_iter()
            .enumerate()
            .rev()
            .map(|(at, group)| group.place(context, at > 0));
        join_all(each)
            .await
            .into_iter()
            .flatten()
            .chain(hold_back(done, None))
            .collect()
    } else {
        let mut steps = check_all(context, slots).await;
        let first_failure = steps.iter().position(|(_, step)| !step.holds());
        let stopped = match (context.mode, first_failure) {
            (Mode::StopOnFailure, Some(at)) => steps.split_off(at),
            (Mode::CancelOnFailure, Some(_)) => std::mem::take(&mut steps),
            _ => Vec::new(),
        };
        let mut finished = match context.mode {
            _ if dry_run => hold_back(steps, None),
            Mode::StopOnFailure => in_sequence(context, steps).await,
            _ => side_by_side(context, steps).await,
        };
        finished.extend(hold_back(stopped, Some(skipped())));
        if context.mode == Mode::CancelOnFailure
            && !dry_run
            && !finished.iter().all(|(_, view)| view.holds())
        {
            cancel::cancel_views(context, finished.iter_mut().map(|(_, view)| view).collect())
                .await;
        }
        finished
    };
    for (index, view) in finished {
        results
            .get_mut(index)
            .into_iter()
            .zip([view])
            .for_each(|(result, view)| *result = view);
    }
    results
}

fn hold_back(steps: Indexed<Step>, error: Option<Problem>) -> Indexed<OrderView> {
    steps
        .into_iter()
        .map(|(index, step)| (index, step.hold_back(error.clone())))
        .collect()
}

pub async fn side_by_side(context: &Arc<Context>, steps: Indexed<Step>) -> Indexed<OrderView> {
    let (mut results, mut routes) = (Vec::with_capacity(steps.len()), Vec::new());
    let mut venues: BTreeMap<String, (Vec<usize>, Vec<Ready>)> = BTreeMap::new();
    for (index, step) in steps {
        match step {
            Step::Done(view) => results.push((index, *view)),
            Step::Send(ready) => venues
                .entry(ready.venue.name.clone())
                .or_default()
                .extend([(index, *ready)]),
            Step::Route(route) => {
                routes.push(async move { (index, instrument::send(context, *route).await) })
            }
        }
    }
    let sends = venues.into_values().map(|(indexes, orders)| async move {
        indexes
            .into_iter()
            .zip(dispatch::send(context, orders, &Manner::Independent).await)
    });
    let (sent, routed) = join(join_all(sends), join_all(routes)).await;
    results.extend(sent.into_iter().flatten().chain(routed));
    results
}

async fn in_sequence(context: &Arc<Context>, steps: Indexed<Step>) -> Indexed<OrderView> {
    let (mut results, mut steps) = (Indexed::<OrderView>::new(), steps.into_iter().peekable());
    while let Some((index, step)) = steps.next_if(|_| results.iter().all(|(_, view)| view.holds()))
    {
        let first = match step {
            Step::Send(ready)
                if ready
                    .venue
                    .link
                    .adapter
                    .profile()
                    .capabilities
                    .native_stop_on_failure =>
            {
                ready
            }
            step => {
                results.extend(side_by_side(context, vec![(index, step)]).await);
                continue;
            }
        };
        // Neighbours at a venue that can stop by itself share a request.
        let venue = first.venue.clone();
        let (mut indexes, mut run) = (vec![index], vec![*first]);
        let is_neighbour = |(_, step): &(usize, Step)| matches!(step, Step::Send(next) if Arc::ptr_eq(&next.venue, &venue));
        while let Some((index, Step::Send(next))) = steps.next_if(is_neighbour) {
            indexes.push(index);
            run.push(*next);
        }
        results.extend(
            indexes
                .into_iter()
                .zip(dispatch::send(context, run, &Manner::StopOnFailure).await),
        );
    }
    results.extend(hold_back(steps.collect(), Some(skipped())));
    results
}
