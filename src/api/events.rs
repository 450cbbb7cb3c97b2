//! Server-sent events. Each stream reads the journal at its reader's pace, so a slow reader holds
//! nothing but its place.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::http::{HeaderMap, HeaderName, StatusCode, header};
use axum::response::{IntoResponse, Response};
use futures_util::{StreamExt, stream};
use ordermux_core::clock::monotonic;
use tokio::sync::{Semaphore, SemaphorePermit, watch};
use tokio::time::{sleep, timeout};

use super::caller::{Caller, READ};
use super::fields::shown;
use super::fill_view::FillView;
use super::labels;
use super::problem::Failure;
use super::view::OrderView;
use crate::config::Client;
use crate::journal::EventSubject;
use crate::runtime::Runtime;

const KEEP_ALIVE: Duration = Duration::from_secs(15);
/// Lets a burst of changes share one read.
const PAUSE_BETWEEN_READS: Duration = Duration::from_millis(5);
const MAX_STREAMS: usize = 256;

static STREAMS: Semaphore = Semaphore::const_new(MAX_STREAMS);

/// Each change of the caller's orders, once and in order
#[utoipa::path(
    get,
    path = "/v1/events",
    tag = "events",
    params(
        (
            "Last-Event-ID" = Option<u64>,
            Header,
            description = "Resume after this event; without it, start now",
        ),
        ("fills" = Option<bool>, Query, description = "Also send an event for each fill"),
    ),
    responses(
        (status = 200, description = "A stream of server-sent events. The data of each is an order or a fill, as JSON", content_type = "text/event-stream", body = String),
        Failure,
    )
)]
pub async fn events(caller: Caller<READ>) -> Result<Response, Failure> {
    let last_event_id = last_event_id(&caller.head.headers)?;
    let with_fills = wants_fills(caller.head.uri.query().unwrap_or_default())?;
    let Some(after) = caller.runtime.journal().event_start(last_event_id).await? else {
        let detail = "the journal does not hold that event; list the orders, and start afresh";
        return Err(Failure::new(StatusCode::GONE, detail));
    };
    let Ok(permit) = STREAMS.try_acquire() else {
        return Err(Failure::unavailable("too many event streams are open"));
    };
    let reader = Reader {
        changes: caller.runtime.changes(),
        runtime: caller.runtime,
        client: caller.client,
        with_fills,
        after,
        _permit: permit,
    };

    let opening = stream::iter([position(after)]);
    let rest = stream::unfold(reader, async |mut reader| {
        let stopping = reader.runtime.stopping().clone();
        let text = stopping.run_until_cancelled(reader.next()).await??;
        Some((text, reader))
    });
    let body = Body::from_stream(opening.chain(rest).map(Ok::<_, Infallible>));
    let headers = [
        (header::CONTENT_TYPE, "text/event-stream"),
        (header::CACHE_CONTROL, "no-store"),
        // Without it nginx holds events back until its buffer is full.
        (HeaderName::from_static("x-accel-buffering"), "no"),
    ];
    Ok((headers, body).into_response())
}

fn last_event_id(headers: &HeaderMap) -> Result<Option<i64>, Failure> {
    let Some(value) = headers.get("last-event-id") else {
        return Ok(None);
    };
    match value.to_str().unwrap_or_default().trim().parse() {
        Ok(id @ 0..) => Ok(Some(id)),
        _ => {
            let given = shown(&String::from_utf8_lossy(value.as_bytes()));
            Err(Failure::bad(format!(
                "Last-Event-ID must be an event's id, and is {given}"
            )))
        }
    }
}

/// Other parameters are let through, since callers add their own for tracing.
fn wants_fills(query: &str) -> Result<bool, String> {
    let mut parameters = url::form_urlencoded::parse(query.as_bytes());
    let Some((_, value)) = parameters.find(|(name, _)| name == "fills") else {
        return Ok(false);
    };
    let wanted = value.to_ascii_lowercase().parse();
    wanted.map_err(|_| format!("fills must be true or false, and is {}", shown(&value)))
}

/// An id with no data. It moves the reader's place, as past other clients' events.
fn position(id: i64) -> String {
    format!("id: {id}\n\n")
}

struct Reader {
    runtime: Arc<Runtime>,
    client: Arc<Client>,
    with_fills: bool,
    /// The last event that has been read, whoever's it was.
    after: i64,
    changes: watch::Receiver<()>,
    _permit: SemaphorePermit<'static>,
}

impl Reader {
    /// The next text to send. `None` ends the stream, and the caller resumes it.
    async fn next(&mut self) -> Option<String> {
        let keep_alive_at = monotonic() + KEEP_ALIVE;
        loop {
            if !self.is_still_authorized() {
                return None;
            }
            self.changes.mark_unchanged();
            let before = self.after;
            let text = self.read().await?;
            if !text.is_empty() {
                return Some(text);
            }
            if self.after == before {
                let time_left = keep_alive_at.since(monotonic());
                let _ = timeout(time_left, self.changes.changed()).await;
            }
            if monotonic() >= keep_alive_at {
                return Some(position(self.after));
            }
            sleep(PAUSE_BETWEEN_READS).await;
        }
    }

    /// A reload may have removed the client, or changed its token or its scope.
    fn is_still_authorized(&self) -> bool {
        let config = self.runtime.config();
        let current = config.clients.get(&self.client.name);
        current.is_some_and(|current| current.has_credentials_of(&self.client))
    }

    async fn read(&mut self) -> Option<String> {
        let journal = self.runtime.journal();
        let events = journal.events(self.after, self.client.sees(), self.with_fills);
        let events = events.await.ok()?;
        self.after = events.through;
        let mut text = String::new();
        for event in events.items {
            let (kind, data) = match event.subject {
                EventSubject::Order(order, snapshot) => {
                    let mut view = OrderView::of_event(&order, &snapshot);
                    labels::add(&self.runtime, [&mut view]);
                    ("order", serde_json::to_string(&view).ok()?)
                }
                EventSubject::Fill(fill) => {
                    let view = FillView::new(&self.runtime, *fill);
                    ("fill", serde_json::to_string(&view).ok()?)
                }
            };
            text += &format!("id: {}\nevent: {kind}\ndata: {data}\n\n", event.id);
        }
        Some(text)
    }
}
