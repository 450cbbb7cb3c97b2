//! HTTP to a venue. It never retries or follows a redirect, bounds every wait and body, and tells
//! "nothing left" apart from "no answer".

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::{HeaderMap, HeaderName, HeaderValue, Method, header};
use serde_json::Value;
use tower::limit::ConcurrencyLimit;
use tower::timeout::Timeout;
use tower::util::BoxCloneSyncService;
use tower::{BoxError, Service, ServiceBuilder, ServiceExt};

use crate::budget::Permit;
use crate::json::{self, Fields};
use crate::{Code, Cost, Gate, Lane, Outcome, Problem, secret};

const MAX_REPLY_BYTES: usize = 16 << 20;
const MAX_CONCURRENT_REQUESTS: usize = 256;
const MAX_WAIT_FOR_A_CONNECTION: Duration = Duration::from_secs(1);
/// Below the usual edge servers' limits, so that we hang up first and never write into a closing socket.
const IDLE_CONNECTION_LIFE: Duration = Duration::from_secs(50);
const PING_EVERY: Duration = Duration::from_secs(5);
const DEFAULT_PAUSE: Duration = Duration::from_secs(1);
const LONGEST_PAUSE_SECONDS: i64 = 600;

pub struct Call {
    pub method: Method,
    pub url: String,
    pub headers: HeaderMap,
    pub body: Bytes,
}

impl Call {
    pub fn new(method: Method, url: String, body: impl Into<Bytes>) -> Self {
        Self {
            method,
            url,
            headers: HeaderMap::new(),
            body: body.into(),
        }
    }

    pub fn get(url: String) -> Self {
        Self::new(Method::GET, url, Bytes::new())
    }

    /// Adds a header. Its value is marked sensitive unless it is `public`.
    pub fn header(&mut self, name: &HeaderName, value: &str, public: bool) {
        let value = if public {
            HeaderValue::from_str(value).ok()
        } else {
            secret::sensitive_header(value)
        };
        self.headers
            .extend(value.map(|value| (name.clone(), value)));
    }
}

#[derive(Clone, Debug, Default)]
pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    pub body: Bytes,
}

impl Reply {
    pub fn new(status: u16, body: impl Into<Bytes>) -> Self {
        Self {
            status,
            headers: HeaderMap::new(),
            body: body.into(),
        }
    }

    pub fn is_success(&self) -> bool {
        (200..300).contains(&self.status)
    }

    pub fn json(&self) -> Value {
        json::parse(&self.body)
    }

    pub fn text(&self) -> std::borrow::Cow<'_, str> {
        String::from_utf8_lossy(&self.body)
    }

    /// The `Date` header in Unix milliseconds.
    pub fn date_ms(&self) -> Option<i64> {
        http_date_ms(self.headers.get(header::DATE)?.to_str().ok()?)
    }

    /// Why a read failed, by its HTTP status.
    pub fn failure(&self) -> Problem {
        let code = match self.status {
            401 => Code::VenueAuth,
            403 | 451 => Code::VenueBlocked,
            429 => Code::RateLimited,
            _ => Code::VenueUnavailable,
        };
        Problem::from_venue(code, &self.status.to_string(), &self.text())
    }

    /// How long the venue wants to be left alone, if it says so.
    fn pause(&self) -> Option<Duration> {
        if !matches!(self.status, 425 | 429 | 503) {
            return None;
        }
        let header = self
            .headers
            .get(header::RETRY_AFTER)
            .and_then(|value| value.to_str().ok());
        let until = |date| {
            Some((http_date_ms(date)? - self.date_ms().unwrap_or_else(crate::clock::now_ms)) / 1000)
        };
        let body = self.json();
        // Post-only orders still pass in this mode.
        if body.text(&["code"]) == "post_only_mode" {
            return None;
        }
        let seconds = header.and_then(|text| text.trim().parse().ok().or_else(|| until(text)));
        match seconds.or_else(|| body.integer(&["retry_after_seconds"])) {
            Some(seconds) => Some(Duration::from_secs(
                seconds.clamp(0, LONGEST_PAUSE_SECONDS).unsigned_abs(),
            )),
            None => (self.status != 503).then_some(DEFAULT_PAUSE),
        }
    }
}

