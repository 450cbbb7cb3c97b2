//! Orders by instrument: choosing the venues, and sending the legs under one parent.

use std::sync::Arc;
use std::time::Instant;

use futures_util::future::join_all;
use ordermux_core::clock::now_ms;
use ordermux_core::venue::Manner;
use ordermux_core::{Book, Code, Decimal, Lane, Market, Outcome, Problem, Side, TimeInForce};

use super::modes::Step;
use super::planner::{self, Offer};
use super::prepare::{Ready, slip};
use super::spec::NewOrder;
use super::{Context, dispatch, replay};
use crate::config::{self, Instrument, VenueConfig};
use crate::journal::Survives;
use crate::journal::intake::{Admission, Intake};
use crate::order::view::{OrderView, Verdict};
use crate::order::{Change, LeftOut, Order, OrderType, Routing, Single, next_id};
use crate::risk::Rules;

pub struct Route {
    order: NewOrder,
    /// Of an immediate order, all to be sent; of a resting one, the choices in order.
    legs: Vec<Ready>,
    routing: Routing,
}

impl Route {
    pub fn not_sent(self, error: Option<Problem>) -> OrderView {
        let shown = if self.order.time_in_force.is_immediate() {
            self.legs.len()
        } else {
            1
        };
        let legs = self
            .legs
            .iter()
            .take(shown)
            .filter(|_| error.is_none())
            .map(Ready::preview)
            .collect();
        OrderView {
            legs: Some(legs),
            routing: Some(self.routing.into()),
            ..self.order.not_sent(error)
        }
    }

    fn leave_out(&mut self, venue: &str, error: Problem) {
        self.routing.left_out.push(LeftOut {
            venue: venue.to_owned(),
            error,
        });
    }

    /// Why nothing could be sent: the venues' common reason, if they have one.
    fn dead_end(&self, otherwise: Problem) -> Problem {
        let mut reasons = self.routing.left_out.iter().map(|left| &left.error);
        let first = reasons
            .next()
            .filter(|first| reasons.all(|other| other.code == first.code));
        first.cloned().unwrap_or(otherwise)
    }
}

fn no_venue() -> Problem {
    Problem::new(
        Code::VenueUnavailable,
        "no venue of the instrument can take the order; see routing.left_out",
    )
}

fn leg_of(order: &NewOrder, venue: &VenueConfig, market: &str) -> NewOrder {
    NewOrder {
        client_order_id: None,
        venue: Some(venue.name.clone()),
        market: Some(market.to_owned()),
        ..order.clone()
    }
}

async fn prepare_leg(
    context: &Context,
    venue: &Arc<VenueConfig>,
    leg: &NewOrder,
) -> Result<Ready, Problem> {
    context
        .prepare(venue, &[leg])
        .await
        .pop()
        .unwrap_or_else(|| Err(no_venue()))
}

pub async fn plan(context: &Context, order: NewOrder) -> Step {
    let instruments = &context.config.instruments;
    let Some(instrument) = order
        .instrument
        .as_deref()
        .and_then(|name| config::named(instruments, name))
    else {
        let message = format!(
            "no instrument has this name; those configured are {:?}",
            instruments.keys()
        );
        return Step::Done(
            order
                .not_sent(Some(Problem::new(Code::UnknownInstrument, message)))
                .into(),
        );
    };
    let mut route = Route {
        order,
        legs: Vec::new(),
        routing: Routing::default(),
    };
    let planned = match route.order.time_in_force.is_immediate() {
        true => split(context, instrument, &mut route).await,
        false => line_up(context, instrument, &mut route).await,
    };
    match planned {
        Ok(()) => Step::Route(route.into()),
        Err(problem) => Step::Done(route.not_sent(Some(problem)).into()),
    }
}

async fn line_up(
    context: &Context,
    instrument: &Instrument,
    route: &mut Route,
) -> Result<(), Problem> {
    let order = &route.order.clone();
    let choices = instrument.markets.iter().map(|(venue, market)| async move {
        let leg = leg_of(order, venue, market);
        let ready = within_deadline(instrument, prepare_leg(context, venue, &leg)).await?;
        let overrun = context
            .rules(venue)
            .overrun(&context.usage.lock(), &ready.order);
        overrun.map_or(Ok(ready), Err)
    });
    for ((venue, _), choice) in instrument.markets.iter().zip(join_all(choices).await) {
        match choice {
            Ok(ready) => route.legs.push(ready),
            Err(problem) => route.leave_out(&venue.name, problem),
        }
    }
    let first = route
        .legs
        .first()
        .ok_or_else(|| route.dead_end(no_venue()))?;
    context.usage.lock().shift(None, Some(&first.order));
    route.routing.unplaced = Some(Decimal::ZERO);
    Ok(())
}

async fn within_deadline<T>(
    instrument: &Instrument,
    work: impl Future<Output = Result<T, Problem>>,
) -> Result<T, Problem> {
    let message = || {
        format!(
            "the venue did not answer within {} ms",
            instrument.book_timeout.as_millis()
        )
    };
    tokio::time::timeout(instrument.book_timeout, work)
        .await
        .unwrap_or_else(|_| Err(Problem::new(Code::VenueUnavailable, message())))
}

