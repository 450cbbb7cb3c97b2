//! Server-sent events. Each stream reads the journal at its reader's pace, so a slow reader holds
//! nothing but its place.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use futures_util::stream;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, watch};
use tokio::time::{Instant, sleep, timeout_at};

use super::auth::{Caller, READ};
use super::problem::Failure;
use crate::app::App;
use crate::config::Client;
use crate::journal::events;
use crate::order::view::OrderView;

const KEEP_ALIVE: Duration = Duration::from_secs(15);
/// Lets a burst of changes share one read.
const GATHER: Duration = Duration::from_millis(5);
static STREAMS: std::sync::LazyLock<Arc<Semaphore>> =
    std::sync::LazyLock::new(|| Arc::new(Semaphore::new(256)));

struct Reader {
    app: Arc<App>,
    client: Arc<Client>,
    after: i64,
    changes: watch::Receiver<()>,
    _turn: OwnedSemaphorePermit,
}

impl Reader {
    /// `None` ends the stream, and the caller resumes it.
    async fn next(&mut self) -> Option<String> {
        let quiet_until = Instant::now() + KEEP_ALIVE;
        loop {
            self.app
                .config
                .load()
                .clients
                .get(&self.client.name)
                .filter(|now| now.has_credentials_of(&self.client))?;
            self.changes.mark_unchanged();
            let (after, client) = (self.after, self.client.clone());
            let stretch = self
                .app
                .journal
                .read_folded(move |db| events::following(db, after, client.sees()))
                .await
                .ok()?;
            self.after = stretch.through;
            let mut text = String::new();
            for (seq, order, then) in &stretch.items {
                text += &format!(
                    "id: {seq}\nevent: order\ndata: {}\n\n",
                    serde_json::to_string(&OrderView::at(order, then)).ok()?
                );
            }
            if !text.is_empty() {
                return Some(text);
            }
            if stretch.through == after
                && timeout_at(quiet_until, self.changes.changed())
                    .await
                    .is_err()
                || Instant::now() > quiet_until
            {
                // An id with no data moves the reader's place past other clients' events.
                return Some(format!("id: {}\n\n", self.after));
            }
            sleep(GATHER).await;
        }
    }
}

/// Each change of the caller's orders, once and in order
#[utoipa::path(get, path = "/v1/events",
    params(("Last-Event-ID" = Option<u64>, Header, description = "Resume after this event; without it, start now")),
    responses((status = 200, content_type = "text/event-stream", body = OrderView), (status = "default", body = Failure)))]
pub async fn events(
    Caller {
        app, client, head, ..
    }: Caller<READ>,
) -> Result<Response, Failure> {
    let number = |value: &header::HeaderValue| {
        value
            .to_str()
            .ok()?
            .trim()
            .parse::<i64>()
            .ok()
            .filter(|seq| *seq >= 0)
    };
    let resume = head.headers.get("last-event-id").map(|value| {
        number(value).ok_or_else(|| Failure::bad("Last-Event-ID must be an event's id"))
    });
    let resume = resume.transpose()?;
    let place = app.journal.read(move |db| match resume {
        None => events::latest(db).map(Some),
        Some(0) => Ok(Some((events::oldest(db)? - 1).max(0))),
        Some(after) => Ok(events::can_resume(db, after)?.then_some(after)),
    });
    let after = place.await?.ok_or_else(|| {
        Failure::new(
            StatusCode::GONE,
            "the journal does not hold that event; list the orders, and start afresh",
        )
    })?;
    let turn = STREAMS
        .clone()
        .try_acquire_owned()
        .map_err(|_| Failure::unavailable("too many event streams are open"))?;
    let reader = Reader {
        changes: app.journal.changes(),
        app,
        client,
        after,
        _turn: turn,
    };
    let chunks = stream::unfold(
        (reader, Some(format!("id: {after}\n\n"))),
        async |(mut reader, opening)| {
            let stopping = reader.app.stopping.clone();
            let text = if opening.is_some() {
                opening
            } else {
                stopping.run_until_cancelled(reader.next()).await.flatten()
            };
            Some((Ok::<_, Infallible>(text?), (reader, None)))
        },
    );
    Ok((
        [
            (header::CONTENT_TYPE, "text/event-stream"),
            (header::CACHE_CONTROL, "no-store"),
        ],
        Body::from_stream(chunks),
    )
        .into_response())
}
