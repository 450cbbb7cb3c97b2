//! Who is calling, by a bearer token or a signature, and how often each client may call.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use alloy_primitives::hex;
use axum::http::StatusCode;
use axum::http::request::Parts;
use ordermux_core::clock::{Monotonic, monotonic, now_ms, whole_millis};
use ordermux_core::secret::hmac_sha256;
use parking_lot::Mutex;
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use super::fields::shown;
use super::problem::Failure;
use crate::config::{Client, Config};
use crate::engine::Refusal;
use crate::order::ClientName;
use crate::order::record::Receipt;

const SIGNATURE_HEADER: &str = "x-ordermux-signature";
const MAX_SIGNATURES_REMEMBERED: usize = 100_000;
const SECOND: Duration = Duration::from_secs(1);

/// Each is counted apart, so that a flood of orders cannot use up the room for stopping them.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Allowance {
    General,
    Stopping,
    /// Requests without credentials, at a door that the client may use.
    Public,
}

#[derive(Default)]
pub struct Authenticator {
    /// When each allowance will be whole again.
    refilled_at: Mutex<HashMap<(ClientName, Allowance), Monotonic>>,
    /// The newest signatures seen here, with their expiry. The engine has every replica's; this
    /// copy refuses a replay while the engine is out of reach.
    signatures: Mutex<HashMap<[u8; 32], i64>>,
}

impl Authenticator {
    /// Counts a request against the client's rate. A second's worth may come at once.
    pub fn check_rate(&self, client: &Client, allowance: Allowance) -> Result<(), Failure> {
        let rate = client.requests_per_second;
        let now = monotonic();
        let mut all = self.refilled_at.lock();
        let refilled_at = all.entry((client.name.clone(), allowance)).or_insert(now);
        let with_this_request = now.max(*refilled_at) + SECOND / rate;
        if with_this_request > now + SECOND {
            let detail = format!("this client may make {rate} requests a second");
            return Err(Failure::new(StatusCode::TOO_MANY_REQUESTS, detail));
        }
        *refilled_at = with_this_request;
        Ok(())
    }

    /// Checks a signed request, and returns the receipt that marks its signature as used.
    pub fn check_signature(
        &self,
        config: &Config,
        client: &Client,
        head: &Parts,
        body: &[u8],
    ) -> Result<Receipt, Failure> {
        let timestamp = header(head, "x-ordermux-timestamp");
        let expected = signature_of(client, timestamp, head, body).ok_or_else(wrong_signature)?;
        let given = hex::decode_to_array::<_, 32>(header(head, SIGNATURE_HEADER));
        if !given.is_ok_and(|given| is_same(&given, &expected)) {
            return Err(wrong_signature());
        }

        let window_ms = whole_millis(config.server.replay_window);
        let is_present = |time: &i64| time.abs_diff(now_ms()) <= window_ms.unsigned_abs();
        let Some(signed_at) = timestamp.parse().ok().filter(is_present) else {
            let detail = format!(
                "X-Ordermux-Timestamp must be the present in Unix milliseconds, {}, and is {}",
                now_ms(),
                shown(timestamp)
            );
            return Err(Failure::unauthorized(detail));
        };

        let expires_at = signed_at + 2 * window_ms;
        if !self.remember(expected, expires_at) {
            return Err(Refusal::SignatureUsed.into());
        }
        let digest = hex::encode(Sha256::digest(expected));
        Ok(Receipt {
            name: format!("{}{digest}", Receipt::SIGNATURE),
            digest: String::new(),
            expires_at,
        })
    }

    /// Returns whether the signature is new.
    fn remember(&self, signature: [u8; 32], expires_at: i64) -> bool {
        let mut seen = self.signatures.lock();
        if seen.len() >= MAX_SIGNATURES_REMEMBERED {
            let mut expiries: Vec<i64> = seen.values().copied().collect();
            let (_, median, _) = expiries.select_nth_unstable(MAX_SIGNATURES_REMEMBERED / 2);
            seen.retain(|_, expiry| expiry > median);
        }
        seen.insert(signature, expires_at).is_none()
    }
}

pub fn is_signed(head: &Parts) -> bool {
    head.headers.contains_key(SIGNATURE_HEADER)
}

/// The client that a signed request claims to be from.
pub fn claimed_signer(config: &Config, head: &Parts) -> Result<Arc<Client>, Failure> {
    match config.clients.get(header(head, "x-ordermux-client")) {
        Some(client) if client.hmac_secret.is_some() => Ok(client.clone()),
        _ => Err(wrong_signature()),
    }
}

/// The client whose token the request carries.
pub fn bearer(config: &Config, head: &Parts) -> Result<Arc<Client>, Failure> {
    let token = match header(head, "authorization").split_once(' ') {
        Some((scheme, token)) if scheme.eq_ignore_ascii_case("bearer") => token.trim(),
        _ => {
            let detail = "send `Authorization: Bearer <token>`, or sign the request";
            return Err(Failure::unauthorized(detail));
        }
    };
    let digest: [u8; 32] = Sha256::digest(token).into();
    // Every client is compared, so that the time taken does not tell which one matched.
    let mut found = None;
    for client in config.clients.values() {
        if let Some(known) = &client.token_digest
            && is_same(known, &digest)
        {
            found = Some(client.clone());
        }
    }
    found.ok_or_else(|| Failure::unauthorized("the token is not one of a configured client"))
}

/// Empty if it is absent or is not text.
fn header<'a>(head: &'a Parts, name: &str) -> &'a str {
    let text = head.headers.get(name).and_then(|value| value.to_str().ok());
    text.unwrap_or_default()
}

fn signature_of(client: &Client, timestamp: &str, head: &Parts, body: &[u8]) -> Option<[u8; 32]> {
    let key = client.hmac_secret.as_ref()?.expose().as_bytes();
    let target = head.uri.path_and_query();
    let target = target.map_or("", |target| target.as_str());
    let preamble = format!("{timestamp}\n{}\n{target}\n", head.method);
    Some(hmac_sha256(key, &[preamble.as_bytes(), body]))
}

/// Compares in constant time.
fn is_same(one: &[u8; 32], other: &[u8; 32]) -> bool {
    one.ct_eq(other).into()
}

fn wrong_signature() -> Failure {
    Failure::unauthorized("the client or the signature is wrong")
}
