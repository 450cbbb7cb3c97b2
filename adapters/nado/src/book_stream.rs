//! The public `book_depth` stream, whose changes are chained by their timestamps.

use async_trait::async_trait;
use ordermux_core::book_feed::{self, Change, Feed, Message, Snapshot};
use ordermux_core::json::Fields;
use ordermux_core::live_book::{BookEvent, WantedBooks, is_late};
use ordermux_core::socket::Socket;
use ordermux_core::{Lane, Market, Problem};
use serde_json::{Value, json};
use tokio::sync::mpsc;

use crate::Nado;
use crate::markets::{BOOK_DEPTH, product};
use crate::terms::PLACES;

impl Nado {
    pub(crate) async fn follow_books(
        &self,
        wanted: WantedBooks,
        events: &mpsc::Sender<BookEvent>,
    ) -> Result<(), Problem> {
        let Some(url) = &self.book_stream_url else {
            return Err(Problem::lacking("book stream"));
        };
        let socket = Socket::connect(&self.transport, Some(url), None).await?;
        book_feed::follow(self, socket, wanted, events).await
    }
}

#[async_trait]
impl Feed for Nado {
    fn key(&self, market: &Market) -> String {
        market.native_id.clone()
    }

    fn request(&self, method: &str, id: i64, market: &Market) -> Value {
        let stream = json!({"type": "book_depth", "product_id": product(market).ok()});
        json!({"method": method, "id": id, "stream": stream})
    }

    fn read(&self, message: &Value) -> Message {
        if message.text(&["type"]) == "book_depth" {
            let product = message.text(&["product_id"]).to_owned();
            let is_timely = sent_at_ms(message).is_some_and(|at| !is_late(at, &self.clock));
            return Message::Change(product, change(message).filter(|_| is_timely));
        }
        match message.integer(&["id"]) {
            Some(id) if message.at("error").is_null() => Message::Granted(id),
            _ => Message::Other,
        }
    }

    async fn snapshot(&self, market: &Market) -> Result<Snapshot, Problem> {
        let reply = self.read_liquidity(market, Lane::Background).await?;
        let position = nanoseconds(&reply, "timestamp");
        let snapshot = position.and_then(|at| Snapshot::read(&reply, PLACES, at, BOOK_DEPTH));
        snapshot.ok_or_else(|| Problem::unreadable("book"))
    }
}

fn change(event: &Value) -> Option<Change> {
    let follows = nanoseconds(event, "last_max_timestamp")?;
    let reaches = nanoseconds(event, "max_timestamp")?;
    let sides = [event.at("bids"), event.at("asks")];
    Change::read(follows, reaches, sides, PLACES)
}

fn sent_at_ms(event: &Value) -> Option<i64> {
    i64::try_from(nanoseconds(event, "max_timestamp")? / 1_000_000).ok()
}

fn nanoseconds(object: &Value, key: &str) -> Option<u128> {
    object.text(&[key]).parse().ok()
}
