//! Putting a fee on each fill, from the market's rate and the order's builder.

mod formula;
mod rates;

use std::sync::Arc;
use std::time::Duration;

use alloy_primitives::B256;
use ordermux_core::json;
use ordermux_core::outcome::Liquidity;
use ordermux_core::{Decimal, FeePaid, Level, Placed, Side};
use serde_json::Value;
use tokio::time::{sleep, timeout};

use crate::dialect::{Dialect, Family};
use crate::service::Service;
use crate::terms::parse_builder;
use crate::tokens;
use crate::trades::Fill;
use formula::{BuilderRates, Curve};
use rates::Rates;

const LONGEST_WAIT: Duration = Duration::from_millis(500);
const BETWEEN_CHECKS: Duration = Duration::from_millis(5);

/// What a fee depends on, of the order that pays it. Trade records do not name the builder.
#[derive(Clone, Debug)]
pub struct Payer {
    pub token: String,
    pub condition: String,
    pub buys: bool,
    pub builder: B256,
}

impl Payer {
    pub fn of(order: &Placed) -> Self {
        let builder = order.builder.as_ref().and_then(parse_builder);
        Self {
            token: order.market.clone(),
            condition: order.native_id.clone(),
            buys: order.side == Side::Buy,
            builder: builder.unwrap_or_default(),
        }
    }
}

pub struct Fees {
    family: Family,
    collateral: &'static str,
    /// The rate that Forkast's orders sign, for a trade that does not repeat it.
    signed_bps: Decimal,
    service: Arc<Service>,
    /// By condition.
    curves: Rates<Curve>,
    builders: Rates<BuilderRates>,
}

impl Fees {
    pub fn new(dialect: &Dialect, signed_bps: Option<u64>, service: Arc<Service>) -> Self {
        Self {
            family: dialect.family,
            collateral: dialect.collateral(),
            signed_bps: signed_bps.unwrap_or_default().into(),
            service,
            curves: Rates::new(),
            builders: Rates::new(),
        }
    }

    /// Keeps the rate of a market whose rules were read for an order.
    pub fn note_rules(&self, condition: &str, rules: &Value) {
        if let Some(curve) = Curve::read(rules) {
            self.curves.set(condition, curve);
        }
    }

    /// Empty while a rate is not at hand. It is then read in the background.
    pub fn of(&self, fill: &Fill, payer: &Payer) -> Vec<FeePaid> {
        let is_in_shares = self.family == Family::Forkast && payer.buys;
        let asset = if is_in_shares {
            &payer.token
        } else {
            self.collateral
        };
        let fee = self.amount(fill, payer).map(|amount| FeePaid {
            amount: amount.normalize(),
            asset: Some(asset.to_owned()),
            estimated: true,
        });
        Vec::from_iter(fee)
    }

    /// Gives the reads that are under way a moment to end.
    pub async fn await_rates(&self) {
        let reads = async {
            while self.curves.is_being_read() || self.builders.is_being_read() {
                sleep(BETWEEN_CHECKS).await;
            }
        };
        let _ = timeout(LONGEST_WAIT, reads).await;
    }

    fn amount(&self, fill: &Fill, payer: &Payer) -> Option<Decimal> {
        let formula = match self.family {
            Family::Polymarket => formula::polymarket,
            Family::Kuest => formula::kuest,
            Family::Forkast => {
                let rate = fill.fee_rate_bps.unwrap_or(self.signed_bps);
                return Some(sum(fill, |level| formula::forkast(level, payer.buys, rate)));
            }
        };
        // Both are asked for first, so that both reads start.
        let curve = self.curve(&payer.condition);
        let builder = self.builder(payer.builder);
        let (curve, builder) = curve.zip(builder)?;
        let is_taker = fill.trade.liquidity == Some(Liquidity::Taker);
        Some(sum(fill, |level| formula(level, is_taker, curve, builder)))
    }

    fn curve(&self, condition: &str) -> Option<Curve> {
        if !json::is_plain_name(condition) {
            return None;
        }
        self.curves.get(condition, || {
            let service = self.service.clone();
            let condition = condition.to_owned();
            async move {
                let target = format!("/clob-markets/{condition}");
                let rules = service.get(&target).await.ok()?;
                Curve::read(&rules).filter(|_| tokens::is_about(&rules, &condition))
            }
        })
    }

    fn builder(&self, code: B256) -> Option<BuilderRates> {
        let unregistered = match self.family {
            Family::Kuest => BuilderRates::kuests_default(),
            _ => BuilderRates::default(),
        };
        if code.is_zero() {
            return Some(unregistered);
        }
        self.builders.get(&code.to_string(), || {
            let service = self.service.clone();
            async move {
                let target = format!("/fees/builder-fees/{code}");
                match service.find(&target).await.ok()? {
                    Some(reply) => BuilderRates::read(&reply),
                    None => Some(unregistered),
                }
            }
        })
    }
}

fn sum(fill: &Fill, fee: impl Fn(Level) -> Decimal) -> Decimal {
    let fees = fill.levels.iter().copied().map(fee);
    fees.fold(Decimal::ZERO, Decimal::saturating_add)
}
