//! The path of one HTTP request through a venue: record, delay, fault, handle, encode.

use std::io::Write;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::body::{Body, to_bytes};
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use flate2::{Compression, write::GzEncoder};
use jiff::{Timestamp, fmt::rfc2822::DateTimePrinter};
use tokio::time::{sleep, timeout};

use super::{Context, Site, faults, streams};
use crate::server::{HangUp, Tasks};
use crate::wire::{Payload, Reply, Request};
use crate::{Fault, RequestRecord, Venue};

const MAX_BODY: usize = 1 << 20;
const MAX_FRAME: usize = 1 << 16;
const MAX_RECORDED: usize = 10_000;
/// Room for the largest batch that any venue takes.
const MAX_RECORDED_BODY: usize = 1 << 16;
const READ_TIMEOUT: Duration = Duration::from_secs(30);
const MAX_STALL: Duration = Duration::from_secs(600);
/// Nado holds every `place_orders` request back this long.
const BATCH_PENALTY: Duration = Duration::from_millis(50);
const GZIP_FROM: usize = 256;

pub fn router(site: Arc<Site>, tasks: Tasks) -> Router {
    Router::new().fallback(async move |request: axum::extract::Request| {
        let mut response = respond(&site, &tasks, request).await;
        let now = Timestamp::from_millisecond(site.state.lock().now_ms()).unwrap_or_default();
        let date = DateTimePrinter::new()
            .timestamp_to_rfc9110_string(&now)
            .unwrap_or_default();
        response
            .headers_mut()
            .extend(HeaderValue::try_from(date).map(|date| (header::DATE, date)));
        response
    })
}

async fn respond(site: &Arc<Site>, tasks: &Tasks, request: axum::extract::Request) -> Response {
    let (parts, body) = request.into_parts();
    let body = match timeout(READ_TIMEOUT, to_bytes(body, MAX_BODY)).await {
        Ok(Ok(body)) => body,
        Ok(Err(_)) => return StatusCode::PAYLOAD_TOO_LARGE.into_response(),
        Err(_) => return StatusCode::REQUEST_TIMEOUT.into_response(),
    };
    let request = Request::new(&parts, &body);
    // Nado insists on the offer, so a client must be able to decompress.
    let gzip = site.venue == Venue::Nado
        && request
            .header("accept-encoding")
            .is_some_and(|it| it.contains("gzip"));
    // On a task of its own, so that a client hanging up does not undo the request.
    match tasks.spawn(exchange(site.clone(), request)).await {
        Ok(Some(Some(reply))) if reply.status == 101 => {
            upgrade(site, tasks, axum::http::Request::from_parts(parts, ()))
        }
        Ok(Some(Some(reply))) => encode(reply, gzip),
        _ => HangUp.into_response(),
    }
}

/// `None` hangs up.
async fn exchange(site: Arc<Site>, request: Request) -> Option<Reply> {
    let (fault, delay) = arrive(&site, &request);
    stall(delay).await;
    let process = || {
        site.with(|state| {
            let delayed = fault == Some(Fault::Delayed);
            let mut context = Context {
                engine: &mut state.engine,
                limits: &mut state.limits,
                delayed,
            };
            state
                .protocol
                .handle(&mut context, &request)
                .unwrap_or_else(|refusal| refusal)
        })
    };
    match &fault {
        None | Some(Fault::Delayed) => Some(process()),
        Some(Fault::StallBefore(wait)) => {
            stall(*wait).await;
            Some(process())
        }
        Some(Fault::StallAfter(wait)) => {
            let reply = process();
            stall(*wait).await;
            Some(reply)
        }
        Some(Fault::DropBefore) => None,
        Some(Fault::DropAfter) => {
            process();
            None
        }
        Some(Fault::Reply {
            status,
            body,
            retry_after,
        }) => Some(
            retry_after
                .iter()
                .fold(Reply::text(*status, body), |reply, wait| {
                    reply.with("retry-after", wait)
                }),
        ),
        Some(Fault::ReplyAfter { status, body }) => {
            process();
            Some(Reply::text(*status, body))
        }
        Some(Fault::Throttle { retry_after }) => {
            Some(site.with(|state| state.protocol.throttled(&state.engine, *retry_after)))
        }
        Some(Fault::EchoHeaders) => Some(site.with(|state| state.protocol.refusal(echo(&request)))),
        Some(odd @ (Fault::ShortReply | Fault::ReversedReply | Fault::GarbledItem(_))) => {
            let mut reply = process();
            faults::distort(odd, &mut reply);
            Some(reply)
        }
    }
}

