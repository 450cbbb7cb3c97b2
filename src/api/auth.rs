//! Who is calling: a bearer token or a signed request, a scope, a request rate and a bounded body.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use alloy_primitives::hex;
use axum::body::Body;
use axum::extract::{FromRequest, Request};
use axum::http::request::Parts;
use axum::http::{StatusCode, header};
use bytes::Bytes;
use futures_util::StreamExt;
use ordermux_core::clock::now_ms;
use ordermux_core::secret::hmac_sha256;
use parking_lot::Mutex;
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use super::problem::Failure;
use crate::app::App;
use crate::config::{Client, Config, Scope};
use crate::journal::Survives;

const MAX_BODY_BYTES: usize = 2 << 20;
const MAX_SIGNATURES_REMEMBERED: usize = 100_000;

pub const READ: u8 = Scope::Read as u8;
pub const TRADE: u8 = Scope::Trade as u8;
pub const ADMIN: u8 = Scope::Admin as u8;

#[derive(Default)]
pub struct Doorkeeper {
    /// When each client's allowance is next whole, for its cancels and for the rest.
    busy_until: Mutex<HashMap<(String, bool), Instant>>,
    /// With their expiry. The journal has them all; this copy of the newest is for when it is down.
    signatures: Mutex<HashMap<[u8; 32], i64>>,
}

impl Doorkeeper {
    /// A second's worth of requests may come at once.
    fn allows(&self, client: &Client, stops_orders: bool) -> bool {
        let (now, second) = (Instant::now(), Duration::from_secs(1));
        let mut all = self.busy_until.lock();
        let until = all
            .entry((client.name.clone(), stops_orders))
            .or_insert(now);
        let next = now.max(*until) + second / client.requests_per_second;
        *until = if next <= now + second { next } else { *until };
        *until == next
    }

    fn is_new(&self, signature: [u8; 32], expires_at: i64) -> bool {
        let mut seen = self.signatures.lock();
        if seen.len() >= MAX_SIGNATURES_REMEMBERED {
            let mut expiries: Vec<i64> = seen.values().copied().collect();
            let (_, median, _) = expiries.select_nth_unstable(MAX_SIGNATURES_REMEMBERED / 2);
            seen.retain(|_, expiry| expiry > median);
        }
        seen.insert(signature, expires_at).is_none()
    }
}

/// A request from a client that has at least this scope.
pub struct Caller<const SCOPE: u8> {
    pub app: Arc<App>,
    pub client: Arc<Client>,
    pub head: Parts,
    pub body: Bytes,
}

fn unauthorized(detail: &str) -> Failure {
    Failure::new(StatusCode::UNAUTHORIZED, detail)
}

fn header<'a>(head: &'a Parts, name: &str) -> &'a str {
    head.headers
        .get(name)
        .and_then(|value| value.to_str().ok())
        .unwrap_or_default()
}

impl<const SCOPE: u8> FromRequest<Arc<App>> for Caller<SCOPE> {
    type Rejection = Failure;

    async fn from_request(request: Request, app: &Arc<App>) -> Result<Self, Failure> {
        let ((head, body), config) = (request.into_parts(), app.config.load_full());
        let signed = head.headers.contains_key("x-ordermux-signature");
        let (client, body) = if signed {
            let client = config
                .clients
                .get(header(&head, "x-ordermux-client"))
                .filter(|client| client.hmac_secret.is_some());
            let client =
                client.ok_or_else(|| unauthorized("the client or the signature is wrong"))?;
            let body = read_body(&head, body, client).await?;
            check_signature(app, &config, client, &head, &body).await?;
            (client, Ok(body))
        } else {
            (bearer(&config, &head)?, Err(body))
        };
        tracing::Span::current().record("client", client.name.as_str());
        if (client.scope as u8) < SCOPE {
            let needed = if SCOPE == ADMIN { "admin" } else { "trade" };
            return Err(Failure::new(
                StatusCode::FORBIDDEN,
                format!("this needs the {needed} scope"),
            ));
        }
        // A flood of orders must not use up the room for stopping them.
        let stops_orders = ["/cancel", "/cancel-all", "/dead-man", "/halts"]
            .iter()
            .any(|end| head.uri.path().ends_with(end));
        if !app.doorkeeper.allows(client, stops_orders) {
            let detail = format!(
                "this client may make {} requests a second",
                client.requests_per_second
            );
            return Err(Failure::new(StatusCode::TOO_MANY_REQUESTS, detail));
        }
        let body = match body {
            Ok(body) => body,
            Err(unread) => read_body(&head, unread, client).await?,
        };
        if let Some(query) = head.uri.query().filter(|_| !head.method.is_safe()) {
            let route = head.extensions.get::<axum::extract::MatchedPath>();
            super::query::check(route.map_or("", |route| route.as_str()), query)?;
        }
        Ok(Self {
            app: app.clone(),
            client: client.clone(),
            head,
            body,
        })
    }
}