fn http_date_ms(text: &str) -> Option<i64> {
    jiff::fmt::rfc2822::DateTimeParser::new()
        .parse_timestamp(text)
        .ok()
        .map(|time| time.as_millisecond())
}

pub enum Failure {
    /// No byte of the request was written.
    NotSent(String),
    NoAnswer(String),
}

impl Failure {
    pub fn outcome(&self) -> Outcome {
        match self {
            Self::NotSent(_) => Outcome::NotSent(self.problem()),
            Self::NoAnswer(why) => {
                let message = why.clone();
                Outcome::Unknown {
                    problem: Problem::new(Code::NoAnswer, message),
                    unconfirmed_venue_id: None,
                    was_answered: false,
                }
            }
        }
    }

    pub fn problem(&self) -> Problem {
        let (Self::NotSent(why) | Self::NoAnswer(why)) = self;
        Problem::new(Code::VenueUnavailable, why.clone())
    }
}

type Stack = ConcurrencyLimit<Timeout<BoxCloneSyncService<Call, Reply, BoxError>>>;

pub struct Transport {
    account: String,
    gate: Arc<dyn Gate>,
    timeout: Duration,
    // One stack a lane, so that stalled orders cannot use up the room for cancels.
    cancels: Stack,
    confirmations: Stack,
    orders: Stack,
    background: Stack,
}

impl Transport {
    pub fn new(
        account: String,
        gate: Arc<dyn Gate>,
        timeout: Duration,
        secure: bool,
    ) -> Result<Self, String> {
        let mut tls = crate::tls::client(secure)?;
        tls.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
        let client = || {
            reqwest::Client::builder()
                .tls_backend_preconfigured(tls.clone())
                .user_agent(concat!("ordermux/", env!("CARGO_PKG_VERSION")))
                .redirect(reqwest::redirect::Policy::none())
                .retry(reqwest::retry::never())
                .no_proxy()
                .tcp_nodelay(true)
                // Shorter than the whole, so that a connection never made is known to be one.
                .connect_timeout(timeout * 3 / 4)
                .pool_idle_timeout(IDLE_CONNECTION_LIFE)
                .http2_keep_alive_interval(PING_EVERY)
                .http2_keep_alive_timeout(PING_EVERY)
                .http2_keep_alive_while_idle(true)
                .build()
                .map_err(|error| error.to_string())
        };
        // Over HTTP/2 a client has one connection, which stalled orders could fill.
        let (urgent, ordinary) = (client()?, client()?);
        let stack = |client: &reqwest::Client| {
            let client = client.clone();
            ServiceBuilder::new()
                // Outside the timeout: waiting for room is not waiting for an answer.
                .concurrency_limit(MAX_CONCURRENT_REQUESTS)
                .timeout(timeout)
                .service(BoxCloneSyncService::new(tower::service_fn(move |call| {
                    exchange(client.clone(), call)
                })))
        };
        Ok(Self {
            account,
            gate,
            timeout,
            cancels: stack(&urgent),
            confirmations: stack(&urgent),
            orders: stack(&ordinary),
            background: stack(&ordinary),
        })
    }

    pub fn account(&self) -> &str {
        &self.account
    }

    pub fn slot(&self) -> u64 {
        self.gate.slot()
    }

    pub async fn admit(&self, lane: Lane, cost: &Cost, weights: &[u32]) -> Result<Permit, Problem> {
        self.gate.admit(&self.account, lane, cost, weights).await
    }

    /// For a venue that asks for quiet in the body of a 200.
    pub fn pause(&self, lane: Lane) {
        self.gate.pause(&self.account, lane, DEFAULT_PAUSE);
    }

