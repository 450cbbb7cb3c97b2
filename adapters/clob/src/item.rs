//! One item of the reply to `POST /orders`, read for the order that it belongs to.

use ordermux_core::json::Fields;
use ordermux_core::{Code, Decimal, End, Outcome, Problem, Progress, Report, money};
use serde_json::Value;

use crate::records;
use crate::terms::PLACES;
use crate::words::{Status, Words};

pub const ID: &[&str] = &["orderID", "orderId", "order_id"];

/// What the reader must know of an order that was sent.
#[derive(Clone, Debug, Default)]
pub struct Sent {
    pub digest: String,
    pub buys: bool,
    pub immediate: bool,
    pub shares: Decimal,
    /// The dollars to spend, if the order was given in those.
    pub budget: Option<Decimal>,
}

#[derive(Clone, Copy)]
pub struct ItemReader {
    pub words: &'static Words,
    /// True on Polymarket, whose items also always have a status, and amounts in whole units.
    pub ids_are_digests: bool,
}

pub fn with_unconfirmed_id(mut outcome: Outcome, id: Option<&str>) -> Outcome {
    if let Outcome::Unknown {
        unconfirmed_venue_id,
        ..
    } = &mut outcome
    {
        *unconfirmed_venue_id = id.map(records::normalize_id);
    }
    outcome
}

impl ItemReader {
    pub fn read(self, item: &Value, order: &Sent) -> Outcome {
        with_unconfirmed_id(self.read_outcome(item, order), item.id(ID))
    }

    fn read_outcome(self, item: &Value, order: &Sent) -> Outcome {
        let code = item.text(&["errorCode", "error_code", "code"]);
        let message = item.text(&["errorMsg", "error_msg", "error"]);
        // `success` is true for most refusals, so the error comes first.
        if !code.is_empty() || !message.is_empty() {
            return match self.refusal(item, &format!("{code} {message}")) {
                Some(refusal) => Outcome::Rejected(Problem::from_venue(refusal, code, message)),
                None => Outcome::unclear(code, message),
            };
        }
        let has_succeeded = item.flag(&["success"]) == Some(true);
        let Some(id) = item.id(ID).filter(|_| has_succeeded) else {
            return Outcome::unknown("", &item.to_string());
        };
        let id = if self.ids_are_digests {
            &order.digest
        } else {
            id
        };
        let mut report = Report::new(id, Progress::Taken);
        let word = item.text(&["status"]);
        match self.words.status(word) {
            // An immediate order has come back `live`, and filled a moment later.
            Status::Live if order.immediate => {}
            Status::Live => {
                report.progress = Progress::Resting;
                report.filled = Some(Decimal::ZERO);
            }
            Status::Matched | Status::MatchedAndEnded | Status::Settling => {
                self.read_match(item, order, &mut report);
            }
            Status::Delayed => {}
            _ if word.is_empty() && !self.ids_are_digests => {}
            _ => return Outcome::unclear("", &format!("status {word:?}")),
        }
        Outcome::Accepted(report)
    }

    /// Listed words count only if nothing else in the item speaks of a placed order.
    fn refusal(self, item: &Value, text: &str) -> Option<Code> {
        let refusal = self.words.refusal(text)?;
        // Polymarket gives the id of an immediate order that it killed.
        let is_a_kill = self.ids_are_digests && refusal == Code::NotFilled;
        let has_id = !item.text(ID).is_empty() && !is_a_kill;
        let is_working = matches!(
            self.words.status(item.text(&["status"])),
            Status::Live
                | Status::Delayed
                | Status::Settling
                | Status::Matched
                | Status::MatchedAndEnded
                | Status::Filled
        );
        let trades = item.list(&["tradeIDs", "orderHashes", "order_hashes"]);
        let has_traded = trades.is_some_and(|trades| !trades.is_empty());
        (!has_id && !is_working && !has_traded).then_some(refusal)
    }

    fn amount(self, item: &Value, name: &str) -> Option<Decimal> {
        if self.ids_are_digests {
            return item.amount(&[name]);
        }
        money::from_units(item.integer(&[name])?.into(), PLACES)
    }

    fn read_match(self, item: &Value, order: &Sent, report: &mut Report) {
        let made = self.amount(item, "makingAmount");
        let taken = self.amount(item, "takingAmount");
        let shares = if order.buys { taken } else { made };
        let dollars = if order.buys { made } else { taken };
        let Some((shares, dollars)) = shares.zip(dollars) else {
            return;
        };
        if !is_plausible(order, shares, dollars) {
            return;
        }
        let is_complete = match order.budget {
            Some(budget) => records::is_nearly(dollars, budget),
            None => records::is_nearly(shares, order.shares),
        };
        // Kuest's unit is unverified, and only a complete fill shows that it was read right.
        if !is_complete && !self.ids_are_digests {
            return;
        }
        report.filled = Some(shares);
        report.quote = Some(dollars);
        // The rest of any other order may have been cancelled to prevent a self-trade.
        if is_complete {
            report.progress = Progress::Ended(End::Filled);
        } else if order.immediate {
            report.progress = Progress::Ended(End::Cancelled);
        }
    }
}

/// Figures that make no sense for the order are left to a lookup.
fn is_plausible(order: &Sent, shares: Decimal, dollars: Decimal) -> bool {
    // An immediate buy spends a budget, and at a better price gets more shares than it signed.
    let bounded = if order.buys && order.immediate {
        dollars
    } else {
        shares
    };
    dollars > Decimal::ZERO && dollars <= shares && bounded <= order.shares
}
