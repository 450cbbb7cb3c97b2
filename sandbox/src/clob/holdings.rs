//! The CLOBs' wallets: `/balance-allowance`, and the positions that the data APIs report.

use alloy_primitives::{U256, keccak256};
use base64::Engine as _;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use rust_decimal::{Decimal, dec};
use serde_json::{Map, Value, json};

use super::auth::Credentials;
use super::catalogue::{self, is_neg_risk, opposite};
use super::signed::is_v3;
use super::{Clob, error, listed, ulid};
use crate::engine::{Engine, Holding, Ledger, Market, Terms, Wallet};
use crate::json::{merged, number, scaled};
use crate::switches::Quirk;
use crate::types::Venue;
use crate::wire::{Answer, Reply, Request};
use crate::{crypto, keys};

const OPENING_CASH: Decimal = dec!(10_000_000_000);
const OPENING_SHARES: Decimal = dec!(1_000_000_000);
const OPENING_PRICE: Decimal = dec!(0.5);
const MAX_OFFSET: usize = 10_000;
const SHORT_PAGE: usize = 2;

/// One outcome that a wallet holds.
struct Position<'a> {
    market: &'a Market,
    holding: Holding,
    /// Whether the wallet holds the other outcome too.
    is_mergeable: bool,
}

impl Clob {
    pub(super) fn ledger(&self) -> Ledger {
        let cash = listed::collateral(self.venue);
        let mut opening = Wallet::new();
        opening.insert(cash.into(), Holding::of(OPENING_CASH, Decimal::ZERO));
        for yes in listed::funded(self.venue) {
            for token in [yes.to_string(), opposite(yes)] {
                opening.insert(token, Holding::of(OPENING_SHARES, OPENING_PRICE));
            }
        }
        let mut holders = vec![
            keys::ADDRESS,
            keys::POLYMARKET_PROXY_WALLET,
            keys::POLYMARKET_SAFE_WALLET,
        ];
        match self.venue {
            Venue::Polymarket => holders.extend([
                keys::POLYMARKET_DEPOSIT_WALLET,
                keys::POLYMARKET_DELEGATED_WALLET,
            ]),
            Venue::Kuest if !self.page => holders = vec![keys::KUEST_DEPOSIT_WALLET],
            _ => {}
        }
        let holders: Vec<_> = holders.into_iter().map(str::to_lowercase).collect();
        Ledger::new(cash, &holders, opening)
    }

    /// Makes an order one that another program placed with the sandbox's API key.
    pub(super) fn outside_order(&self, engine: &Engine, terms: Terms) -> Option<Terms> {
        let seed = format!("outside {} {}", engine.now_ms, engine.order_count());
        let id = if self.is_polymarket() {
            keccak256(seed).to_string()
        } else {
            ulid(engine.now_ms, &seed)
        };
        Some(Terms {
            id,
            account: keys::CLOB_API_KEY.into(),
            wallet: crypto::address(&terms.holder)?.to_string(),
            ..terms
        })
    }

    /// The balance is the total: it includes what open orders hold.
    pub(super) fn balance_allowance(&self, engine: &Engine, request: &Request) -> Answer {
        let caller = self.caller(engine, request)?;
        let holder = self.holder(caller, request)?;
        let asset = match request.param("asset_type") {
            Some("COLLATERAL") => Some(engine.ledger.cash),
            Some(kind @ ("CONDITIONAL" | "CONDITIONAL-V2")) => {
                let token = &catalogue::token(engine, request.param("token_id"))?.listing;
                // Each version keeps its shares in a ledger of its own.
                let is_new = self.is_polymarket() && token.name.parse().is_ok_and(is_v3);
                (is_new == (kind == "CONDITIONAL-V2")).then_some(token.name.as_str())
            }
            _ => return Err(error(400, "Invalid asset type")),
        };
        let mut balance = Decimal::ZERO;
        if let (Some(holder), Some(asset)) = (holder, asset) {
            balance = engine.ledger.holding(&holder, asset).amount;
        }
        let mut allowances = Map::new();
        for exchange in self.exchanges() {
            allowances.insert(exchange.to_string(), U256::MAX.to_string().into());
        }
        let balance = scaled(balance.max(Decimal::ZERO), 6);
        Ok(Reply::ok(
            json!({"balance": balance, "allowances": allowances}),
        ))
    }

