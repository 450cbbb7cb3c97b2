//! The private stream's order pushes, and the listen key that it runs on.

use http::Method;
use ordermux_core::clock::{Monotonic, monotonic};
use ordermux_core::json::Fields;
use ordermux_core::secret::Secret;
use ordermux_core::socket::{Socket, broken, deliver};
use ordermux_core::venue::StreamEvent;
use ordermux_core::{Lane, Problem, Report};
use serde_json::{Value, json};
use tokio::sync::mpsc;
use tokio::time::sleep;

use crate::Xt;
use crate::client::Request;
use crate::records::progress;

/// Kept between connections, since only one may be fetched in ten seconds.
#[derive(Clone)]
pub struct ListenKey {
    secret: Secret,
    renew_at: Monotonic,
}

impl Xt {
    pub(crate) async fn follow(&self, events: &mpsc::Sender<StreamEvent>) -> Result<(), Problem> {
        let kept = self.listen_key.lock().clone();
        let key = match kept {
            Some(key) if monotonic() < key.renew_at => key,
            _ => self.fetch_listen_key().await?,
        };
        tokio::select! {
            ended = self.listen(&key.secret, events) => ended,
            ended = self.keep_renewing(key.clone()) => ended,
        }
    }

    /// Asking again also restarts the life of the key that is in use.
    async fn fetch_listen_key(&self) -> Result<ListenKey, Problem> {
        let request = Request::with_body(Method::POST, "/ws-token", String::new());
        let cost = &self.costs.stream_token;
        let result = self.request(Lane::Background, cost, request).await?;
        let token = result.text(&["accessToken"]);
        if token.is_empty() {
            return Err(Problem::unreadable("listen key"));
        }
        let key = ListenKey {
            secret: Secret::new(token),
            renew_at: monotonic() + self.renew_listen_key_every,
        };
        *self.listen_key.lock() = Some(key.clone());
        Ok(key)
    }

    /// A link whose key has lapsed may just fall quiet, so any doubt about the key ends the link.
    async fn keep_renewing(&self, mut key: ListenKey) -> Result<(), Problem> {
        loop {
            sleep(key.renew_at.since(monotonic())).await;
            let renewed = self.fetch_listen_key().await?;
            if renewed.secret.expose() != key.secret.expose() {
                return Err(broken("the venue issued another listen key"));
            }
            key = renewed;
        }
    }

    async fn listen(
        &self,
        key: &Secret,
        events: &mpsc::Sender<StreamEvent>,
    ) -> Result<(), Problem> {
        let mut socket =
            Socket::connect(&self.transport, self.stream_url.as_ref(), Some("ping")).await?;
        let subscription = json!({
            "method": "subscribe", "params": ["order"], "listenKey": key.expose(), "id": "1",
        });
        socket.send(&subscription).await?;
        loop {
            let message = socket.receive().await?;
            if message.text(&["topic"]) == "order" {
                if let Some(report) = report(message.at("data")) {
                    deliver(events, StreamEvent::Report(report)).await?;
                }
            } else if message.integer(&["code"]) == Some(0) {
                deliver(events, StreamEvent::Live).await?;
            } else if !message.at("code").is_null() || !message.at("msg").is_null() {
                self.listen_key.lock().take();
                let problem = broken("the venue refused the listen key");
                return Err(problem.quoting("", message.text(&["msg"])));
            }
        }
    }
}

fn report(push: &Value) -> Option<Report> {
    // On a market buy, `eq` is probably in the quote currency; a lookup brings that figure.
    let in_base_units = push.text(&["tp"]) == "LIMIT" || push.text(&["sd"]) == "SELL";
    Some(Report {
        handle: push.id(&["ci"]).map(str::to_owned),
        filled: push.amount(&["eq"]).filter(|_| in_base_units),
        ..Report::new(push.id(&["i"])?, progress(push.text(&["st"])))
    })
}
