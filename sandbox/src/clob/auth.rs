//! L1 (a wallet signature, to get credentials) and L2 (an HMAC on every private call).

use alloy_primitives::{Address, U256, hex, keccak256};
use base64::Engine as _;
use base64::engine::general_purpose::URL_SAFE;
use serde_json::json;

use super::{Clob, error, uuid};
use crate::crypto::{self, hash_struct, word};
use crate::engine::Engine;
use crate::keys;
use crate::types::Venue;
use crate::wire::{Answer, Reply, Request};

/// No venue publishes this; one Polymarket user reports about a minute.
const MAX_SKEW_MS: u64 = 60_000;
const MAX_CREDENTIALS: usize = 10_000;

#[derive(Clone)]
pub struct Credentials {
    pub address: Address,
    pub key: String,
    pub secret: String,
    pub passphrase: String,
}

impl Credentials {
    pub fn registered() -> Option<Self> {
        Some(Self {
            address: crypto::address(keys::ADDRESS)?,
            key: keys::CLOB_API_KEY.into(),
            secret: keys::CLOB_API_SECRET.into(),
            passphrase: keys::CLOB_API_PASSPHRASE.into(),
        })
    }

    fn derived(address: Address, nonce: U256) -> Self {
        let seed = |part| format!("{part} {address} {nonce}");
        Self::registered()
            .filter(|known| known.address == address && nonce.is_zero())
            .unwrap_or_else(|| Self {
                address,
                key: uuid(&seed("key")),
                secret: URL_SAFE.encode(keccak256(seed("secret"))),
                passphrase: hex::encode(keccak256(seed("passphrase"))),
            })
    }
}

impl Clob {
    pub(super) fn create_key(&mut self, engine: &Engine, request: &Request) -> Answer {
        let credentials = self.level_one(engine, request)?;
        // Forkast has no derive route, so creating has to be repeatable.
        let taken = self.credentials.contains_key(&credentials.key) && self.venue != Venue::Forkast;
        if taken || self.credentials.len() >= MAX_CREDENTIALS {
            return Err(error(400, "Could not create api key"));
        }
        self.credentials
            .insert(credentials.key.clone(), credentials.clone());
        Ok(self.disclose(&credentials))
    }

    pub(super) fn derive_key(&self, engine: &Engine, request: &Request) -> Answer {
        let known = self.credentials.get(&self.level_one(engine, request)?.key);
        let missing = || {
            error(
                if self.is_polymarket() { 400 } else { 404 },
                "Could not derive api key!",
            )
        };
        known
            .map(|credentials| self.disclose(credentials))
            .ok_or_else(missing)
    }

    /// Checks the L2 headers.
    pub(super) fn caller(&self, engine: &Engine, request: &Request) -> Result<&Credentials, Reply> {
        let text = if self.is_polymarket() {
            "Unauthorized/Invalid api key"
        } else {
            "invalid_l2"
        };
        self.level_two(engine, request)
            .ok_or_else(|| error(401, text))
    }

    fn disclose(&self, credentials: &Credentials) -> Reply {
        let name = if self.venue == Venue::Forkast {
            "key"
        } else {
            "apiKey"
        };
        Reply::ok(
            json!({name: credentials.key, "secret": credentials.secret, "passphrase": credentials.passphrase}),
        )
    }

    fn header<'a>(&self, request: &'a Request, name: &str) -> Option<&'a str> {
        let prefix = if self.is_polymarket() {
            "poly"
        } else {
            self.venue.name()
        };
        request.header(&format!("{prefix}_{name}"))
    }

    fn level_one(&self, engine: &Engine, request: &Request) -> Result<Credentials, Reply> {
        self.attested(engine, request)
            .ok_or_else(|| error(401, "Invalid L1 Request headers"))
    }

    fn attested(&self, engine: &Engine, request: &Request) -> Option<Credentials> {
        let address = crypto::address(self.header(request, "address")?)?;
        let timestamp = self
            .header(request, "timestamp")
            .filter(|stamp| is_fresh(engine, stamp, 1000))?;
        let nonce = U256::from_str_radix(self.header(request, "nonce")?, 10).ok()?;
        let signature = crypto::unhex(self.header(request, "signature")?)?;
        let message = keccak256("This message attests that I control the given wallet");
        let contents = hash_struct(
            "ClobAuth(address address,string timestamp,uint256 nonce,string message)",
            &[
                address.into_word(),
                keccak256(timestamp),
                nonce.into(),
                message,
            ],
        );
        let signed_on = |chain: u64| {
            let domain = hash_struct(
                "EIP712Domain(string name,string version,uint256 chainId)",
                &[keccak256("ClobAuthDomain"), keccak256("1"), word(chain)],
            );
            crypto::recover(crypto::digest(domain, contents), &signature) == Some(address)
        };
        // Forkast traded on the test chain but took logins for either.
        let valid = signed_on(137) || self.venue == Venue::Forkast && signed_on(80002);
        valid.then(|| Credentials::derived(address, nonce))
    }

    fn level_two(&self, engine: &Engine, request: &Request) -> Option<&Credentials> {
        let credentials = self.credentials.get(self.header(request, "api_key")?)?;
        let kuest_page = self.venue == Venue::Kuest && self.page;
        let unit = if kuest_page { 1 } else { 1000 };
        let timestamp = self
            .header(request, "timestamp")
            .filter(|stamp| is_fresh(engine, stamp, unit))?;
        let signs_query = self.venue == Venue::Forkast && !request.query.is_empty();
        let query = if signs_query {
            format!("?{}", request.query)
        } else {
            String::new()
        };
        let message = format!(
            "{timestamp}{}{}{query}{}",
            request.method, request.path, request.body
        );
        let mac = crypto::hmac_sha256(&URL_SAFE.decode(&credentials.secret).ok()?, &message)?;
        let expected = if kuest_page {
            hex::encode(mac)
        } else {
            URL_SAFE.encode(mac)
        };
        let valid = self.header(request, "signature")? == expected
            && self.header(request, "passphrase")? == credentials.passphrase
            && crypto::address(self.header(request, "address")?)? == credentials.address;
        valid.then_some(credentials)
    }
}

fn is_fresh(engine: &Engine, timestamp: &str, millis_per_unit: i64) -> bool {
    let stamp = timestamp
        .parse::<i64>()
        .map(|stamp| stamp.saturating_mul(millis_per_unit));
    stamp.is_ok_and(|stamp| stamp.abs_diff(engine.now_ms) <= MAX_SKEW_MS)
}
