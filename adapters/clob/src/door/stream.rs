//! The user WebSocket, which tells a bot of its own orders and trades.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use ordermux_core::clock::{monotonic, now_ms};
use ordermux_core::door::{
    self, Access, BotOrder, BotSocket, Event, Host, Request, State, is_same,
};
use ordermux_core::json::{self, Fields};
use ordermux_core::wallet::random_u64;
use serde_json::{Value, json};
use tokio::time::{sleep, timeout};

use super::auth::Visit;
use super::entrance::Entrance;
use super::refusal::{Answer, Refusal};
use super::rows::merged;

const LOGIN_TIMEOUT: Duration = Duration::from_secs(10);
/// Bots send `PING` every 10 s.
const LONGEST_SILENCE: Duration = Duration::from_secs(120);
const MAX_MARKETS: usize = 10_000;

/// The conditions that a bot wants to hear of. `None` for all.
struct Markets(Option<BTreeSet<String>>);

impl Markets {
    fn of_login(login: &Value) -> Self {
        let named = conditions(login);
        Self((!named.is_empty()).then_some(named))
    }

    /// `None` if there would be too many.
    fn change(&mut self, message: &Value) -> Option<()> {
        let Some(wanted) = &mut self.0 else {
            return Some(());
        };
        let named = conditions(message);
        match message.text(&["operation"]) {
            "subscribe" => wanted.extend(named),
            "unsubscribe" => wanted.retain(|condition| !named.contains(condition)),
            _ => {}
        }
        (wanted.len() <= MAX_MARKETS).then_some(())
    }

    /// An order that never left has no condition, so everyone hears of it.
    fn cover(&self, order: &BotOrder) -> bool {
        let condition = order.native_id.to_ascii_lowercase();
        let is_named = |wanted: &BTreeSet<String>| wanted.contains(&condition);
        condition.is_empty() || self.0.as_ref().is_none_or(is_named)
    }
}

fn conditions(message: &Value) -> BTreeSet<String> {
    let listed = message.list(&["markets"]).unwrap_or_default().iter();
    let names = listed.filter_map(Value::as_str);
    let names = names.filter(|name| json::is_plain_name(name));
    names.map(str::to_ascii_lowercase).collect()
}

impl Entrance {
    pub fn open_stream(self: Arc<Self>, request: Request, host: Arc<dyn Host>) -> Answer {
        host.admit_public()?;
        let serve = move |mut socket| async move {
            if let Some(Err(refusal)) = self.serve(&mut socket, &*host).await {
                socket
                    .send(json!({"error": refusal.text}).to_string())
                    .await;
            }
            socket.close().await;
        };
        Ok(door::upgrade(request, serve)?)
    }

    /// `None` when the socket or the events have ended.
    async fn serve(&self, socket: &mut BotSocket, host: &dyn Host) -> Option<Result<(), Refusal>> {
        let login = timeout(LOGIN_TIMEOUT, read_login(socket)).await.ok()??;
        let visit = match self.log_in(login.at("auth"), host).await {
            Ok(visit) => visit,
            Err(refusal) => return Some(Err(refusal)),
        };
        let mut events = match visit.session.events().await {
            Ok(events) => events,
            Err(problem) => return Some(Err(problem.into())),
        };
        let mut markets = Markets::of_login(&login);
        let stream_id = format!("{:016x}", random_u64().ok()?);
        let mut sequence: u64 = 0;
        let mut silent_at = monotonic() + LONGEST_SILENCE;
        loop {
            tokio::select! {
                text = socket.receive() => {
                    let text = text?;
                    silent_at = monotonic() + LONGEST_SILENCE;
                    if text == "PING" {
                        socket.send("PONG".to_owned()).await?;
                    }
                    markets.change(&json::parse(&text))?;
                }
                event = events.recv() => {
                    if let Some(message) = self.message(&visit, &markets, &event?).await {
                        sequence += 1;
                        let message = self.numbered(message, &stream_id, sequence);
                        socket.send(message.to_string()).await?;
                    }
                }
                () = sleep(silent_at.since(monotonic())) => return None,
            }
        }
    }

    async fn log_in(&self, auth: &Value, host: &dyn Host) -> Result<Visit, Refusal> {
        let api_key = auth.text(&["apiKey", "apikey"]);
        let mut refusal = Refusal::new(401, "Unauthorized/Invalid api key");
        for bot in host.bots() {
            let credentials = match self.credentials(bot).await {
                Ok(credentials) => credentials,
                Err(unavailable) => {
                    refusal = unavailable;
                    continue;
                }
            };
            if credentials.are(api_key, auth.text(&["passphrase"]))
                && is_same(credentials.secret(), auth.text(&["secret"]))
            {
                return Ok(Visit {
                    session: host.admit(bot, Access::Read)?,
                    bot: bot.clone(),
                    api_key: credentials.api_key,
                });
            }
        }
        Err(refusal)
    }

    async fn message(&self, visit: &Visit, markets: &Markets, event: &Event) -> Option<Value> {
        let order = match event {
            Event::Order(order) => order,
            Event::Fill(fill) => &fill.order,
        };
        if !markets.cover(order) {
            return None;
        }
        self.learn_outcomes(vec![order]).await;
        let Event::Fill(fill) = event else {
            return self.order_message(visit, order);
        };
        let row = self.trade_row(visit, fill)?;
        let fields = json!({
            "event_type": "trade",
            "type": "TRADE",
            "trader_side": row.text(&["trader_side", "type"]),
            "trade_owner": visit.api_key,
            "matchtime": row.at("match_time"),
            "timestamp": now_ms().to_string(),
        });
        Some(merged(row, fields))
    }

    fn order_message(&self, visit: &Visit, order: &BotOrder) -> Option<Value> {
        let change = match order.state {
            State::Undecided if order.filled.is_zero() => return None,
            State::Open if order.filled.is_zero() => "PLACEMENT",
            State::Undecided | State::Open | State::Filled => "UPDATE",
            State::Cancelled | State::Expired | State::NotPlaced => "CANCELLATION",
        };
        let fields = json!({
            "event_type": "order",
            "type": change,
            "order_owner": visit.api_key,
            "created_at": (order.created_at / 1000).to_string(),
            "timestamp": order.updated_at.to_string(),
        });
        Some(merged(self.order_row(visit, order)?, fields))
    }

    fn numbered(&self, message: Value, stream_id: &str, sequence: u64) -> Value {
        if self.is_polymarket() {
            return message;
        }
        let fields =
            json!({"stream_id": stream_id, "sequence": sequence, "server_ts_ms": now_ms()});
        merged(message, fields)
    }
}

async fn read_login(socket: &mut BotSocket) -> Option<Value> {
    loop {
        let text = socket.receive().await?;
        if text == "PING" {
            socket.send("PONG".to_owned()).await?;
        } else if !text.is_empty() {
            return Some(json::parse(&text));
        }
    }
}