type Quote<'a> = (&'a Arc<VenueConfig>, Arc<Market>, Arc<Book>);

async fn quote<'a>(
    context: &Context,
    order: &NewOrder,
    venue: &'a Arc<VenueConfig>,
    name: &str,
) -> Result<Quote<'a>, Problem> {
    context.obstacle(venue).map_or(Ok(()), Err)?;
    context.rules(venue).check_market(name)?;
    let market = venue.link.rules(name, Lane::Order, None).await?.market;
    let book = venue.link.book(&market, true).await?;
    match book.facing(order.side).is_empty() {
        true => Err(Problem::new(
            Code::NotFilled,
            "the book has nothing to trade with",
        )),
        false => Ok((venue, market, book)),
    }
}

/// Whether the venue's budget will have room for the leg within `max_wait_ms`.
async fn has_budget(context: &Context, ready: &Ready) -> Result<(), Problem> {
    let profile = ready.venue.link.adapter.profile();
    let cost = profile.order_cost.clone();
    let needs: Vec<_> = (cost.per_request.into_iter().map(|limit| (limit, 1)))
        .chain(
            cost.per_weight
                .into_iter()
                .map(|limit| (limit, ready.shaped.weight)),
        )
        .collect();
    let then = now_ms().saturating_add(i64::try_from(context.max_wait.as_millis()).unwrap_or(0));
    let meters = context
        .app
        .budgets
        .meters(needs.iter().map(|(limit, _)| limit.clone()).collect())
        .await;
    let mut meters = meters.map_err(|error| error.problem())?;
    let fits = needs
        .iter()
        .all(|(limit, weight)| meters.room(limit, Lane::Order, then) >= i64::from(*weight));
    let paused_until = context
        .app
        .budgets
        .paused_until(&profile.account, Lane::Order);
    let paused =
        paused_until.is_some_and(|until| until.into_std() > Instant::now() + context.max_wait);
    match fits && !paused {
        true => Ok(()),
        false => Err(Problem::new(
            Code::RateLimited,
            "the venue's rate budget has no room within max_wait_ms",
        )),
    }
}

async fn split(
    context: &Context,
    instrument: &Instrument,
    route: &mut Route,
) -> Result<(), Problem> {
    let order = &route.order.clone();
    let reads = instrument
        .markets
        .iter()
        .map(|(venue, market)| within_deadline(instrument, quote(context, order, venue, market)));
    let mut quotes = Vec::new();
    for ((venue, _), read) in instrument.markets.iter().zip(join_all(reads).await) {
        match read {
            Ok(quote) => quotes.push(quote),
            Err(problem) => route.leave_out(&venue.name, problem),
        }
    }
    let whole_to_one = order.time_in_force == TimeInForce::Fok;
    // A venue that fails a check on its leg drops out, and the others are planned again.
    'plan: loop {
        let offers: Vec<_> = quotes
            .iter()
            .map(|(_, market, book)| Offer {
                market,
                levels: book.facing(order.side),
            })
            .collect();
        let prices = offers
            .iter()
            .filter_map(|offer| offer.levels.first())
            .map(|level| level.price);
        let best = if order.side == Side::Buy {
            prices.min()
        } else {
            prices.max()
        };
        let best = best.ok_or_else(|| route.dead_end(no_venue()))?;
        let limit = order
            .price
            .unwrap_or_else(|| slip(order.side, best, instrument.slippage));
        let size = order.size.unwrap_or_else(|| {
            planner::size_for(
                &offers,
                order.notional.unwrap_or_default(),
                limit,
                whole_to_one,
            )
        });
        let (split, single) = planner::plan(&offers, order.side, size, limit);
        let plan = if whole_to_one { single.clone() } else { split };
        let venue_of = |leg: &planner::Leg| {
            quotes
                .get(leg.offer)
                .map(|(venue, market, _)| (*venue, market))
        };
        let name = single
            .legs
            .first()
            .and_then(venue_of)
            .map(|(venue, _)| venue.name.clone());
        route.routing.best_single_venue = name.map(|venue| Single {
            venue,
            size: single.size,
            cost: single.cost,
        });
        let unplaced = order
            .notional
            .map_or(size - plan.size, |notional| {
                notional - planner::worst_spend(&plan)
            })
            .normalize();
        // By notional, the book was deep enough if one more step would have been too much to spend.
        let is_short = order.size.map_or_else(
            || {
                planner::plan(&offers, order.side, Decimal::MAX, limit)
                    .1
                    .size
                    <= plan.size
            },
            |size| plan.size < size,
        );
        if plan.legs.is_empty() || (whole_to_one && is_short && !unplaced.is_zero()) {
            let message = format!(
                "the books cannot fill {} valid leg within the price of {}",
                if whole_to_one {
                    "it whole in one"
                } else {
                    "any"
                },
                limit.normalize()
            );
            return Err(Problem::new(Code::NotFilled, message));
        }
        // Before any venue can drop out over it, which would shrink the order to fit.
        context
            .client
            .limits
            .check_order_notional("client", planner::worst_spend(&plan))?;
        let mut legs = Vec::new();
        for (leg, (venue, market)) in plan
            .legs
            .iter()
            .filter_map(|leg| Some((leg, venue_of(leg)?)))
        {
            let (price, size, order_type) = (Some(leg.price), Some(leg.size), OrderType::Limit);
            let spec = NewOrder {
                price,
                size,
                notional: None,
                order_type,
                round: false,
                ..leg_of(order, venue, &market.name)
            };
            let checked = async {
                let ready = prepare_leg(context, venue, &spec).await?;
                let own = Rules {
                    venue: venue.limits.clone(),
                    ..Rules::default()
                }
                .overrun(&context.usage.lock(), &ready.order);
                own.map_or(Ok(()), Err)?;
                has_budget(context, &ready).await.map(|()| ready)
            };
            match checked.await {
                Ok(ready) => legs.push(ready),
                Err(problem) => {
                    route.leave_out(&venue.name, problem);
                    quotes.remove(leg.offer);
                    continue 'plan;
                }
            }
        }
        (route.routing.expected_cost, route.routing.unplaced) = (Some(plan.cost), Some(unplaced));
        route.legs = reserve_whole(context, legs)?;
        return Ok(());
    }
}

