//! Every check that comes before the wait for budget: access, market rules, a worst price, risk.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::{StreamExt, stream};
use ordermux_core::clock::now_ms;
use ordermux_core::{Book, Code, Decimal, Handle, Lane, OrderRequest, Problem, Shaped, Side};

use super::Context;
use super::spec::NewOrder;
use crate::config::{self, VenueConfig};
use crate::link;
use crate::order::view::OrderView;
use crate::order::{Intent, Mode, Order, next_id};
use crate::risk::Rules;

const MARKETS_SIDE_BY_SIDE: usize = 16;
/// Rounding to rules older than this might move a price that is on today's tick.
const FRESH_ENOUGH_TO_ROUND: Duration = Duration::from_secs(5);

/// An order that may be sent.
pub struct Ready {
    pub shaped: Shaped,
    /// Without its handle, and not yet under its final id.
    pub order: Order,
    pub venue: Arc<VenueConfig>,
}

impl Ready {
    pub fn not_sent(&self, error: Option<Problem>) -> OrderView {
        not_sent(&self.order, error)
    }

    pub fn preview(&self) -> OrderView {
        OrderView {
            preview: Some(self.venue.link.adapter.preview(&self.shaped)),
            ..self.not_sent(None)
        }
    }
}

pub fn not_sent(order: &Order, error: Option<Problem>) -> OrderView {
    let outcome = Default::default();
    OrderView {
        outcome,
        order_id: None,
        status: None,
        created_at: None,
        updated_at: None,
        error,
        ..OrderView::of(order)
    }
}

/// What one market's orders in a batch share.
struct Facts {
    rules: link::Rules,
    book: Option<Result<Arc<Book>, Problem>>,
}

impl Context {
    pub(super) fn venue(&self, name: &str) -> Result<&Arc<VenueConfig>, Problem> {
        config::named(&self.config.venues, name).ok_or_else(|| {
            let names: Vec<_> = self
                .config
                .venues
                .keys()
                .filter(|name| self.client.may_use(name))
                .collect();
            Problem::new(
                Code::UnknownVenue,
                format!("no venue has this name; use one of {names:?}"),
            )
        })
    }

    pub(super) fn rules(&self, venue: &VenueConfig) -> Rules {
        Rules {
            client: self.client.limits.clone(),
            venue: venue.limits.clone(),
        }
    }

    /// What stops any order for the venue right now, by the configuration as it is now.
    pub(super) fn obstacle(&self, venue: &VenueConfig) -> Option<Problem> {
        let (now, client) = (self.app.config.load(), &self.client.name);
        if !now.clients.get(client).is_some_and(|client| {
            client.may_use(&venue.name) && client.scope >= config::Scope::Trade
        }) {
            return Some(Problem::new(
                Code::Forbidden,
                format!("this client may not trade on {}", venue.name),
            ));
        }
        self.app
            .obstacle(client, &venue.name, self.received)
            .or_else(|| venue.link.cut_off())
    }

    pub(super) fn intent(&self, order: &NewOrder) -> Intent {
        Intent {
            client: self.client_name.clone(),
            client_order_id: order.client_order_id.clone(),
            request_digest: order
                .client_order_id
                .as_ref()
                .map(|_| order.digest.clone())
                .unwrap_or_default(),
            venue: Arc::default(),
            account: Arc::default(),
            market: Arc::default(),
            native_id: Arc::default(),
            handle: Handle::default(),
            instrument: order.instrument.clone(),
            parent: None,
            spread: (self.mode != Mode::Independent).then_some((self.mode, self.batch_id)),
            side: order.side,
            order_type: order.order_type,
            time_in_force: order.time_in_force,
            price: order.price,
            size: order.size,
            notional: order.notional,
            expires_at: order.expires_at,
            dollars: Decimal::ZERO,
            settles_on_chain: false,
        }
    }

    /// Holds the order against what was in use on arrival and the batch's earlier orders, so that
    /// one sure to be refused spends no budget.
    pub(super) fn reserve(&self, ready: Ready) -> Result<Ready, Problem> {
        let mut usage = self.usage.lock();
        self.rules(&ready.venue)
            .overrun(&usage, &ready.order)
            .map_or(Ok(()), Err)?;
        usage.shift(None, Some(&ready.order));
        Ok(ready)
    }

    pub(super) async fn prepare(
        &self,
        venue: &Arc<VenueConfig>,
        orders: &[&NewOrder],
    ) -> Vec<Result<Ready, Problem>> {
        let connected = match self.obstacle(venue) {
            Some(problem) => Err(problem),
            None => venue
                .link
                .adapter
                .ready(Lane::Order)
                .await
                .inspect_err(|problem| venue.link.note(Some(problem))),
        };
        if let Err(problem) = connected {
            return orders.iter().map(|_| Err(problem.clone())).collect();
        }
        let mut markets: HashMap<&str, Vec<(usize, &NewOrder)>> = HashMap::new();
        for (index, order) in orders.iter().enumerate() {
            markets
                .entry(order.market.as_deref().unwrap_or_default())
                .or_default()
                .push((index, order));
        }
        let deadline = Instant::now() + venue.link.adapter.profile().timeout * 2;
        let each: Vec<_> = markets
            .into_iter()
            .map(|(name, orders)| self.prepare_market(venue, name, orders, deadline))
            .collect();
        let mut prepared = stream::iter(each)
            .buffer_unordered(MARKETS_SIDE_BY_SIDE)
            .concat()
            .await;
        prepared.sort_by_key(|(index, _)| *index);
        prepared.into_iter().map(|(_, ready)| ready).collect()
    }

