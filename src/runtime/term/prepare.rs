//! Checking orders against their markets' rules, and giving a market order its worst price.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use futures_util::{StreamExt, stream};
use ordermux_core::clock::{self, Monotonic};
use ordermux_core::{Book, Code, Decimal, Lane, Market, OrderRequest, Problem, Side};

use super::reach::Client;
use super::venue_jobs::timeout_of;
use crate::engine::{BestPrices, Draft, Input, JobId, Prepare, Prepared, slip};
use crate::runtime::bounds::{self, guarded};
use crate::runtime::rules::Rules;
use crate::runtime::venue_client::VenueClient;

const MARKETS_SIDE_BY_SIDE: usize = 16;
/// Rounding to rules older than this might move a price that is on today's tick.
const FRESH_ENOUGH_TO_ROUND: Duration = Duration::from_secs(5);
const MAX_PRICES_TRIED: usize = 100;

type Checked = Result<Prepared, Problem>;
type BookRead = Result<Arc<Book>, Problem>;

pub async fn prepare(job: JobId, client: Client, batch: Prepare) -> Input {
    let widest = bounds::for_reads(timeout_of(&client));
    let check = async {
        let client = client?;
        client.adapter.ready(Lane::Order).await?;
        let checker = Checker {
            client: &client,
            batch: &batch,
            last_read_at: clock::monotonic() + client.timeout() * 2,
        };
        Ok(checker.check_all().await)
    };
    let checked = match guarded(batch.timeout.unwrap_or(widest), check).await {
        Ok(Ok(checked)) => checked,
        Ok(Err(problem)) | Err(problem) => vec![Err(problem); batch.orders.len()],
    };
    Input::Prepared(job, checked)
}

struct Checker<'a> {
    client: &'a VenueClient,
    batch: &'a Prepare,
    /// No market's rules are asked for later than this.
    last_read_at: Monotonic,
}

/// The orders for one market, and where each stands in the batch.
#[derive(Default)]
struct MarketOrders<'a> {
    positions: Vec<usize>,
    drafts: Vec<&'a Draft>,
}

