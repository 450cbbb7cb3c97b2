//! One WebSocket connection, from its upgrade to its close.

use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::http::{Request, StatusCode};
use axum::response::{IntoResponse, Response};
use futures_util::{SinkExt, StreamExt};
use tokio::time::{Instant, timeout, timeout_at};
use yawc::{Frame, HttpWebSocket, OpCode};

use super::state::Site;
use crate::clock;
use crate::net::{Link, Tasks};
use crate::types::Venue;

const MAX_FRAME: usize = 1 << 16;
const UPGRADE_TIMEOUT: Duration = Duration::from_secs(30);
const WRITE_TIMEOUT: Duration = Duration::from_secs(10);
/// Every venue expects a ping more often than this.
const IDLE_TIMEOUT: Duration = Duration::from_secs(60);

pub fn upgrade(
    site: Arc<Site>,
    link: &Link,
    tasks: &Tasks,
    is_public: bool,
    mut request: Request<()>,
) -> Response {
    let options = yawc::Options::default().with_limits(MAX_FRAME, 2 * MAX_FRAME);
    let options = match site.venue {
        Venue::Nado => options.with_low_latency_compression(),
        _ => options.without_compression(),
    };
    let Ok((response, socket)) = yawc::WebSocket::upgrade_with_options(&mut request, options)
    else {
        return (StatusCode::BAD_REQUEST, "expected a WebSocket upgrade").into_response();
    };
    link.update(|record| record.websocket = true);
    tasks.spawn(async move {
        if let Ok(Ok(socket)) = timeout(UPGRADE_TIMEOUT, socket).await {
            serve(&site, socket, is_public).await;
        }
    });
    response.map(Body::new)
}

async fn serve(site: &Site, mut socket: HttpWebSocket, is_public: bool) {
    let Some((id, mut outbox)) = site.with(|state| state.streams.open(is_public)) else {
        return;
    };
    let mut deadline = Instant::from_std(clock::now()) + IDLE_TIMEOUT;
    loop {
        tokio::select! {
            text = outbox.recv() => {
                let Some(text) = text else { break };
                let sent = timeout(WRITE_TIMEOUT, socket.send(Frame::text(text))).await;
                if !matches!(sent, Ok(Ok(()))) {
                    break;
                }
            }
            frame = timeout_at(deadline, socket.next()) => {
                let Ok(Some(frame)) = frame else { break };
                deadline = Instant::from_std(clock::now()) + IDLE_TIMEOUT;
                if frame.opcode() == OpCode::Text {
                    receive(site, id, &String::from_utf8_lossy(frame.payload()));
                }
            }
        }
    }
    site.with(|state| state.streams.close(id));
    // The peer may be gone already, and there is nobody to tell.
    let _ = timeout(WRITE_TIMEOUT, socket.close()).await;
}

fn receive(site: &Site, id: u64, text: &str) {
    site.with(|state| {
        state.streams.answer(id, |session| {
            if session.is_public {
                state.protocol.on_book_frame(&state.engine, session, text)
            } else {
                state.protocol.on_frame(&state.engine, session, text)
            }
        });
    });
}
