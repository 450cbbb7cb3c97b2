//! The public `depth_update` stream, whose changes are chained by their update ids.

use async_trait::async_trait;
use ordermux_core::book_feed::{self, Change, Feed, Message, Snapshot};
use ordermux_core::json::Fields;
use ordermux_core::live_book::{BookEvent, WantedBooks};
use ordermux_core::socket::Socket;
use ordermux_core::{Code, Lane, Market, Problem};
use serde_json::{Value, json};
use tokio::sync::mpsc;

use crate::Xt;

const SNAPSHOT_DEPTH: usize = 500;

impl Xt {
    pub(crate) async fn follow_books(
        &self,
        wanted: WantedBooks,
        events: &mpsc::Sender<BookEvent>,
    ) -> Result<(), Problem> {
        let Some(url) = &self.book_stream_url else {
            return Err(Problem::lacking("book stream"));
        };
        let socket = Socket::connect(&self.transport, Some(url), Some("ping")).await?;
        book_feed::follow(self, socket, wanted, events).await
    }
}

#[async_trait]
impl Feed for Xt {
    fn key(&self, market: &Market) -> String {
        market.name.clone()
    }

    fn request(&self, method: &str, id: i64, market: &Market) -> Value {
        let topic = format!("depth_update@{}", market.name);
        json!({"method": method, "params": [topic], "id": id.to_string()})
    }

    fn read(&self, message: &Value) -> Message {
        if message.text(&["topic"]) == "depth_update" {
            let data = message.at("data");
            return Message::Change(data.text(&["s"]).to_ascii_lowercase(), change(data));
        }
        match message.integer(&["id"]) {
            Some(id) if message.integer(&["code"]) == Some(0) => Message::Granted(id),
            _ => Message::Other,
        }
    }

    async fn snapshot(&self, market: &Market) -> Result<Snapshot, Problem> {
        let reply = self.read_depth(market, SNAPSHOT_DEPTH, Lane::Background);
        let reply = reply.await?;
        let position = update_id(&reply, "lastUpdateId");
        let snapshot = position.and_then(|id| Snapshot::read(&reply, 0, id, SNAPSHOT_DEPTH));
        snapshot.ok_or_else(|| Problem::unreadable("book"))
    }

    /// A market that is switched off keeps a frozen book, and only its flags tell.
    async fn check_market(&self, market: &Market) -> Result<(), Problem> {
        let rules = self.read_market(&market.name, Lane::Background).await?;
        if rules.closed {
            return Err(Problem::from_venue(Code::MarketClosed, "", ""));
        }
        Ok(())
    }
}

fn change(data: &Value) -> Option<Change> {
    let follows = update_id(data, "fi")?.checked_sub(1)?;
    let reaches = update_id(data, "i")?;
    Change::read(follows, reaches, [data.at("b"), data.at("a")], 0)
}

fn update_id(object: &Value, key: &str) -> Option<u128> {
    object.text(&[key]).parse().ok()
}
