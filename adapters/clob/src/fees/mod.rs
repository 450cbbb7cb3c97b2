//! Putting a fee on each fill, from the market's rate and the order's builder.

mod formula;
mod rates;

use std::sync::Arc;
use std::time::Duration;

use alloy_primitives::B256;
use ordermux_core::json;
use ordermux_core::outcome::Liquidity;
use ordermux_core::{Decimal, FeePaid, Level};
use serde_json::Value;
use tokio::time::{sleep, timeout};

use crate::dialect::{Dialect, Family};
use crate::payer::Payer;
use crate::service::Service;
use crate::tokens;
use crate::trades::Fill;
use formula::{BuilderRates, Curve};
use rates::Rates;

const LONGEST_WAIT: Duration = Duration::from_millis(500);
const BETWEEN_CHECKS: Duration = Duration::from_millis(5);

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
        let is_taker = fill.trade.liquidity == Some(Liquidity::Taker);
        let formula = match self.family {
            Family::Polymarket => formula::polymarket,
            Family::Kuest => formula::kuest,
            Family::Forkast => {
                // Nothing says that makers pay, unless the record gives them a rate.
                let unstated = is_taker.then_some(self.signed_bps);
                let rate = fill.fee_rate_bps.or(unstated).unwrap_or_default();
                return Some(sum(fill, |level| formula::forkast(level, payer.buys, rate)));
            }
        };
        // Both are asked for first, so that both reads start.
        let curve = self.curve(&payer.condition);
        let builder = self.builder(payer.builder);
        let (curve, builder) = curve.zip(builder)?;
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