fn bearer<'a>(config: &'a Config, head: &Parts) -> Result<&'a Arc<Client>, Failure> {
    let token = header(head, "authorization")
        .split_once(' ')
        .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"));
    let (_, token) = token
        .ok_or_else(|| unauthorized("send `Authorization: Bearer <token>`, or sign the request"))?;
    let digest: [u8; 32] = Sha256::digest(token.trim()).into();
    // Every client is compared, in constant time, whichever matches.
    let is_it = |client: &Arc<Client>| {
        client
            .token_digest
            .is_some_and(|known| known.ct_eq(&digest).into())
    };
    let found =
        config.clients.values().fold(
            None,
            |found, client| if is_it(client) { Some(client) } else { found },
        );
    found.ok_or_else(|| unauthorized("the token is not one of a configured client"))
}

async fn check_signature(
    app: &App,
    config: &Config,
    client: &Client,
    head: &Parts,
    body: &[u8],
) -> Result<(), Failure> {
    let (time, target) = (
        header(head, "x-ordermux-timestamp"),
        head.uri
            .path_and_query()
            .map_or("", |target| target.as_str()),
    );
    let text = format!("{time}\n{}\n{target}\n", head.method);
    let expected = client
        .hmac_secret
        .as_ref()
        .map(|secret| hmac_sha256(secret.expose().as_bytes(), &[text.as_bytes(), body]));
    let given = hex::decode_to_array::<_, 32>(header(head, "x-ordermux-signature")).ok();
    let (signature, _) = (expected
        .zip(given)
        .filter(|(expected, given)| expected.ct_eq(given).into()))
    .ok_or_else(|| unauthorized("the client or the signature is wrong"))?;
    let window = i64::try_from(config.server.replay_window.as_millis()).unwrap_or_default();
    let time = time
        .parse::<i64>()
        .ok()
        .filter(|time| time.abs_diff(now_ms()) <= window.unsigned_abs());
    let time = time.ok_or_else(|| {
        unauthorized("X-Ordermux-Timestamp must be the present, in Unix milliseconds")
    })?;
    let (name, expires_at) = (
        format!("signature {}", hex::encode(Sha256::digest(signature))),
        time + 2 * window,
    );
    let survives = if head.method.is_safe() {
        Survives::AnyCrash
    } else {
        Survives::PowerLoss
    };
    let filed = app
        .journal
        .write_aside(survives, move |tx| tx.receipt(&name, "", expires_at));
    // With the journal down no order can be placed, and cancels must still get through.
    let is_new = app.doorkeeper.is_new(signature, expires_at);
    match filed.await {
        Ok(None) if is_new => Ok(()),
        Err(_) if is_new && app.journal.trouble().is_some() => Ok(()),
        _ => Err(unauthorized(
            "this signature has been used; sign a repeat with a new timestamp",
        )),
    }
}

async fn read_body(head: &Parts, body: Body, client: &Client) -> Result<Bytes, Failure> {
    let too_large = || {
        Failure::new(
            StatusCode::PAYLOAD_TOO_LARGE,
            "the body is larger than 2 MiB",
        )
    };
    let declared = header(head, header::CONTENT_LENGTH.as_str())
        .parse::<usize>()
        .unwrap_or(0);
    let read = async {
        let (mut chunks, mut all, mut seen) = (
            body.into_data_stream(),
            Vec::with_capacity(declared.min(1 << 16)),
            0,
        );
        while let Some(chunk) = chunks.next().await {
            let chunk = chunk.map_err(|_| Failure::bad("the body was cut off"))?;
            seen += chunk.len();
            // A little more is read and dropped, since hanging up on a caller that is still writing hides the answer.
            match seen / (MAX_BODY_BYTES + 1) {
                0 => all.extend_from_slice(&chunk),
                1..4 => {}
                _ => break,
            }
        }
        if seen > MAX_BODY_BYTES {
            Err(too_large())
        } else {
            Ok(all.into())
        }
    };
    if declared > 4 * MAX_BODY_BYTES {
        return Err(too_large());
    }
    let late = || {
        Failure::new(
            StatusCode::REQUEST_TIMEOUT,
            format!(
                "the body took more than {} ms",
                client.body_timeout.as_millis()
            ),
        )
    };
    tokio::time::timeout(client.body_timeout, read)
        .await
        .unwrap_or_else(|_| {
            Err(if declared > MAX_BODY_BYTES {
                too_large()
            } else {
                late()
            })
        })
}
