//! API credentials: deriving them with the wallet (L1), and signing requests with them (L2).

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use alloy_primitives::{Address, B256, U256, hex};
use alloy_sol_types::{Eip712Domain, SolStruct, sol};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE;
use http::{HeaderName, Method};
use ordermux_core::clock::monotonic;
use ordermux_core::secret::hmac_sha256;
use ordermux_core::transport::{Call, Reply};
use ordermux_core::{Code, Cost, Lane, Problem};
use parking_lot::Mutex;

use crate::client::Clob;
use crate::credentials::Credentials;
use crate::dialect::MacEncoding;

/// They outlive their adapter, so that after a reload no cancel waits for the signer.
static DERIVED: Mutex<BTreeMap<String, Arc<Credentials>>> = Mutex::new(BTreeMap::new());

sol! {
    struct ClobAuth {
        address address;
        string timestamp;
        uint256 nonce;
        string message;
    }
}

impl Clob {
    pub(crate) fn credentials(&self) -> Result<Arc<Credentials>, Problem> {
        let lacking = || {
            Problem::new(
                Code::VenueAuth,
                "the API credentials have not been derived yet",
            )
        };
        self.credentials.read().clone().ok_or_else(lacking)
    }

    /// The wallet's proof that it controls its address at this time.
    pub async fn wallet_proof(&self, seconds: i64, lane: Lane) -> Result<String, Problem> {
        let key = &self.account.key;
        let nonce = U256::from(self.account.api_key_nonce);
        let digest = self.proof_digest(key.address(), &seconds.to_string(), nonce);
        Ok(hex::encode_prefixed(key.sign(&digest, lane).await?))
    }

    pub(crate) fn proof_digest(&self, address: Address, timestamp: &str, nonce: U256) -> B256 {
        let chain = Some(U256::from(self.dialect.exchange.chain_id));
        let domain = Eip712Domain::new(
            Some("ClobAuthDomain".into()),
            Some("1".into()),
            chain,
            None,
            None,
        );
        let proof = ClobAuth {
            address,
            timestamp: timestamp.to_owned(),
            nonce,
            message: "This message attests that I control the given wallet".to_owned(),
        };
        proof.eip712_signing_hash(&domain)
    }

    pub(crate) async fn derive_credentials(&self, lane: Lane) -> Result<(), Problem> {
        let earlier = self.earlier_credentials();
        if let Some(earlier) = earlier.filter(|own| !own.were_refused.load(Relaxed)) {
            *self.credentials.write() = Some(earlier);
            return Ok(());
        }
        let routes = [
            (Method::GET, "/auth/derive-api-key"),
            (Method::POST, "/auth/api-key"),
        ];
        let mut problem = Problem::unreadable("API credentials");
        for (method, path) in routes
            .into_iter()
            .skip(usize::from(!self.dialect.routes.full))
        {
            let seconds = self.clock.now_ms() / 1000;
            let proof = match self.wallet_proof(seconds, lane).await {
                Ok(proof) => proof,
                Err(problem) => {
                    let earlier = self.earlier_credentials().ok_or(problem)?;
                    *self.credentials.write() = Some(earlier);
                    return Ok(());
                }
            };
            let reply = self
                .transport
                .fetch(lane, &self.costs.other, 1, || {
                    self.wallet_call(method.clone(), path, seconds, &proof)
                })
                .await?;
            if !reply.is_success() {
                problem = reply.failure();
            } else if let Some(credentials) = Credentials::from_reply(&reply) {
                let credentials = Arc::new(credentials);
                DERIVED
                    .lock()
                    .insert(self.credentials_name(), credentials.clone());
                *self.credentials.write() = Some(credentials);
                return Ok(());
            }
        }
        Err(problem)
    }

    fn credentials_name(&self) -> String {
        let account = &self.account;
        format!(
            "{} {} {}",
            self.base, account.key_text, account.api_key_nonce
        )
    }

    fn earlier_credentials(&self) -> Option<Arc<Credentials>> {
        DERIVED.lock().get(&self.credentials_name()).cloned()
    }

    fn wallet_call(&self, method: Method, path: &str, seconds: i64, proof: &str) -> Call {
        let names = &self.header_names;
        let mut call = Call::new(method, format!("{}{path}", self.base), "");
        call.header(&names.address, &self.account.key_text, true);
        call.header(&names.timestamp, &seconds.to_string(), true);
        call.header(&names.nonce, &self.account.api_key_nonce.to_string(), true);
        call.header(&names.signature, proof, false);
        call.header(
            &HeaderName::from_static("x-chain-id"),
            &self.dialect.exchange.chain_id.to_string(),
            true,
        );
        call
    }

    /// The request's signature, with the timestamp as it stands in the header.
    pub fn request_mac(
        &self,
        timestamp: &str,
        method: &str,
        target: &str,
        body: &str,
    ) -> Result<String, Problem> {
        let wire = &self.dialect.wire;
        let path = target
            .split_once('?')
            .filter(|_| !wire.signs_query)
            .map_or(target, |(path, _)| path);
        let mac = hmac_sha256(
            &self.credentials()?.mac_key,
            &[timestamp, method, path, body].map(str::as_bytes),
        );
        Ok(match wire.mac_encoding {
            MacEncoding::Base64Url => URL_SAFE.encode(mac),
            MacEncoding::Hex => hex::encode(mac),
        })
    }

    pub(crate) fn signed_call(
        &self,
        method: Method,
        target: &str,
        body: String,
    ) -> Result<Call, Problem> {
        let (names, credentials, now) =
            (&self.header_names, self.credentials()?, self.clock.now_ms());
        let timestamp = if self.dialect.wire.millisecond_header {
            now
        } else {
            now / 1000
        }
        .to_string();
        let mac = self.request_mac(&timestamp, method.as_str(), target, &body)?;
        let mut call = Call::new(method, format!("{}{target}", self.base), body);
        call.header(&names.address, &self.account.key_text, true);
        call.header(&names.timestamp, &timestamp, true);
        call.header(&names.api_key, credentials.key.expose(), false);
        call.header(&names.passphrase, credentials.passphrase.expose(), false);
        call.header(&names.signature, &mac, false);
        Ok(call)
    }

    /// A signed request whose budget the caller already holds.
    pub(crate) async fn send(
        &self,
        lane: Lane,
        method: Method,
        target: &str,
        body: String,
    ) -> Result<Reply, Problem> {
        let call = self.signed_call(method, target, body)?;
        let reply = self
            .transport
            .send(lane, call)
            .await
            .map_err(|failure| failure.problem())?;
        self.heed(&reply);
        Ok(reply)
    }

    pub(crate) async fn request(
        &self,
        lane: Lane,
        cost: &Cost,
        method: Method,
        target: &str,
        body: String,
    ) -> Result<Reply, Problem> {
        let call = || self.signed_call(method.clone(), target, body.clone());
        let reply = self.transport.try_fetch(lane, cost, 1, call).await?;
        self.heed(&reply);
        Ok(reply)
    }

    /// Notes what any reply says of the venue's state.
    pub(crate) fn heed(&self, reply: &Reply) {
        let is_refusal = reply.status == 401;
        if (is_refusal || reply.is_success())
            && let Ok(credentials) = self.credentials()
        {
            credentials.were_refused.store(is_refusal, Relaxed);
        }
        match reply.status {
            // The clocks may have drifted apart.
            401 => self.clock.distrust(),
            425 | 503 => self.memory.lock().unhealthy_at = monotonic(),
            _ => {}
        }
    }
}
