//! A bot for Polymarket's and Kuest's doors, written from the venues' pages.

use alloy_primitives::{Address, B256, U256, address, hex};
use alloy_sol_types::{Eip712Domain, SolStruct, eip712_domain, sol};
use base64::Engine as _;
use base64::engine::general_purpose::URL_SAFE;
use ordermux_core::clock::now_ms;
use ordermux_core::secret::{Secret, hmac_sha256};
use ordermux_core::wallet::LocalKey;
use reqwest::RequestBuilder;

use super::*;

sol! {
    struct ClobAuth { address address; string timestamp; uint256 nonce; string message; }
    struct Order {
        uint256 salt; address maker; address signer; uint256 tokenId; uint256 makerAmount;
        uint256 takerAmount; uint8 side; uint8 signatureType; uint256 timestamp; bytes32 metadata;
        bytes32 builder;
    }
}

pub struct ClobBot {
    pub venue: Venue,
    pub url: String,
    pub credentials: Value,
    /// Seconds that its clock is ahead.
    pub skew: i64,
    wallet: LocalKey,
    http: reqwest::Client,
}

impl ClobBot {
    /// It has no credentials yet.
    pub fn new(proxy: &Proxy, venue: Venue, key: &str) -> Self {
        Self {
            venue,
            url: door_url(proxy, venue),
            credentials: Value::Null,
            skew: 0,
            wallet: LocalKey::new(&Secret::new(key)).unwrap(),
            http: http(),
        }
    }

    pub async fn connect(proxy: &Proxy, venue: Venue, key: &str) -> Self {
        let mut bot = Self::new(proxy, venue, key);
        bot.credentials = bot.derive(bot.wallet.address()).await.ok();
        bot
    }

    fn now(&self) -> String {
        (now_ms() / 1000 + self.skew).to_string()
    }

    fn request(&self, method: &str, target: &str, headers: &[(&str, &str)]) -> RequestBuilder {
        let prefix = match self.venue {
            Venue::Kuest => "KUEST",
            _ => "POLY",
        };
        let url = format!("{}{target}", self.url);
        let mut request = self.http.request(method.parse().unwrap(), url);
        for (name, value) in headers {
            request = request.header(format!("{prefix}_{name}"), *value);
        }
        request
    }

    /// Asks for the credentials of `address`, with a proof by its own key.
    pub async fn derive(&self, address: Address) -> Reply {
        let proof = ClobAuth {
            address,
            timestamp: self.now(),
            nonce: U256::ZERO,
            message: "This message attests that I control the given wallet".to_owned(),
        };
        let domain = eip712_domain! { name: "ClobAuthDomain", version: "1", chain_id: 137, };
        let signature = hex::encode_prefixed(self.wallet.sign(&proof.eip712_signing_hash(&domain)));
        let address = address.to_string();
        let headers = [
            ("ADDRESS", address.as_str()),
            ("TIMESTAMP", &proof.timestamp),
            ("NONCE", "0"),
            ("SIGNATURE", &signature),
        ];
        let request = self.request("GET", "/auth/derive-api-key", &headers);
        Reply::of(request).await.unwrap()
    }

    /// Signs `signed_path` and `body`.
    pub fn signed(
        &self,
        method: &str,
        target: &str,
        signed_path: &str,
        body: &str,
    ) -> RequestBuilder {
        let timestamp = self.now();
        let key = URL_SAFE.decode(self.credentials.text(&["secret"])).unwrap();
        let parts = [&timestamp, method, signed_path, body].map(str::as_bytes);
        let signature = URL_SAFE.encode(hmac_sha256(&key, &parts));
        let address = self.wallet.address().to_string();
        let headers = [
            ("ADDRESS", address.as_str()),
            ("TIMESTAMP", &timestamp),
            ("API_KEY", self.credentials.text(&["apiKey"])),
            ("PASSPHRASE", self.credentials.text(&["passphrase"])),
            ("SIGNATURE", &signature),
        ];
        self.request(method, target, &headers).body(body.to_owned())
    }

    pub async fn call(&self, method: &str, target: &str, body: impl ToString) -> Reply {
        let path = target.split('?').next().unwrap();
        let request = self.signed(method, target, path, &body.to_string());
        Reply::of(request).await.unwrap()
    }

    pub async fn get(&self, target: &str) -> Reply {
        self.call("GET", target, "").await
    }

    pub async fn post(&self, entry: &Value) -> Reply {
        self.call("POST", "/order", entry).await
    }

    /// Places a buy that rests, and returns its id.
    pub async fn place(&self) -> String {
        let placed = self.post(&self.resting()).await.ok();
        placed.text(&["orderID"]).to_owned()
    }

    pub async fn open_orders(&self) -> Value {
        self.get("/data/orders").await.ok()["data"].take()
    }

    /// Waits until a lookup, which must never fail, has this status in any letter case.
    pub async fn sees(&self, id: &str, status: &str) {
        until(status, async || {
            let order = self.get(&format!("/data/order/{id}")).await.ok();
            order.text(&["status"]).eq_ignore_ascii_case(status)
        })
        .await;
    }

    /// A buy of 20 at 0.30.
    pub fn resting(&self) -> Value {
        self.buy(market(self.venue), 6_000_000, 20_000_000, B256::ZERO)
    }

    /// Its `digest` is beside the order, where a door does not read it.
    pub fn buy(&self, token: &str, dollars: u64, shares: u64, builder: B256) -> Value {
        let salt = fastrand::u32(..);
        let order = Order {
            salt: U256::from(salt),
            maker: self.wallet.address(),
            signer: self.wallet.address(),
            tokenId: token.parse().unwrap(),
            makerAmount: U256::from(dollars),
            takerAmount: U256::from(shares),
            side: 0,
            signatureType: 0,
            timestamp: U256::from(now_ms()),
            metadata: B256::ZERO,
            builder,
        };
        let digest = order.eip712_signing_hash(&self.domain());
        let order = json!({
            "salt": salt, "maker": order.maker, "signer": order.signer, "tokenId": token,
            "makerAmount": dollars.to_string(), "takerAmount": shares.to_string(), "side": "BUY",
            "signatureType": 0, "timestamp": order.timestamp.to_string(), "expiration": "0",
            "metadata": order.metadata, "builder": builder,
            "signature": hex::encode_prefixed(self.wallet.sign(&digest)),
        });
        let owner = &self.credentials["apiKey"];
        json!({"order": order, "owner": owner, "orderType": "GTC", "digest": digest})
    }

    fn domain(&self) -> Eip712Domain {
        let (name, contract) = match self.venue {
            Venue::Kuest => (
                "CTF Exchange",
                address!("0xaa1b8dE834E16eC69C044F5300041673C968c9eF"),
            ),
            _ => (
                "Polymarket CTF Exchange",
                address!("0xE111180000d2663C0091e4f400237545B87B996B"),
            ),
        };
        eip712_domain! { name: name, version: "2", chain_id: 137, verifying_contract: contract, }
    }
}
