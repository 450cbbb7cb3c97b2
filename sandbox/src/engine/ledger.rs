//! What each wallet holds, and what it held a moment ago.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use rust_decimal::Decimal;

use crate::clock;

const MAX_WALLETS: usize = 10_000;
/// Reports lag by at most this many changes.
const MAX_EARLIER: usize = 100_000;
const AVERAGE_PLACES: u32 = 18;

/// One asset in one wallet.
#[derive(Clone, Copy, Default)]
pub struct Holding {
    /// Negative for a loan or a short.
    pub amount: Decimal,
    /// The part that open orders hold.
    pub held: Decimal,
    /// The average entry price, without fees.
    pub average: Decimal,
    pub realized: Decimal,
    /// What a perp's trades and fees have paid and cost.
    pub quote: Decimal,
    /// What was moved into an isolated position.
    pub margin: Decimal,
}

impl Holding {
    pub fn of(amount: Decimal, average: Decimal) -> Self {
        Self {
            amount,
            average,
            ..Self::default()
        }
    }

    pub fn free(&self) -> Decimal {
        self.amount - self.held
    }

    /// How much of the position a trade of this signed size closes, signed like the position.
    pub fn closed_by(&self, size: Decimal) -> Decimal {
        (-size).clamp(
            self.amount.min(Decimal::ZERO),
            self.amount.max(Decimal::ZERO),
        )
    }

    /// `size` is negative for a sell.
    pub fn trade(&mut self, size: Decimal, price: Decimal) {
        let closed = self.closed_by(size);
        self.realize(closed, price);
        self.enter(size + closed, price);
    }

    /// Takes back a trade in an asset that cannot be shorted.
    pub fn undo(&mut self, size: Decimal, price: Decimal) {
        if size.is_sign_positive() {
            self.enter(-size, price);
        } else {
            self.realize(size, price);
        }
    }

    pub fn add(&mut self, amount: Decimal) {
        self.amount = self.amount.saturating_add(amount);
    }

    fn realize(&mut self, size: Decimal, price: Decimal) {
        let profit = size.saturating_mul(price - self.average);
        self.realized = self.realized.saturating_add(profit);
        self.add(-size);
    }

    fn enter(&mut self, size: Decimal, price: Decimal) {
        let cost = self.amount.saturating_mul(self.average);
        let cost = cost.saturating_add(size * price);
        self.add(size);
        if let Some(average) = cost.checked_div(self.amount) {
            self.average = average.round_dp(AVERAGE_PLACES).max(Decimal::ZERO);
        }
    }
}

/// Holdings by asset: a currency, a token id or a Nado symbol.
pub type Wallet = BTreeMap<String, Holding>;

/// A holding as it was before a change.
struct Earlier {
    until: Instant,
    holder: String,
    asset: String,
    holding: Holding,
}

pub struct Ledger {
    /// The asset in which most markets are priced.
    pub cash: &'static str,
    /// The wallet that placed the newest order, which controls mean unless they name another.
    pub main: String,
    /// What a wallet holds before its first order.
    opening: Wallet,
    wallets: BTreeMap<String, Wallet>,
    lag: Duration,
    earlier: VecDeque<Earlier>,
}

impl Ledger {
    /// The first of `holders` is the main wallet.
    pub fn new(cash: &'static str, holders: &[String], opening: Wallet) -> Self {
        let wallets = holders.iter().map(|it| (it.clone(), opening.clone()));
        Self {
            cash,
            main: holders.first().cloned().unwrap_or_default(),
            wallets: wallets.collect(),
            opening,
            lag: Duration::ZERO,
            earlier: VecDeque::new(),
        }
    }

    pub fn wallets(&self) -> &BTreeMap<String, Wallet> {
        &self.wallets
    }

    pub fn has_room_for(&self, holder: &str) -> bool {
        self.wallets.len() < MAX_WALLETS || self.wallets.contains_key(holder)
    }

    pub fn wallet(&self, holder: &str) -> &Wallet {
        self.wallets.get(holder).unwrap_or(&self.opening)
    }

    pub fn holding(&self, holder: &str, asset: &str) -> Holding {
        self.wallet(holder).get(asset).copied().unwrap_or_default()
    }

    pub fn set_lag(&mut self, lag: Duration) {
        self.lag = lag;
        self.forget_what_shows();
    }

    /// The wallet as it stood one lag ago.
    pub fn reported(&self, holder: &str) -> Wallet {
        let mut wallet = self.wallet(holder).clone();
        for earlier in self.earlier.iter().rev() {
            if clock::since(earlier.until) >= self.lag {
                break;
            }
            if earlier.holder == holder {
                wallet.insert(earlier.asset.clone(), earlier.holding);
            }
        }
        wallet
    }

    pub fn change(&mut self, holder: &str, asset: &str, change: impl FnOnce(&mut Holding)) {
        if !self.has_room_for(holder) {
            return;
        }
        let wallet = self.wallets.entry(holder.into());
        let wallet = wallet.or_insert_with(|| self.opening.clone());
        let holding = wallet.entry(asset.into()).or_default();
        if !self.lag.is_zero() {
            self.earlier.push_back(Earlier {
                until: clock::now(),
                holder: holder.into(),
                asset: asset.into(),
                holding: *holding,
            });
        }
        change(holding);
        self.forget_what_shows();
    }

    /// Replaces a holding in one wallet, or in all of them and in any that comes later.
    pub fn set(&mut self, holder: Option<&str>, asset: &str, new: Holding) {
        let holders = match holder {
            Some(holder) => vec![holder.to_owned()],
            None => {
                self.opening.insert(asset.into(), new);
                self.wallets.keys().cloned().collect()
            }
        };
        for holder in holders {
            self.change(&holder, asset, |holding| {
                *holding = Holding {
                    held: holding.held,
                    ..new
                };
            });
        }
    }

    /// Leaves every wallet with nothing but its cash.
    pub fn keep_only_cash(&mut self) {
        let wallets = self.wallets.values().chain([&self.opening]);
        let mut assets: Vec<_> = wallets.flat_map(Wallet::keys).cloned().collect();
        assets.sort();
        assets.dedup();
        assets.retain(|asset| asset != self.cash);
        for asset in assets {
            self.set(None, &asset, Holding::default());
        }
    }

    fn forget_what_shows(&mut self) {
        while let Some(oldest) = self.earlier.front() {
            if self.earlier.len() <= MAX_EARLIER && clock::since(oldest.until) < self.lag {
                break;
            }
            self.earlier.pop_front();
        }
    }
}