    /// The wallet that the signature type derives from the key. `None` if it was never deployed.
    fn holder(&self, caller: &Credentials, request: &Request) -> Result<Option<String>, Reply> {
        let wallet = match request.param("signature_type").unwrap_or("0") {
            "0" if self.venue == Venue::Kuest && !self.page => return Ok(None),
            "0" => return Ok(Some(caller.address.to_string().to_lowercase())),
            "1" => keys::POLYMARKET_PROXY_WALLET,
            "2" => keys::POLYMARKET_SAFE_WALLET,
            "3" if self.is_polymarket() => keys::POLYMARKET_DEPOSIT_WALLET,
            "3" => keys::KUEST_DEPOSIT_WALLET,
            _ => return Err(error(400, "Invalid signature type")),
        };
        let is_owner = crypto::address(keys::ADDRESS) == Some(caller.address);
        Ok(is_owner.then(|| wallet.to_lowercase()))
    }

    /// Polymarket's `/v2/positions`.
    pub(super) fn positions_v2(&self, engine: &Engine, request: &Request) -> Answer {
        let least = request.amount("filter_amount").unwrap_or(dec!(0.1));
        let mut positions = self.positions_of(engine, request, "condition", least)?;
        match request.param("status") {
            None | Some("OPEN") => {}
            Some("REDEEMABLE") => positions.retain(Position::is_redeemable),
            Some("CLOSED") => positions.clear(),
            Some(_) => return Err(error(400, "invalid status")),
        }
        let mut limit = request.count("limit").unwrap_or(100).clamp(1, 1000);
        if engine.has(Quirk::ShortPositionPages) {
            limit = limit.min(SHORT_PAGE);
        }
        let offset = cursor_offset(request.param("cursor"))?;
        let end = offset.saturating_add(limit);
        let has_more = end < positions.len();
        let user = request.param("user").unwrap_or_default().to_lowercase();
        let page = positions.iter().skip(offset).take(limit);
        let data: Value = page.map(|position| position.row_v2(&user)).collect();
        let next = has_more.then(|| cursor_at(end));
        Ok(Reply::ok(
            json!({"data": data, "pagination": {"has_more": has_more, "next_cursor": next}}),
        ))
    }

    /// Kuest's and Forkast's `/positions`.
    pub(super) fn positions(&self, engine: &Engine, request: &Request) -> Answer {
        if self.is_polymarket() {
            return Err(error(410, "this route was retired; use /v2"));
        }
        let least = request.amount("sizeThreshold").unwrap_or(Decimal::ONE);
        let mut positions = self.positions_of(engine, request, "market", least)?;
        if request.param("redeemable") == Some("true") {
            positions.retain(Position::is_redeemable);
        }
        let limit = request.count("limit").unwrap_or(100).min(500);
        let offset = request.count("offset").unwrap_or(0);
        if offset > MAX_OFFSET {
            return Err(error(400, "offset is too large"));
        }
        let page = positions.iter().skip(offset).take(limit);
        Ok(Reply::ok(page.map(|it| it.row(engine)).collect()))
    }

