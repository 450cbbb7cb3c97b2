//! The subscription socket: `order_update` for an order's state, and `fill` for its trades.

use ordermux_core::json::Fields;
use ordermux_core::outcome::Settlement;
use ordermux_core::socket::{Socket, broken, deliver};
use ordermux_core::venue::StreamEvent;
use ordermux_core::{Decimal, End, Problem, Progress, Report, Trade};
use serde_json::{Value, json};
use tokio::sync::mpsc;

use crate::Nado;
use crate::terms::{magnitude, signed};

const LOGIN_LIFE_MS: u64 = 60_000;

impl Nado {
    pub(crate) async fn follow(&self, events: &mpsc::Sender<StreamEvent>) -> Result<(), Problem> {
        let mut socket = Socket::connect(&self.transport, self.stream_url.as_ref(), None).await?;
        let subscribe = |id: i64, kind: &str| {
            let stream =
                json!({"type": kind, "subaccount": self.signer.sender, "product_id": null});
            json!({"method": "subscribe", "id": id, "stream": stream})
        };
        socket
            .send(
                &self
                    .signer
                    .stream_login(self.clock.now_ms().unsigned_abs() + LOGIN_LIFE_MS),
            )
            .await?;
        loop {
            let message = socket.receive().await?;
            if let Some(report) = report(&message) {
                deliver(events, StreamEvent::Report(report)).await?;
            } else if !message.at("error").is_null() {
                return Err(broken("the venue refused the login or a subscription")
                    .quoting("", message.text(&["error"])));
            } else if message.get("type").is_none() {
                match message.integer(&["id"]) {
                    Some(1) => socket.send(&subscribe(2, "fill")).await?,
                    Some(2) => socket.send(&subscribe(3, "order_update")).await?,
                    Some(3) => deliver(events, StreamEvent::Live).await?,
                    _ => {}
                }
            }
        }
    }
}

fn report(event: &Value) -> Option<Report> {
    let digest = event.id(&["digest", "order_digest"])?.to_ascii_lowercase();
    if event.text(&["type"]) == "fill" {
        let trade = Trade {
            // One submission can hold several matches of an order, each leaving less of it.
            id: format!(
                "{}-{}",
                event.id(&["submission_idx"])?,
                magnitude(event.at("remaining_qty"))?
            ),
            size: magnitude(event.at("filled_qty"))?,
            price: magnitude(event.at("price"))?,
            fee: signed(event.at("fee")),
            settlement: Settlement::Confirmed,
        };
        // A total makes up for fills that came while the stream was down. What a taker has
        // remaining may already leave out the part that was cancelled, so it gives none.
        let total = || {
            magnitude(event.at("original_qty"))?.checked_sub(magnitude(event.at("remaining_qty"))?)
        };
        return Some(Report {
            filled: total().filter(|_| event.flag(&["is_taker"]) == Some(false)),
            trades: vec![trade],
            fee_asset: Some("USDT0".to_owned()),
            ..Report::new(digest, Progress::Taken)
        });
    }
    let progress = match event.text(&["reason"]) {
        "placed" => Progress::Resting,
        "cancelled" => Progress::Ended(End::Cancelled),
        "filled" if magnitude(event.at("amount"))?.is_zero() => Progress::Ended(End::Filled),
        _ => Progress::Taken,
    };
    // Any fills were pushed before `placed`, so the order has those and no more.
    Some(Report {
        filled: (progress == Progress::Resting).then_some(Decimal::ZERO),
        ..Report::new(digest, progress)
    })
}
