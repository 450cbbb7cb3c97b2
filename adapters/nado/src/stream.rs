//! The subscription socket: `order_update` for an order's state, and `fill` for its trades.
//!
//! Only `order_update` needs a login, and a linked signer may be refused one. Fills are then still
//! passed on, but the stream is not declared live, so orders go on being polled.

use std::time::Duration;

use ordermux_core::json::Fields;
use ordermux_core::outcome::{Liquidity, Settlement};
use ordermux_core::socket::{Socket, broken, deliver};
use ordermux_core::venue::StreamEvent;
use ordermux_core::{Code, Decimal, End, FeePaid, Lane, Problem, Progress, Report, Trade};
use serde_json::{Value, json};
use tokio::sync::mpsc;
use tokio::time::timeout;

use crate::Nado;
use crate::records::{QUOTE_ASSET, digest_of, is_reduce_only};
use crate::terms::{magnitude, signed};

const LOGIN_LIFE_MS: u64 = 60_000;
const LOGIN_WAIT: Duration = Duration::from_secs(10);
/// The ids of our requests, which their replies repeat.
const FILLS: i64 = 2;
const ORDER_UPDATES: i64 = 3;

/// What one connection's `order_update` events have said of an order.
#[derive(Clone, Default)]
pub struct Updates {
    /// On the venue's clock.
    pub subscribed_at: i64,
    /// What the last match left. `None` if there was no match.
    pub remaining: Option<Decimal>,
    pub is_cancelled: bool,
}

impl Nado {
    pub(crate) async fn follow(&self, events: &mpsc::Sender<StreamEvent>) -> Result<(), Problem> {
        let mut socket = self.connect().await?;
        let login = self.log_in(&mut socket).await;
        if let Err(problem) = &login {
            // The owner's login is known to work, so silence or a hang-up is a passing fault.
            let was_refused = problem.venue_message.is_some();
            let is_owner = self.signer.key.address() == self.signer.owner();
            if (is_owner && !was_refused) || problem.code == Code::SignerUnavailable {
                return login;
            }
            let account = &self.profile.account;
            tracing::warn!(account, %problem, "no login to the stream; following fills, and polling");
            // Whether a refused socket stays open is unverified.
            socket = self.connect().await?;
        }
        socket.send(&self.subscription(FILLS, "fill")).await?;
        let mut subscribed_at = None;
        loop {
            let message = socket.receive().await?;
            if message.get("type").is_some() {
                if let Some(subscribed_at) = subscribed_at {
                    self.note_update(&message, subscribed_at);
                }
                if let Some(report) = report(&message) {
                    deliver(events, StreamEvent::Report(report)).await?;
                }
                continue;
            }
            let id = message.integer(&["id"]);
            match refusal(&message) {
                Some(problem) if id == Some(ORDER_UPDATES) => {
                    let account = &self.profile.account;
                    tracing::warn!(account, %problem, "no order updates; following fills, and polling");
                }
                Some(problem) => return Err(problem),
                None if id == Some(FILLS) && login.is_ok() => {
                    let request = self.subscription(ORDER_UPDATES, "order_update");
                    socket.send(&request).await?;
                }
                None if id == Some(ORDER_UPDATES) => {
                    subscribed_at = Some(self.clock.now_ms());
                    deliver(events, StreamEvent::Live).await?;
                }
                None => {}
            }
        }
    }

    async fn connect(&self) -> Result<Socket, Problem> {
        Socket::connect(&self.transport, self.stream_url.as_ref(), None).await
    }

    async fn log_in(&self, socket: &mut Socket) -> Result<(), Problem> {
        let expiration = self.clock.now_ms().unsigned_abs() + LOGIN_LIFE_MS;
        let login = self.signer.stream_login(expiration);
        socket
            .send(&self.signer.sign(login, Lane::Background).await?)
            .await?;
        let reply = timeout(LOGIN_WAIT, socket.receive()).await;
        match refusal(&reply.map_err(broken)??) {
            Some(problem) => Err(problem),
            None => Ok(()),
        }
    }

    fn subscription(&self, id: i64, kind: &str) -> Value {
        let stream = json!({"type": kind, "subaccount": self.signer.sender, "product_id": null});
        json!({"method": "subscribe", "id": id, "stream": stream})
    }

    fn note_update(&self, event: &Value, subscribed_at: i64) {
        if event.text(&["type"]) != "order_update" || event.text(&["reason"]) == "placed" {
            return;
        }
        let Some(digest) = digest_of(event) else {
            return;
        };
        let mut updates = self.updates.get(&digest).unwrap_or_default();
        updates.subscribed_at = subscribed_at;
        if event.text(&["reason"]) == "cancelled" {
            updates.is_cancelled = true;
        } else if let Some(remaining) = magnitude(event.at("amount")) {
            updates.remaining = Some(updates.remaining.unwrap_or(remaining).min(remaining));
        }
        self.updates.insert(digest, updates);
    }
}

fn refusal(reply: &Value) -> Option<Problem> {
    if reply.at("error").is_null() {
        return None;
    }
    let problem = broken("the venue refused the login or a subscription");
    Some(problem.quoting("", reply.text(&["error"])))
}

fn report(event: &Value) -> Option<Report> {
    match event.text(&["type"]) {
        "fill" => fill(event),
        "order_update" => order_update(event),
        _ => None,
    }
}

/// The only source of trades. The archive gives totals, so no match can be counted under two ids.
fn fill(event: &Value) -> Option<Report> {
    let remaining = magnitude(event.at("remaining_qty"))?;
    let fee = signed(event.at("fee")).map(|amount| FeePaid::stated(amount, Some(QUOTE_ASSET)));
    let liquidity = match event.flag(&["is_taker"]) {
        Some(true) => Some(Liquidity::Taker),
        Some(false) => Some(Liquidity::Maker),
        None => None,
    };
    let nanoseconds = event.integer(&["timestamp"]);
    let trade = Trade {
        // One submission can hold several matches of an order, each leaving less of it.
        id: format!("{}-{remaining}", event.id(&["submission_idx"])?),
        size: magnitude(event.at("filled_qty"))?,
        price: magnitude(event.at("price"))?,
        fees: Vec::from_iter(fee),
        liquidity,
        at: nanoseconds.map(|at| at / 1_000_000),
        settlement: Settlement::Confirmed,
        ..Trade::default()
    };
    let mut report = Report::new(digest_of(event)?, Progress::Taken);
    report.trades = vec![trade];
    // A total makes up for fills that came while the stream was down. What a taker has remaining
    // may already leave out the part that was cancelled, so it gives none.
    if liquidity == Some(Liquidity::Maker) && !is_reduce_only(event) {
        let size = magnitude(event.at("original_qty"));
        report.filled = size.and_then(|size| size.checked_sub(remaining));
    }
    Some(report)
}

fn order_update(event: &Value) -> Option<Report> {
    let progress = match event.text(&["reason"]) {
        "placed" => Progress::Resting,
        "cancelled" => Progress::Ended(End::Cancelled),
        "filled" if magnitude(event.at("amount"))?.is_zero() => Progress::Ended(End::Filled),
        _ => Progress::Taken,
    };
    let mut report = Report::new(digest_of(event)?, progress);
    // Any fills were pushed before `placed`, so the order has those and no more.
    if progress == Progress::Resting {
        report.filled = Some(Decimal::ZERO);
    }
    Some(report)
}
