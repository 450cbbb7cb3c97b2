//! The private stream's order pushes.

use http::Method;
use ordermux_core::json::Fields;
use ordermux_core::secret::Secret;
use ordermux_core::socket::{Socket, broken, deliver};
use ordermux_core::venue::StreamEvent;
use ordermux_core::{Lane, Problem, Report};
use serde_json::{Value, json};
use tokio::sync::mpsc;

use crate::Xt;
use crate::client::Request;
use crate::lookup::progress;

impl Xt {
    /// Kept between connections, since only one may be fetched in ten seconds.
    async fn listen_key(&self) -> Result<Secret, Problem> {
        if let Some(key) = self.listen_key.lock().clone() {
            return Ok(key);
        }
        let request = Request::with_body(Method::POST, "/ws-token", String::new());
        let result = self
            .request(Lane::Background, &self.costs.stream_token, request)
            .await?;
        let token = Some(result.text(&["accessToken"])).filter(|token| !token.is_empty());
        let key = Secret::new(token.ok_or_else(|| Problem::unreadable("listen key"))?);
        Ok(self.listen_key.lock().insert(key).clone())
    }

    pub(crate) async fn follow(&self, events: &mpsc::Sender<StreamEvent>) -> Result<(), Problem> {
        let key = self.listen_key().await?;
        let mut socket =
            Socket::connect(&self.transport, self.stream_url.as_ref(), Some("ping")).await?;
        socket
            .send(&json!({"method": "subscribe", "params": ["order"], "listenKey": key.expose(), "id": "1"}))
            .await?;
        loop {
            let message = socket.receive().await?;
            match message.integer(&["code"]) {
                Some(0) => deliver(events, StreamEvent::Live).await?,
                Some(_) => {
                    self.listen_key.lock().take();
                    return Err(broken("the venue refused the listen key")
                        .quoting("", message.text(&["msg"])));
                }
                None => {}
            }
            if let Some(report) =
                report(message.at("data")).filter(|_| message.text(&["topic"]) == "order")
            {
                deliver(events, StreamEvent::Report(report)).await?;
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