impl Checker<'_> {
    async fn check_all(&self) -> Vec<Checked> {
        let mut markets: BTreeMap<&str, MarketOrders> = BTreeMap::new();
        for (position, draft) in self.batch.orders.iter().enumerate() {
            let orders = markets.entry(&draft.market).or_default();
            orders.positions.push(position);
            orders.drafts.push(draft);
        }
        let mut checks = Vec::new();
        for (name, orders) in markets {
            checks.push(self.check_in_place(name, orders));
        }
        let checks = stream::iter(checks).buffer_unordered(MARKETS_SIDE_BY_SIDE);
        let mut results = checks.concat().await;
        results.sort_by_key(|(position, _)| *position);
        results.into_iter().map(|(_, checked)| checked).collect()
    }

    async fn check_in_place(&self, name: &str, orders: MarketOrders<'_>) -> Vec<(usize, Checked)> {
        let checked = match self.check_market(name, &orders.drafts).await {
            Ok(checked) => checked,
            Err(problem) => vec![Err(problem); orders.drafts.len()],
        };
        orders.positions.into_iter().zip(checked).collect()
    }

    async fn check_market(&self, name: &str, drafts: &[&Draft]) -> Result<Vec<Checked>, Problem> {
        if clock::monotonic() > self.last_read_at {
            return Err(Problem::new(
                Code::VenueUnavailable,
                "reading this batch's markets takes too long; send this order again, or preload them",
            ));
        }
        let rules = self.client.rules(name, Lane::Order).await?;
        let book = self.read_book(&rules.market, drafts).await;
        let check_each = |rules: &Rules| -> Vec<Checked> {
            let check = |draft: &&Draft| self.check(draft, &rules.market, book.as_ref());
            drafts.iter().map(check).collect()
        };
        let checked = check_each(&rules);

        let arrived_at = self.batch.arrived_at;
        let mut pairs = drafts.iter().zip(&checked);
        if rules.read_at < arrived_at
            && pairs.any(|(draft, checked)| may_blame_old_rules(draft, checked, &rules))
            && let Ok(fresh) = self.client.rules_since(name, arrived_at).await
        {
            return Ok(check_each(&fresh));
        }
        Ok(checked)
    }

    async fn read_book(&self, market: &Market, drafts: &[&Draft]) -> Option<BookRead> {
        if drafts.iter().any(|draft| self.needs_price(&draft.request)) {
            return Some(self.client.fresh_book(market).await);
        }
        // An order with a size and no price is valued by the book.
        let is_unpriced = |order: &OrderRequest| order.size.is_some() && order.price.is_none();
        let needs_book = |draft: &&Draft| draft.needs_book || is_unpriced(&draft.request);
        if drafts.iter().any(needs_book) {
            return Some(self.client.recent_book(market, Lane::Order).await);
        }
        None
    }

    fn needs_price(&self, order: &OrderRequest) -> bool {
        // A price band can hold only an order that has a price.
        let is_banded = self.batch.has_band && order.size.is_some();
        order.price.is_none() && (is_banded || self.client.adapter.needs_price(order))
    }

    fn check(&self, draft: &Draft, market: &Arc<Market>, book: Option<&BookRead>) -> Checked {
        let adapter = &self.client.adapter;
        let mut request = draft.request.clone();
        adapter.profile().capabilities.admit(&request)?;
        let has_passed = |end: i64| end <= clock::now_ms() / 1000;
        if request.expires_at.is_some_and(has_passed) {
            return Err(Problem::new(Code::InvalidOrder, "expires_at has passed"));
        }
        if let Some(book) = book
            && self.needs_price(&request)
        {
            let slippage = self.client.settings.lock().slippage;
            let book = book.clone()?;
            request.price = Some(worst_price(&request, market, &book, slippage)?);
        }
        let shaped = adapter.shape(&request, market)?;
        Ok(Prepared {
            preview: self.batch.with_preview.then(|| adapter.preview(&shaped)),
            best_prices: book.map(best_prices),
            shaped,
        })
    }
}

fn may_blame_old_rules(draft: &Draft, checked: &Checked, rules: &Rules) -> bool {
    match checked {
        Ok(prepared) => {
            let asked = draft.request.price;
            let is_rounded = asked.is_some() && prepared.shaped.order.price != asked;
            is_rounded && clock::monotonic().since(rules.read_at) > FRESH_ENOUGH_TO_ROUND
        }
        Err(problem) => matches!(
            problem.code,
            Code::OffTick | Code::OffStep | Code::MarketClosed
        ),
    }
}

fn best_prices(book: &BookRead) -> Result<BestPrices, Problem> {
    let book = book.as_ref().map_err(Clone::clone)?;
    Ok(BestPrices {
        bid: book.bids.first().map(|level| level.price),
        ask: book.asks.first().map(|level| level.price),
    })
}

fn worst_price(
    order: &OrderRequest,
    market: &Market,
    book: &Book,
    slippage: Decimal,
) -> Result<Decimal, Problem> {
    let Some(best) = book.facing(order.side).first() else {
        let message = "the book has nothing to trade with; give a price";
        return Err(Problem::new(Code::NotFilled, message));
    };
    let slipped = slip(order.side, best.price, slippage);
    let on_tick = market.price.favouring(order.side, slipped);
    let worst = market.price.clamp(on_tick);
    let (Side::Buy, Some(size)) = (order.side, order.size) else {
        return Ok(worst);
    };
    // The caller chose no price, so of those within the slippage take one that the size fits.
    let mut price = worst;
    for _ in 0..MAX_PRICES_TRIED {
        if price < best.price {
            break;
        }
        if market.sizes(Side::Buy, true, Some(price)).floor(size) == size {
            return Ok(price);
        }
        price = price.saturating_sub(market.price.step);
    }
    Ok(worst)
}