/// Records the request, and picks its fault and its delay.
fn arrive(site: &Site, request: &Request) -> (Option<Fault>, Duration) {
    site.with(|state| {
        let (kind, action) = state.protocol.classify(request);
        let penalty = if action.as_deref() == Some("place_orders") {
            BATCH_PENALTY
        } else {
            Duration::ZERO
        };
        let kept = request
            .body
            .get(..request.body.floor_char_boundary(MAX_RECORDED_BODY))
            .unwrap_or_default();
        if state.requests.len() == MAX_RECORDED {
            state.requests.pop_front();
        }
        let (method, path) = (request.method.clone(), request.path.clone());
        state.requests.push_back(RequestRecord {
            method,
            path,
            action,
            kind,
            body: kept.into(),
        });
        (
            state.faults.next(kind),
            state.latency.saturating_add(penalty),
        )
    })
}

async fn stall(wait: Duration) {
    // Even a zero sleep waits for the timer's next millisecond.
    if !wait.is_zero() {
        sleep(wait.min(MAX_STALL)).await;
    }
}

fn echo(request: &Request) -> String {
    let quote = |(name, value): (_, &HeaderValue)| {
        format!("{name}: {}", String::from_utf8_lossy(value.as_bytes()))
    };
    let headers: Vec<_> = request.headers.iter().map(quote).collect();
    format!(
        "Invalid order payload; headers: {}; body: {}",
        headers.join(", "),
        request.body
    )
}

fn upgrade(site: &Arc<Site>, tasks: &Tasks, mut request: axum::http::Request<()>) -> Response {
    let options = yawc::Options::default().with_limits(MAX_FRAME, 2 * MAX_FRAME);
    let options = match site.venue {
        Venue::Nado => options.with_low_latency_compression(),
        _ => options.without_compression(),
    };
    let Ok((response, socket)) = yawc::WebSocket::upgrade_with_options(&mut request, options)
    else {
        return (StatusCode::BAD_REQUEST, "expected a WebSocket upgrade").into_response();
    };
    let site = site.clone();
    tasks.spawn(async move {
        if let Ok(Ok(socket)) = timeout(READ_TIMEOUT, socket).await {
            streams::serve(site, socket).await;
        }
    });
    response.map(Body::new)
}

fn encode(reply: Reply, gzip: bool) -> Response {
    let (kind, text) = match reply.payload {
        Payload::Json(body) => ("application/json", body.to_string()),
        Payload::Text(text) if text.starts_with(['{', '[']) => ("application/json", text),
        Payload::Text(text) if text.starts_with('<') => ("text/html", text),
        Payload::Text(text) => ("text/plain", text),
    };
    let response = Response::builder()
        .status(reply.status)
        .header(header::CONTENT_TYPE, kind);
    let response = reply
        .headers
        .into_iter()
        .fold(response, |response, (name, value)| {
            response.header(name, value)
        });
    let response = match (gzip && text.len() >= GZIP_FROM).then(|| compress(&text)) {
        Some(Ok(bytes)) => response
            .header(header::CONTENT_ENCODING, "gzip")
            .body(bytes.into()),
        _ => response.body(text.into()),
    };
    response.unwrap_or_else(|_| StatusCode::INTERNAL_SERVER_ERROR.into_response())
}

fn compress(text: &str) -> std::io::Result<Vec<u8>> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(text.as_bytes())?;
    encoder.finish()
}
