//! The user WebSocket.

use futures_util::SinkExt;
use tokio::net::TcpStream;
use yawc::WebSocket;
use yawc::frame::{Frame, OpCode};

use super::clob_bot::ClobBot;
use super::*;

struct Listener(WebSocket<TcpStream>);

impl Listener {
    async fn open(bot: &ClobBot, login: Value) -> Self {
        let url = format!("{}/ws/user", bot.url.replace("http:", "ws:"));
        let url: url::Url = url.parse().unwrap();
        let link = TcpStream::connect(("127.0.0.1", url.port().unwrap())).await;
        let socket = WebSocket::handshake(url, link.unwrap(), yawc::Options::default());
        let mut listener = Self(socket.await.unwrap());
        listener.send(login.to_string()).await;
        listener
    }

    async fn log_in(bot: &ClobBot, markets: &[&str]) -> Self {
        let login = json!({"type": "user", "auth": bot.credentials, "markets": markets});
        let mut listener = Self::open(bot, login).await;
        listener.catch_up().await;
        listener
    }

    async fn send(&mut self, text: String) {
        self.0.send(Frame::text(text)).await.unwrap();
    }

    /// Returns once the door has read all that was sent. No event may be waiting.
    async fn catch_up(&mut self) {
        self.send("PING".to_owned()).await;
        assert_eq!(self.receive().await.unwrap(), "PONG");
    }

    /// `None` once it has closed.
    async fn receive(&mut self) -> Option<String> {
        let frame = tokio::time::timeout(millis(60_000), self.0.next_frame());
        let frame = frame.await.unwrap().ok()?;
        let text = String::from_utf8_lossy(frame.payload()).into_owned();
        (frame.opcode() == OpCode::Text).then_some(text)
    }

    async fn next(&mut self) -> Value {
        serde_json::from_str(&self.receive().await.unwrap()).unwrap()
    }

    /// Reads until each of these has been among an event's fields, and returns all that it read.
    async fn hear(&mut self, mut wanted: Vec<Value>) -> Vec<Value> {
        let mut events = Vec::new();
        while !wanted.is_empty() {
            let event = self.next().await;
            wanted.retain(|fields| with(event.clone(), fields.clone()) != event);
            events.push(event);
        }
        events
    }
}

#[tokio::test]
async fn a_bot_hears_of_its_own_orders_and_trades_under_the_ids_it_was_given() {
    let rig = with_bots().start().await;
    for venue in CLOBS {
        let bot = ClobBot::connect(&rig.proxy, venue, BOT_KEY).await;
        let rival = ClobBot::connect(&rig.proxy, venue, RIVAL_KEY).await;
        let mut listener = Listener::log_in(&bot, &[]).await;
        rival.sees(&rival.place().await, "live").await;
        let id = bot.place().await;
        let placement = listener.next().await;
        let expected = json!({
            "event_type": "order", "type": "PLACEMENT", "id": id, "asset_id": market(venue),
            "side": "BUY", "price": "0.3", "original_size": "20", "size_matched": "0",
            "owner": bot.credentials["apiKey"],
        });
        assert_eq!(with(placement.clone(), expected), placement);

        rig.sandbox
            .fill(venue, &rig.sandbox.orders(venue)[1].id, dec("5"));
        let update = json!({"type": "UPDATE", "id": id, "size_matched": "5"});
        let trade = json!({"event_type": "trade", "status": "CONFIRMED", "trader_side": "MAKER"});
        let mut events = listener.hear(vec![update, trade]).await;
        events.retain(|event| event["event_type"] == "trade");
        for trade in &events {
            assert_eq!(trade["id"], events[0]["id"]);
            let own = &trade["maker_orders"][0];
            let expected =
                json!({"order_id": id, "matched_amount": "5", "price": "0.3", "side": "BUY"});
            assert_eq!(&with(own.clone(), expected), own);
        }

        bot.call("DELETE", "/cancel-all", "").await.ok();
        let end = json!({"type": "CANCELLATION", "id": id, "size_matched": "5"});
        let last = listener.hear(vec![end]).await.pop().unwrap();
        assert_eq!(last["sequence"].is_u64(), venue == Venue::Kuest);
    }
}

#[tokio::test]
async fn a_stream_keeps_to_its_markets_and_ends_with_its_credentials() {
    let rig = with_bots().start().await;
    let bot = ClobBot::connect(&rig.proxy, Venue::Polymarket, BOT_KEY).await;
    let auth = with(bot.credentials.clone(), json!({"secret": "wrong"}));
    let mut stranger = Listener::open(&bot, json!({"type": "user", "auth": auth})).await;
    assert_says(&stranger.next().await, "Unauthorized");
    assert_eq!(stranger.receive().await, None);

    let other = markets::POLYMARKET_NEG_RISK;
    let book = bot.get(&format!("/book?token_id={other}")).await.ok();
    let mut listener = Listener::log_in(&bot, &["0x01"]).await;
    let change = json!({"operation": "subscribe", "markets": [book["market"]]});
    listener.send(change.to_string()).await;
    listener.catch_up().await;
    bot.sees(&bot.place().await, "live").await;
    let entry = bot.buy(other, 6_000_000, 20_000_000, Default::default());
    bot.post(&entry).await.ok();
    assert_eq!(listener.next().await["id"], entry["digest"]);

    rig.reconfigure(&with_bots().set("clients.bot", "-")).await;
    assert_eq!(listener.receive().await, None);
}