    async fn prepare_market(
        &self,
        venue: &Arc<VenueConfig>,
        name: &str,
        orders: Vec<(usize, &NewOrder)>,
        deadline: Instant,
    ) -> Vec<(usize, Result<Ready, Problem>)> {
        let check_all = |facts: &Facts| {
            let (account, market) = (&venue.link.adapter.profile().account, &facts.rules.market);
            let names = [&venue.name, account, &market.name, &market.native_id]
                .map(|name| name.as_str().into());
            let check = |order| self.check(venue, order, facts, names.clone());
            orders
                .iter()
                .map(|(index, order)| (*index, check(order)))
                .collect::<Vec<_>>()
        };
        let mut facts = match self.facts(venue, name, &orders, deadline).await {
            Ok(facts) => facts,
            Err(problem) => {
                return orders
                    .iter()
                    .map(|(index, _)| (*index, Err(problem.clone())))
                    .collect();
            }
        };
        let checked = check_all(&facts);
        let may_be_stale = |ready: &Result<Ready, Problem>, order: &NewOrder| match ready {
            Ok(ready) => {
                order.price.is_some()
                    && ready.shaped.order.price != order.price
                    && facts.rules.read_at.elapsed() > FRESH_ENOUGH_TO_ROUND
            }
            Err(problem) => matches!(
                problem.code,
                Code::OffTick | Code::OffStep | Code::MarketClosed
            ),
        };
        if facts.rules.read_at < self.received
            && checked
                .iter()
                .zip(&orders)
                .any(|((_, ready), (_, order))| may_be_stale(ready, order))
            && let Ok(rules) = venue
                .link
                .rules(name, Lane::Order, Some(self.received))
                .await
        {
            facts.rules = rules;
            return check_all(&facts);
        }
        checked
    }

    async fn facts(
        &self,
        venue: &VenueConfig,
        name: &str,
        orders: &[(usize, &NewOrder)],
        deadline: Instant,
    ) -> Result<Facts, Problem> {
        let (link, risk) = (&venue.link, self.rules(venue));
        risk.check_market(name)?;
        if Instant::now() > deadline {
            return Err(Problem::new(
                Code::VenueUnavailable,
                "reading this batch's markets takes too long; send this order again, or preload them",
            ));
        }
        let rules = link
            .rules(name, Lane::Order, None)
            .await
            .inspect_err(|problem| link.note(Some(problem)))?;
        let prices_an_order = orders
            .iter()
            .any(|(_, order)| order.price.is_none() && self.needs_price(venue, &order.request()));
        let book = match prices_an_order
            || orders.iter().any(|(_, order)| {
                risk.needs_book(order.side) || order.size.is_some() && order.price.is_none()
            }) {
            true => Some(link.book(&rules.market, prices_an_order).await),
            false => None,
        };
        Ok(Facts { rules, book })
    }

    /// A price band can hold only an order that has a price.
    fn needs_price(&self, venue: &VenueConfig, order: &OrderRequest) -> bool {
        venue.link.adapter.needs_price(order)
            || (order.size.is_some() && self.rules(venue).has_band())
    }

    fn check(
        &self,
        venue: &Arc<VenueConfig>,
        order: &NewOrder,
        facts: &Facts,
        [venue_name, account, market_name, native_id]: [Arc<str>; 4],
    ) -> Result<Ready, Problem> {
        let (adapter, market, mut request) =
            (&venue.link.adapter, &facts.rules.market, order.request());
        let profile = adapter.profile();
        profile.capabilities.admit(&request)?;
        if request.expires_at.is_some_and(|end| end <= now_ms() / 1000) {
            return Err(Problem::new(Code::InvalidOrder, "expires_at has passed"));
        }
        let book = facts.book.as_ref().map(Result::as_deref);
        if let Some(book) =
            book.filter(|_| request.price.is_none() && self.needs_price(venue, &request))
        {
            let best = book
                .map_err(Clone::clone)?
                .facing(request.side)
                .first()
                .map(|level| level.price);
            let best = best.ok_or_else(|| {
                Problem::new(
                    Code::NotFilled,
                    "the book has nothing to trade with; give a price",
                )
            })?;
            let worst = market.price.clamp(
                market
                    .price
                    .favouring(request.side, slip(request.side, best, venue.slippage)),
            );
            // The caller chose no price, so of those within the slippage take one that the size fits.
            let fits = |price: &Decimal| {
                request.size.is_none_or(|size| {
                    market.sizes(request.side, true, Some(*price)).floor(size) == size
                })
            };
            let nearer =
                std::iter::successors(Some(worst), |price| Some(price - market.price.step))
                    .take(100);
            request.price = Some(
                nearer
                    .take_while(|price| request.side == Side::Buy && *price >= best)
                    .find(fits)
                    .unwrap_or(worst),
            );
        }
        let shaped = adapter.shape(&request, market)?;
        let intent = Intent {
            venue: venue_name,
            account,
            market: market_name,
            native_id,
            price: shaped.order.price,
            size: shaped.order.size,
            notional: shaped.order.notional,
            dollars: self.rules(venue).appraise(
                &shaped.order,
                market,
                book,
                &self.config.dollar_assets,
            )?,
            settles_on_chain: profile.capabilities.settles_on_chain,
            ..self.intent(order)
        };
        Ok(Ready {
            shaped,
            order: Order::new(next_id(), intent),
            venue: venue.clone(),
        })
    }
}

/// The worst price that `slippage` allows from the best one.
pub fn slip(side: Side, best: Decimal, slippage: Decimal) -> Decimal {
    best.saturating_mul(if side == Side::Buy {
        Decimal::ONE + slippage
    } else {
        Decimal::ONE - slippage
    })
}
