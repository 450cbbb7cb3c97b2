//! The user channel.

use ordermux_core::clock::monotonic;
use ordermux_core::json::Fields;
use ordermux_core::socket::{Socket, deliver};
use ordermux_core::venue::StreamEvent;
use ordermux_core::{Problem, Report};
use serde_json::{Value, json};
use tokio::sync::mpsc;

use crate::client::Clob;
use crate::unpriced::Unpriced;
use crate::{pushes, trades};

/// Where Kuest's numbered events have got to.
#[derive(Default)]
struct Position {
    last: Option<(String, i64)>,
}

impl Position {
    /// Moves on to the event, and returns whether any before it may have been lost.
    fn advance(&mut self, event: &Value) -> bool {
        let Some(sequence) = event.integer(&["sequence"]) else {
            return false;
        };
        let stream = event.text(&["stream_id"]);
        match self.last.replace((stream.to_owned(), sequence)) {
            Some((known, last)) => known != stream || sequence > last.saturating_add(1),
            None => false,
        }
    }
}

/// Notes that the stream is down, however its task ends.
struct DownOnDrop<'a>(&'a Clob);

impl Drop for DownOnDrop<'_> {
    fn drop(&mut self) {
        self.0.memory.lock().streaming_since = None;
    }
}

impl Clob {
    pub(crate) async fn follow(&self, events: &mpsc::Sender<StreamEvent>) -> Result<(), Problem> {
        let credentials = self.credentials()?;
        let mut socket =
            Socket::connect(&self.transport, self.stream_url.as_ref(), Some("PING")).await?;
        let auth = json!({
            self.dialect.wire.stream_key: credentials.key.expose(),
            "secret": credentials.secret.expose(),
            "passphrase": credentials.passphrase.expose(),
        });
        socket.send(&json!({"type": "user", "auth": auth})).await?;
        // The login is not acknowledged, so the first pong stands in for that.
        socket.ping().await?;
        let _down = DownOnDrop(self);
        let mut position = Position::default();
        let mut is_live = false;
        let mut unpriced = Unpriced::default();
        loop {
            let frame = tokio::select! {
                frame = socket.receive() => frame?,
                reports = unpriced.priced(self) => {
                    for report in reports {
                        deliver(events, StreamEvent::Report(report)).await?;
                    }
                    continue;
                }
            };
            let frame = match frame {
                Value::Array(events) => events,
                event => vec![event],
            };
            for event in &frame {
                let has_gap = position.advance(event);
                if has_gap || !is_live {
                    is_live = true;
                    self.memory.lock().streaming_since = Some(monotonic());
                    deliver(events, StreamEvent::Live).await?;
                }
                for report in self.reports(event, &mut unpriced) {
                    deliver(events, StreamEvent::Report(report)).await?;
                }
            }
        }
    }

    fn reports(&self, event: &Value, unpriced: &mut Unpriced) -> Vec<Report> {
        match event.text(&["event_type"]) {
            "order" => pushes::order_reports(event, &self.dialect),
            "trade" => {
                let row = trades::read_row(event, &self.account.maker_text);
                let fills = row.fills.into_iter();
                fills.map(|fill| unpriced.report(self, fill)).collect()
            }
            _ => Vec::new(),
        }
    }
}