    /// Waits for budget, and only then builds the call, so that its timestamp is fresh.
    pub async fn fetch(
        &self,
        lane: Lane,
        cost: &Cost,
        weight: u32,
        build: impl FnOnce() -> Call,
    ) -> Result<Reply, Problem> {
        let permit = self.admit(lane, cost, &[weight]).await?;
        permit
            .settle(self.send(lane, build()).await)
            .map_err(|failure| failure.problem())
    }

    /// Sends a call whose budget the caller already holds.
    pub async fn send(&self, lane: Lane, call: Call) -> Result<Reply, Failure> {
        let mut stack = match lane {
            Lane::Cancel => self.cancels.clone(),
            Lane::Order => self.orders.clone(),
            Lane::Confirm => self.confirmations.clone(),
            Lane::Background | Lane::Settlement => self.background.clone(),
        };
        if !matches!(
            tokio::time::timeout(MAX_WAIT_FOR_A_CONNECTION, stack.ready()).await,
            Ok(Ok(_))
        ) {
            return Err(Failure::NotSent(
                "too many requests to the venue are unanswered".to_owned(),
            ));
        }
        let reply = stack
            .call(call)
            .await
            .map_err(|error| self.classify(&error))?;
        if let Some(duration) = reply.pause() {
            // Cancels keep working through maintenance; only their own 429 holds them back.
            let lane = if reply.status == 429 {
                lane
            } else {
                Lane::Order
            };
            self.gate.pause(&self.account, lane, duration);
        }
        Ok(reply)
    }

    fn classify(&self, error: &BoxError) -> Failure {
        if error.is::<tower::timeout::error::Elapsed>() {
            return Failure::NoAnswer(format!(
                "the venue did not answer within {} ms",
                self.timeout.as_millis()
            ));
        }
        // The innermost cause names the fault without the URL.
        let outermost: &dyn std::error::Error = error.as_ref();
        let cause = std::iter::successors(Some(outermost), |error| error.source()).last();
        let cause = secret::redact(&cause.map(ToString::to_string).unwrap_or_default());
        match error.downcast_ref::<reqwest::Error>() {
            Some(error) if error.is_connect() || error.is_builder() => {
                Failure::NotSent(format!("cannot connect to the venue: {cause}"))
            }
            _ => Failure::NoAnswer(format!("the venue's answer was lost: {cause}")),
        }
    }
}

async fn exchange(client: reqwest::Client, call: Call) -> Result<Reply, BoxError> {
    let Call {
        method,
        url,
        mut headers,
        body,
    } = call;
    let sensitive: Vec<HeaderValue> = headers
        .values()
        .filter(|value| value.is_sensitive())
        .cloned()
        .collect();
    headers.insert(
        header::CONTENT_TYPE,
        HeaderValue::from_static("application/json"),
    );
    let mut response = client
        .request(method, url)
        .headers(headers)
        .body(body)
        .send()
        .await?;
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await? {
        if body.len() + chunk.len() > MAX_REPLY_BYTES {
            return Err("the reply is too large".into());
        }
        body.extend_from_slice(&chunk);
    }
    let (status, headers) = (
        response.status().as_u16(),
        std::mem::take(response.headers_mut()),
    );
    Ok(Reply {
        status,
        headers,
        body: without_echoes(body, &sensitive),
    })
}

/// An error page may quote this request's signature, which is no standing secret and so is not
/// known to `secret::redact`.
fn without_echoes(body: Vec<u8>, sensitive: &[HeaderValue]) -> Bytes {
    let mut text = match String::from_utf8(body) {
        Ok(text) => text,
        Err(error) => String::from_utf8_lossy(error.as_bytes()).into_owned(),
    };
    for value in sensitive
        .iter()
        .filter_map(|value| value.to_str().ok())
        .filter(|value| value.len() >= 32)
    {
        if text.contains(value) {
            text = text.replace(value, secret::REDACTED);
        }
    }
    text.into()
}
