//! Pushed fills that were reported without their fee. Each is reported again once it can be had,
//! since an order that the stream has finished is not looked up any more.

use std::collections::VecDeque;
use std::time::Duration;

use ordermux_core::clock::{Monotonic, monotonic};
use ordermux_core::{Progress, Report};

use crate::client::Clob;
use crate::trades::Fill;

/// The fills of orders that were placed elsewhere wait here too, in vain.
const KEPT_FOR: Duration = Duration::from_secs(60);
const MAX_FILLS: usize = 1000;
const BETWEEN_TRIES: Duration = Duration::from_millis(100);

#[derive(Default)]
pub struct Unpriced {
    fills: VecDeque<(Monotonic, Fill)>,
    next_try: Monotonic,
}

impl Unpriced {
    /// The fill as a report, with its fee if that is at hand.
    pub fn report(&mut self, clob: &Clob, mut fill: Fill) -> Report {
        if !clob.add_fee(&mut fill) && fill.may_be_ours {
            // In case the stream ends first, a lookup will read the trade again.
            clob.memory.lock().owed_fees.insert(&fill.order_id, ());
            if self.fills.len() >= MAX_FILLS {
                self.fills.pop_front();
            }
            self.fills.push_back((monotonic(), fill.clone()));
        }
        report(fill)
    }

    /// Waits until some of the fills have their fees. It loses nothing if it is dropped.
    pub async fn priced(&mut self, clob: &Clob) -> Vec<Report> {
        let mut reports = Vec::new();
        while reports.is_empty() {
            if self.fills.is_empty() {
                return std::future::pending().await;
            }
            tokio::time::sleep(self.next_try.since(monotonic())).await;
            let now = monotonic();
            self.next_try = now + BETWEEN_TRIES;
            for (since, mut fill) in std::mem::take(&mut self.fills) {
                if clob.add_fee(&mut fill) {
                    reports.push(report(fill));
                } else if now.since(since) < KEPT_FOR {
                    self.fills.push_back((since, fill));
                }
            }
        }
        reports
    }
}

impl Clob {
    /// Returns whether the order is known, and its rates are at hand.
    fn add_fee(&self, fill: &mut Fill) -> bool {
        let payer = self.memory.lock().payers.get(&fill.order_id).cloned();
        if let Some(payer) = payer {
            fill.trade.fees = self.fees.of(fill, &payer);
        }
        !fill.trade.fees.is_empty()
    }
}

fn report(fill: Fill) -> Report {
    Report {
        trades: vec![fill.trade],
        ..Report::new(fill.order_id, Progress::Taken)
    }
}