/// The client's limits see the legs as the one order that they are.
fn reserve_whole(context: &Context, legs: Vec<Ready>) -> Result<Vec<Ready>, Problem> {
    let dollars = legs.iter().fold(Decimal::ZERO, |sum, leg| {
        sum.saturating_add(leg.order.intent.dollars)
    });
    context
        .client
        .limits
        .check_order_notional("client", dollars)?;
    let mut usage = context.usage.lock();
    let mut trial = usage.clone();
    for leg in &legs {
        context
            .rules(&leg.venue)
            .overrun(&trial, &leg.order)
            .map_or(Ok(()), Err)?;
        trial.shift(None, Some(&leg.order));
    }
    *usage = trial;
    Ok(legs)
}

/// The parent is journaled first and takes the id, so that a repeat never plans again.
pub async fn send(context: &Arc<Context>, mut route: Route) -> OrderView {
    let journal = &context.app.journal;
    let parent = Arc::new(Order::new(next_id(), context.intent(&route.order)));
    let withdraw = |problem: &Problem| {
        journal.record(vec![(
            parent.clone(),
            Change::Answered(Outcome::NotSent(problem.clone())),
        )])
    };
    let (orders, received_us) = ([parent.clone()].into(), context.received_us);
    let intake = Intake {
        orders,
        rules: Rules::default(),
        in_sequence: false,
        received_us,
    };
    match journal
        .write(Survives::AnyCrash, move |tx| tx.admit(&intake))
        .await
        .map(|mut all| all.pop())
    {
        Ok(Some(Admission::Taken(known))) => return replay(&route.order, &known),
        Ok(Some(Admission::Refused(problem))) => return route.not_sent(Some(problem)),
        Ok(_) => {}
        Err(error) => {
            withdraw(&error.problem()).await;
            return route.not_sent(Some(error.problem()));
        }
    }
    let send_leg = async |mut leg: Ready| {
        Arc::make_mut(&mut leg.order.intent).parent = Some(parent.id);
        dispatch::send(context, vec![leg], &Manner::Independent)
            .await
            .pop()
            .unwrap_or_default()
    };
    let (legs, mut results) = (std::mem::take(&mut route.legs), Vec::new());
    if route.order.time_in_force.is_immediate() {
        results = join_all(legs.into_iter().map(send_leg)).await;
    } else {
        for leg in legs {
            results.push(send_leg(leg).await);
            if results
                .iter()
                .any(|leg| matches!(leg.outcome, Verdict::Accepted | Verdict::Unknown))
            {
                break;
            }
        }
    }
    let (unsent, sent): (Vec<_>, Vec<_>) = results
        .into_iter()
        .partition(|leg| leg.outcome == Verdict::NotSent);
    for leg in unsent {
        let missed = leg.size.zip(leg.price).map(|(size, price)| {
            if route.order.size.is_some() {
                size
            } else {
                size.saturating_mul(price)
            }
        });
        let missed = missed
            .filter(|_| route.order.time_in_force.is_immediate())
            .unwrap_or_default();
        route.routing.unplaced = route
            .routing
            .unplaced
            .map(|unplaced| unplaced.saturating_add(missed).normalize());
        route.leave_out(
            leg.venue.as_deref().unwrap_or_default(),
            leg.error.unwrap_or_else(no_venue),
        );
    }
    if sent.is_empty() {
        let problem = route.dead_end(no_venue());
        withdraw(&problem).await;
        return route.not_sent(Some(problem));
    }
    match journal
        .record(vec![(parent.clone(), Change::Routed(route.routing.into()))])
        .await
        .pop()
    {
        Some(stored) if stored.version >= 0 => OrderView::of(&stored),
        // The journal is down, so the parent is still in flight as far as anyone can tell.
        _ => OrderView {
            legs: Some(sent),
            ..OrderView::of(&parent)
        },
    }
}
