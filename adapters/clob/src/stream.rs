//! The user channel.

use ordermux_core::json::Fields;
use ordermux_core::socket::{Socket, deliver};
use ordermux_core::venue::StreamEvent;
use ordermux_core::{End, Problem, Progress, Report};
use serde_json::{Value, json};
use tokio::sync::mpsc;

use crate::client::Clob;
use crate::records;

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
        let (mut live, mut last) = (false, None::<(String, i64)>);
        loop {
            let frame = socket.receive().await?;
            for event in frame
                .as_array()
                .map_or(std::slice::from_ref(&frame), Vec::as_slice)
            {
                if let Some(sequence) = event.integer(&["sequence"]) {
                    let stream = event.text(&["stream_id"]).to_owned();
                    live &= last.as_ref().is_none_or(|(id, seen)| {
                        *id == stream && sequence <= seen.saturating_add(1)
                    });
                    last = Some((stream, sequence));
                }
                if !std::mem::replace(&mut live, true) {
                    deliver(events, StreamEvent::Live).await?;
                }
                for report in reports(event, &self.account.maker_text) {
                    deliver(events, StreamEvent::Report(report)).await?;
                }
            }
        }
    }
}

fn reports(event: &Value, maker: &str) -> Vec<Report> {
    match event.text(&["event_type"]) {
        "order" => records::order(event).map_or_else(Vec::new, |record| provisional(record.report)),
        "trade" => (records::trades(event, maker).into_iter())
            .map(|(id, trade)| Report {
                trades: vec![trade],
                ..Report::new(id, Progress::Taken)
            })
            .collect(),
        _ => Vec::new(),
    }
}

/// Fills can follow a push that cancels an order, so its figure is not taken for the last.
fn provisional(report: Report) -> Vec<Report> {
    if report.progress != Progress::Ended(End::Cancelled) {
        return vec![report];
    }
    let ended = Report::new(report.venue_order_id.clone(), report.progress);
    let so_far = Report {
        progress: Progress::Taken,
        ..report
    };
    vec![so_far, ended]
}
