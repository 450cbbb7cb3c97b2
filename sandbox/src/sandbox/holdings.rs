//! Controls for balances, positions, and orders that another program placed.

use std::time::Duration;

use rust_decimal::Decimal;

use super::Sandbox;
use crate::engine::{Cover, Engine, Holding, Terms, TimeInForce, isolated_asset};
use crate::json::in_range;
use crate::types::{HoldingRecord, Venue};

/// One of a venue's wallets, or all of them. See [`Sandbox::wallet`].
pub struct Wallet<'a> {
    sandbox: &'a Sandbox,
    venue: Venue,
    /// `None` changes every wallet, and otherwise means the one that placed the newest order.
    holder: Option<String>,
}

impl Sandbox {
    /// A maker's address, a Nado subaccount in hex, or XT's `spot` or `lever`.
    ///
    /// With `None`, setters change every wallet, and the other methods mean the wallet that placed
    /// the newest order. The methods of the same names on `Sandbox` do that.
    pub fn wallet(&self, venue: Venue, wallet: Option<&str>) -> Wallet<'_> {
        Wallet {
            sandbox: self,
            venue,
            holder: wallet.map(str::to_lowercase),
        }
    }

    /// `pUSD`, `USDC`, `USDT0` or `usdt`.
    pub fn cash_asset(&self, venue: Venue) -> &'static str {
        self.with(venue, |state| state.engine.ledger.cash)
    }

    pub fn set_balance(&self, venue: Venue, asset: &str, amount: Decimal) -> bool {
        self.wallet(venue, None).set_balance(asset, amount)
    }

    pub fn set_position(&self, venue: Venue, market: &str, size: Decimal, price: Decimal) -> bool {
        self.wallet(venue, None).set_position(market, size, price)
    }

    pub fn balance(&self, venue: Venue, asset: &str) -> Decimal {
        self.wallet(venue, None).balance(asset)
    }

    pub fn position(&self, venue: Venue, market: &str) -> Decimal {
        self.wallet(venue, None).position(market)
    }

    pub fn rest_outside_order(
        &self,
        venue: Venue,
        market: &str,
        buy: bool,
        price: Decimal,
        size: Decimal,
    ) -> Option<String> {
        self.wallet(venue, None)
            .rest_outside_order(market, buy, price, size)
    }

    /// Leaves every wallet with its cash and nothing else, so that positions come only from trades.
    pub fn clear_holdings(&self, venue: Venue) {
        self.with(venue, |state| state.engine.ledger.keep_only_cash());
    }

    /// Everything that any wallet holds.
    pub fn holdings(&self, venue: Venue) -> Vec<HoldingRecord> {
        self.with(venue, |state| {
            let mut records = Vec::new();
            for (holder, wallet) in state.engine.ledger.wallets() {
                for (asset, holding) in wallet {
                    if !holding.amount.is_zero() || !holding.held.is_zero() {
                        records.push(HoldingRecord {
                            wallet: holder.clone(),
                            asset: asset.clone(),
                            total: holding.amount.normalize(),
                            held: holding.held.normalize(),
                        });
                    }
                }
            }
            records
        })
    }

    /// From now on a change takes this long to show in the data APIs, Nado's account reads and
    /// XT's balances. `/balance-allowance` never lags.
    pub fn set_position_lag(&self, venue: Venue, lag: Duration) {
        self.with(venue, |state| state.engine.ledger.set_lag(lag));
    }
}