    /// An address that the venue has never met holds nothing.
    fn positions_of<'a>(
        &self,
        engine: &'a Engine,
        request: &Request,
        condition_key: &str,
        least: Decimal,
    ) -> Result<Vec<Position<'a>>, Reply> {
        let user = request.param("user").and_then(crypto::address);
        let user = user.ok_or_else(|| error(400, "invalid user address"))?;
        let holder = user.to_string().to_lowercase();
        if !engine.ledger.wallets().contains_key(&holder) {
            return Ok(Vec::new());
        }
        let wallet = engine.ledger.reported(&holder);
        let held = |token: &str| wallet.get(token).filter(|it| it.amount > Decimal::ZERO);
        let mut positions = Vec::new();
        for market in &engine.markets {
            let listing = &market.listing;
            if let Some(holding) = held(&listing.name)
                && holding.amount >= least
                && request.admits(condition_key, &listing.group)
            {
                positions.push(Position {
                    market,
                    holding: *holding,
                    is_mergeable: held(&opposite(&listing.name)).is_some(),
                });
            }
        }
        Ok(positions)
    }
}

impl Position<'_> {
    fn is_redeemable(&self) -> bool {
        self.market.won.is_some()
    }

    fn cost(&self) -> Decimal {
        self.holding.amount.saturating_mul(self.holding.average)
    }

    fn value(&self) -> Decimal {
        self.holding.amount.saturating_mul(self.market.mark())
    }

    fn row_v2(&self, user: &str) -> Value {
        let market = self.market;
        let listing = &market.listing;
        let names = market.names();
        let figure = |amount: Decimal| number(amount.trunc_with_scale(4));
        let status = if self.is_redeemable() {
            "REDEEMABLE"
        } else {
            "OPEN"
        };
        let figures = json!({
            "current_size": figure(self.holding.amount), "avg_price": figure(self.holding.average),
            "entry_cost_usdc": figure(self.cost()), "current_price": figure(market.mark()),
            "current_value": figure(self.value()), "realized_pnl": figure(self.holding.realized),
            "unrealized_pnl": figure(self.value() - self.cost()),
        });
        let identity = json!({
            "token_id": listing.name, "condition_id": listing.group, "opposite_token_id": opposite(&listing.name),
            "status": status, "redeemable": self.is_redeemable(), "mergeable": self.is_mergeable,
            "negative_risk": is_neg_risk(listing), "outcome": market.outcome(), "outcome_index": market.outcome_index,
            "title": names.question, "slug": names.slug, "event_slug": names.event_slug, "proxy_wallet": user,
        });
        merged(figures, identity)
    }

    fn row(&self, engine: &Engine) -> Value {
        let market = self.market;
        let listing = &market.listing;
        let names = market.names();
        let figure = |amount: Decimal| number(amount.trunc_with_scale(6));
        let asset = if engine.has(Quirk::PositionsByCondition) {
            format!("{}:{}", listing.group, market.outcome_index)
        } else {
            listing.name.clone()
        };
        json!({
            "asset": asset, "conditionId": listing.group, "outcome": market.outcome(),
            "outcomeIndex": market.outcome_index, "size": figure(self.holding.amount),
            "avgPrice": figure(self.holding.average), "curPrice": figure(market.mark()),
            "initialValue": figure(self.cost()), "currentValue": figure(self.value()),
            "cashPnl": figure(self.value() - self.cost()), "realizedPnl": figure(self.holding.realized),
            "redeemable": self.is_redeemable(), "mergeable": self.is_mergeable, "negativeRisk": is_neg_risk(listing),
            "title": names.question, "slug": names.slug, "eventSlug": names.event_slug,
        })
    }
}

/// A cursor of the data API or the catalogue, which a client must treat as opaque.
pub fn cursor_at(offset: usize) -> String {
    URL_SAFE_NO_PAD.encode(format!("after {offset}"))
}

pub fn cursor_offset(cursor: Option<&str>) -> Result<usize, Reply> {
    let decode = |cursor| {
        let text = String::from_utf8(URL_SAFE_NO_PAD.decode(cursor).ok()?).ok()?;
        text.strip_prefix("after ")?.parse().ok()
    };
    cursor
        .map_or(Some(0), decode)
        .ok_or_else(|| error(400, "invalid cursor"))
}
