//! What a front door adds to the same orders through the API.

use std::time::Duration;

use alloy_primitives::{B256, U256, address, hex};
use alloy_sol_types::{SolStruct, eip712_domain, sol};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE;
use ordermux_core::clock::now_ms;
use ordermux_core::json::{self, Fields};
use ordermux_core::secret::{Secret, hmac_sha256};
use ordermux_core::wallet::LocalKey;
use ordermux_sandbox::markets;
use serde_json::{Value, json};

use crate::bench::Bench;
use crate::caller::POLYMARKET;
use crate::proxy::Proxy;
use crate::times::{self, Turns};
use crate::wire::Wire;

const THROWAWAY_KEY: &str = "0x5de4111afa1a4b94908f83103eb1f1706367c2e68ca870fc3fb9a804cdab365a";
const ORDERS: usize = 15;

sol! {
    struct ClobAuth { address address; string timestamp; uint256 nonce; string message; }
    struct Order {
        uint256 salt; address maker; address signer; uint256 tokenId; uint256 makerAmount;
        uint256 takerAmount; uint8 side; uint8 signatureType; uint256 timestamp; bytes32 metadata;
        bytes32 builder;
    }
}

#[derive(serde::Deserialize)]
struct Verdict<'a> {
    status: &'a str,
}

struct Bot {
    wallet: LocalKey,
    wire: Wire,
    credentials: Value,
}

impl Bot {
    fn connect(wallet: LocalKey, address: &str) -> Self {
        let proof = ClobAuth {
            address: wallet.address(),
            timestamp: (now_ms() / 1000).to_string(),
            nonce: U256::ZERO,
            message: "This message attests that I control the given wallet".to_owned(),
        };
        let domain = eip712_domain! { name: "ClobAuthDomain", version: "1", chain_id: 137, };
        let signature = hex::encode_prefixed(wallet.sign(&proof.eip712_signing_hash(&domain)));
        let head = format!(
            "POST /native/polymarket/auth/api-key HTTP/1.1\r\nHost: bench\r\nPOLY_NONCE: 0\r\n\
             POLY_ADDRESS: {}\r\nPOLY_TIMESTAMP: {}\r\nPOLY_SIGNATURE: {signature}",
            proof.address, proof.timestamp
        );
        let mut wire = Wire::connect(address);
        wire.write(&head, "").unwrap();
        let (_, credentials) = wire.read().unwrap();
        Self {
            wallet,
            wire,
            credentials: json::parse(credentials.as_bytes()),
        }
    }

    /// The same buy as the API's caller places.
    fn entry(&self, n: usize) -> Value {
        let salt = fastrand::u64(..1 << 53);
        let order = Order {
            salt: U256::from(salt),
            maker: self.wallet.address(),
            signer: self.wallet.address(),
            tokenId: markets::POLYMARKET.parse().unwrap(),
            makerAmount: U256::from((30 + n) * 200_000),
            takerAmount: U256::from(20_000_000),
            side: 0,
            signatureType: 0,
            timestamp: U256::from(now_ms()),
            metadata: B256::ZERO,
            builder: B256::ZERO,
        };
        let domain = eip712_domain! {
            name: "Polymarket CTF Exchange", version: "2", chain_id: 137,
            verifying_contract: address!("0xE111180000d2663C0091e4f400237545B87B996B"),
        };
        let signature = self.wallet.sign(&order.eip712_signing_hash(&domain));
        let order = json!({
            "salt": salt, "maker": order.maker, "signer": order.signer,
            "tokenId": markets::POLYMARKET, "makerAmount": order.makerAmount.to_string(),
            "takerAmount": order.takerAmount.to_string(), "side": "BUY", "signatureType": 0,
            "timestamp": order.timestamp.to_string(), "expiration": "0", "metadata": B256::ZERO,
            "builder": B256::ZERO, "signature": hex::encode_prefixed(signature),
        });
        json!({"order": order, "owner": self.credentials["apiKey"], "orderType": "GTC"})
    }

    /// A request's head and body.
    fn sign_batch(&self) -> (String, String) {
        let entries: Value = (0..ORDERS).map(|n| self.entry(n)).collect();
        let body = entries.to_string();
        let timestamp = (now_ms() / 1000).to_string();
        let key = URL_SAFE.decode(self.credentials.text(&["secret"])).unwrap();
        let mac = hmac_sha256(&key, &[&timestamp, "POST/orders", &body].map(str::as_bytes));
        let head = format!(
            "POST /native/polymarket/orders HTTP/1.1\r\nHost: bench\r\nPOLY_ADDRESS: {}\r\n\
             POLY_API_KEY: {}\r\nPOLY_PASSPHRASE: {}\r\nPOLY_TIMESTAMP: {timestamp}\r\n\
             POLY_SIGNATURE: {}",
            self.wallet.address(),
            self.credentials.text(&["apiKey"]),
            self.credentials.text(&["passphrase"]),
            URL_SAFE.encode(mac)
        );
        (head, body)
    }

    /// All are signed first, since a bot signs as much without a door.
    fn turn(&mut self, count: usize) -> Vec<Duration> {
        let batches: Vec<_> = (0..count).map(|_| self.sign_batch()).collect();
        let mut all = Vec::new();
        for (head, body) in batches {
            let started = times::now();
            self.wire.write(&head, &body).unwrap();
            let (_, reply) = self.wire.read().unwrap();
            let results: Vec<Verdict> = serde_json::from_str(&reply).expect(&reply);
            all.push(times::since(started));
            let live = results.iter().filter(|result| result.status == "live");
            assert!(live.count() == ORDERS, "{reply:.900}");
        }
        all
    }
}

pub fn door(bench: &Bench) {
    let count = bench.scaled(100);
    let wallet = LocalKey::new(&Secret::new(THROWAWAY_KEY)).unwrap();
    let mut settings = bench.settings();
    settings.venues += &format!(
        "[clients.bot]\ndoor_address = '{}'\nrequests_per_second = 1000000\n[clients.bot.limits]\n\
         max_order_notional = 1e14\nmax_open_notional = 9e14\nmax_daily_notional = 9e14\n",
        wallet.address()
    );
    let proxy = Proxy::start(&bench.builds[0], &settings);
    let mut bot = Bot::connect(wallet, &proxy.address);
    // A door's ids are digests, which are as random.
    let mut caller = proxy.caller().with_random_ids();

    let mut turns = Turns::default();
    turns.add("the API", || caller.turn(count, POLYMARKET, ORDERS));
    turns.add("Polymarket's door", || bot.turn(count));
    println!("{ORDERS} orders");
    let all = turns.run_and_print(bench.scaled(8));
    let added = all[1].median() - all[0].median();
    println!("  the door adds {added:.3} ms");
}