impl Wallet<'_> {
    /// `asset` is a currency in any letter case, a token id or a Nado spot symbol.
    /// False if the venue has no such asset, or cannot hold that amount.
    pub fn set_balance(&self, asset: &str, amount: Decimal) -> bool {
        self.with(|engine, _| {
            let is_perp = engine.market(asset).is_some_and(|it| it.listing.is_perp);
            let Some(asset) = known_asset(engine, asset) else {
                return false;
            };
            if is_perp || !self.can_hold(amount) {
                return false;
            }
            let holding = Holding::of(amount, Decimal::ZERO);
            engine.ledger.set(self.holder.as_deref(), &asset, holding);
            true
        })
    }

    /// As if `size` had been bought at `price`, though no cash moves. On XT it is the base currency's
    /// balance. False if the venue has no such market, or cannot hold that size.
    pub fn set_position(&self, market: &str, size: Decimal, price: Decimal) -> bool {
        self.with(|engine, _| {
            let Some(listing) = engine.market(market).map(|it| it.listing.clone()) else {
                return false;
            };
            if !self.can_hold(size) || !(price.is_zero() || in_range(price)) {
                return false;
            }
            let mut holding = Holding::of(size, price);
            if listing.is_perp {
                holding.quote = -size * price;
            }
            let holder = self.holder.as_deref();
            engine.ledger.set(holder, &listing.base, holding);
            true
        })
    }

    /// The total, including what open orders hold. It never lags.
    pub fn balance(&self, asset: &str) -> Decimal {
        self.with(|engine, holder| {
            let asset = known_asset(engine, asset).unwrap_or_default();
            engine.ledger.holding(holder, &asset).amount.normalize()
        })
    }

    /// Signed. On Nado it is the cross and the isolated position together. It never lags.
    pub fn position(&self, market: &str) -> Decimal {
        self.with(|engine, holder| {
            let Some(market) = engine.market(market) else {
                return Decimal::ZERO;
            };
            let ledger = &engine.ledger;
            let cross = ledger.holding(holder, &market.listing.base);
            let isolated = ledger.holding(holder, &isolated_asset(&market.listing));
            (cross.amount + isolated.amount).normalize()
        })
    }

    /// Rests an order as another program on the same account would, and returns its id.
    /// `None` if it would cross the book. Nothing else is checked.
    pub fn rest_outside_order(
        &self,
        market: &str,
        buy: bool,
        price: Decimal,
        size: Decimal,
    ) -> Option<String> {
        if !in_range(price) || !in_range(size) {
            return None;
        }
        self.sandbox.with(self.venue, |state| {
            let engine = &mut state.engine;
            let market = engine.market(market)?;
            if market.crosses(buy, price) || market.won.is_some() {
                return None;
            }
            let terms = Terms {
                id: String::new(),
                client_id: None,
                account: String::new(),
                wallet: String::new(),
                holder: self.holder_in(engine),
                cover: Cover::Full,
                fee: market.listing.fee,
                listing: market.listing.clone(),
                buy,
                price: Some(price.normalize()),
                size: Some(size.normalize()),
                budget: None,
                time_in_force: TimeInForce::Gtc,
                post_only: false,
                reduce_only: false,
                expires_at: None,
                wire: "null".into(),
            };
            let terms = state.protocol.as_outside_order(engine, terms)?;
            Some(engine.place(terms, false)?.terms.id.clone())
        })
    }

    /// Only Nado lends.
    fn can_hold(&self, amount: Decimal) -> bool {
        let has_allowed_sign = self.venue == Venue::Nado || amount.is_sign_positive();
        amount.is_zero() || has_allowed_sign && in_range(amount.abs())
    }

    fn holder_in(&self, engine: &Engine) -> String {
        self.holder.as_ref().unwrap_or(&engine.ledger.main).clone()
    }

    fn with<T>(&self, action: impl FnOnce(&mut Engine, &str) -> T) -> T {
        self.sandbox.with(self.venue, |state| {
            let holder = self.holder_in(&state.engine);
            action(&mut state.engine, &holder)
        })
    }
}

/// The venue's own spelling of an asset.
fn known_asset(engine: &Engine, name: &str) -> Option<String> {
    let held = engine.ledger.wallet(&engine.ledger.main).keys();
    let traded = engine.markets.iter().map(|market| &market.listing.base);
    let mut assets = held.chain(traded);
    assets.find(|it| it.eq_ignore_ascii_case(name)).cloned()
}
