//! Just enough of a client. Orders come signed from `signed.json`, which names each signer.

use std::time::Duration;

use alloy_primitives::hex;
use base64::Engine as _;
use base64::engine::general_purpose::URL_SAFE;
use hmac::{Hmac, KeyInit, Mac};
use jiff::Timestamp;
use ordermux_sandbox::{Alpn, Options, Quirk, Sandbox, Venue, keys};
use reqwest::{Certificate, ClientBuilder, Method, RequestBuilder};
use serde_json::{Value, json};
use sha2::Sha256;

/// A moment shortly before the deadlines in the signed Nado messages.
pub const NADO_NOW_MS: i64 = 1_797_811_170_000;
pub const PATIENCE: Duration = Duration::from_secs(20);

#[expect(clippy::disallowed_methods, reason = "the tests' one clock")]
pub fn wall_clock() -> Timestamp {
    Timestamp::now()
}

pub struct Client {
    pub sandbox: Sandbox,
    pub http: reqwest::Client,
    page: bool,
}

impl Client {
    pub async fn start() -> Self {
        Self::with(Options::default()).await
    }

    pub async fn with(options: Options) -> Self {
        // Fails only when another test has installed it already.
        #[expect(
            deprecated,
            reason = "reqwest needs some provider, and ring is the one the workspace builds"
        )]
        let _ = rustls::crypto::ring::default_provider().install_default();
        let page = options.page_protocols;
        let sandbox = Sandbox::start(options).await.unwrap();
        sandbox.set_clock_skew(Venue::Nado, NADO_NOW_MS - wall_clock().as_millisecond());
        Self {
            http: builder(&sandbox).build().unwrap(),
            sandbox,
            page,
        }
    }

    pub async fn quirky(venue: Venue, quirks: &[Quirk]) -> Self {
        let client = Self::start().await;
        for quirk in quirks {
            client.sandbox.set_quirk(venue, *quirk, true);
        }
        client
    }

    pub async fn secure(alpn: Alpn) -> Self {
        let mut client = Self::start().await;
        client.sandbox.serve_tls(alpn).unwrap();
        client.http = builder(&client.sandbox).build().unwrap();
        client
    }

    pub async fn get(&self, venue: Venue, path: &str) -> Value {
        json(self.request(venue, Method::GET, path, "")).await
    }

    /// Sends a batch of one, and returns that item's result.
    pub async fn send(&self, venue: Venue, order: Value) -> Value {
        let reply = json(self.batch(venue, &[order])).await;
        items(venue, &reply)[0].clone()
    }

    /// Whether each order is open, and what it has filled.
    pub fn states(&self, venue: Venue) -> Vec<String> {
        let mut states = Vec::new();
        for order in self.sandbox.orders(venue) {
            let state = if order.open { "open" } else { "ended" };
            states.push(format!("{state} {}", order.filled));
        }
        states
    }

    /// One valid order that rests.
    pub fn order(&self, venue: Venue) -> Value {
        match venue {
            Venue::Xt => json!({
                "symbol": "btc_usdt", "side": "BUY", "type": "LIMIT", "timeInForce": "GTC", "bizType": "SPOT",
                "price": "64000", "quantity": "0.01",
            }),
            Venue::Kuest | Venue::Forkast if self.page => signed(&format!("{}_page", venue.name())),
            _ => signed(venue.name()),
        }
    }

    pub fn batch(&self, venue: Venue, items: &[Value]) -> RequestBuilder {
        let (path, body) = match venue {
            Venue::Nado => ("/execute", json!({"place_orders": {"orders": items}})),
            Venue::Xt => ("/v4/batch-order", json!({"items": items})),
            _ => ("/orders", json!(items)),
        };
        self.request(venue, Method::POST, path, &body.to_string())
    }

    /// Places [`Client::order`] and returns its id.
    pub async fn place(&self, venue: Venue) -> String {
        let reply = text(self.batch(venue, &[self.order(venue)])).await;
        let placed = self
            .sandbox
            .orders(venue)
            .pop()
            .filter(|order| reply.contains(&order.id));
        placed
            .unwrap_or_else(|| panic!("{venue:?} answered {reply}"))
            .id
    }

    pub fn request(&self, venue: Venue, method: Method, path: &str, body: &str) -> RequestBuilder {
        let headers = match venue {
            Venue::Nado => vec![("accept-encoding".into(), "deflate".into())],
            Venue::Xt => xt_headers(&method, path, body),
            Venue::Forkast => self.clob_headers(venue, &format!("{method}{path}{body}")),
            Venue::Polymarket | Venue::Kuest => {
                let without_query = path.split('?').next().unwrap();
                self.clob_headers(venue, &format!("{method}{without_query}{body}"))
            }
        };
        let request = self
            .http
            .request(method, self.sandbox.url(venue) + path)
            .body(body.to_owned());
        let request = request.header("content-type", "application/json");
        headers.into_iter().fold(request, |request, (name, value)| {
            request.header(name, value)
        })
    }

    fn clob_headers(&self, venue: Venue, message: &str) -> Vec<(String, String)> {
        let (now, kuest_page) = (wall_clock(), venue == Venue::Kuest && self.page);
        let timestamp = if kuest_page {
            now.as_millisecond()
        } else {
            now.as_second()
        };
        let mac = hmac(
            &URL_SAFE.decode(keys::CLOB_API_SECRET).unwrap(),
            &format!("{timestamp}{message}"),
        );
        let prefix = if venue == Venue::Polymarket {
            "poly"
        } else {
            venue.name()
        };
        [
            ("address", keys::ADDRESS.into()),
            ("api_key", keys::CLOB_API_KEY.into()),
            ("passphrase", keys::CLOB_API_PASSPHRASE.into()),
            ("timestamp", timestamp.to_string()),
            (
                "signature",
                if kuest_page {
                    hex::encode(mac)
                } else {
                    URL_SAFE.encode(mac)
                },
            ),
        ]
        .map(|(name, value)| (format!("{prefix}_{name}"), value))
        .into()
    }
}

/// Trusts this sandbox's certificate authority and no other.
pub fn builder(sandbox: &Sandbox) -> ClientBuilder {
    let ca = sandbox
        .ca_pem()
        .map(|pem| Certificate::from_pem(pem.as_bytes()).unwrap());
    reqwest::Client::builder()
        .no_proxy()
        .tls_certs_only(ca)
        .user_agent("wire-tests")
        .timeout(PATIENCE)
}

/// The per-order results in the reply to a batch.
pub fn items(venue: Venue, reply: &Value) -> &Value {
    match venue {
        Venue::Nado => &reply["data"],
        Venue::Xt => &reply["result"]["items"],
        _ => reply,
    }
}

pub async fn status(request: RequestBuilder) -> u16 {
    request.send().await.unwrap().status().as_u16()
}

fn xt_headers(method: &Method, path: &str, body: &str) -> Vec<(String, String)> {
    let mut headers = vec![
        ("validate-algorithms".to_owned(), "HmacSHA256".to_owned()),
        ("validate-appkey".into(), keys::XT_API_KEY.into()),
        ("validate-recvwindow".into(), "30000".into()),
        (
            "validate-timestamp".into(),
            wall_clock().as_millisecond().to_string(),
        ),
    ];
    let pairs: Vec<_> = headers
        .iter()
        .map(|(name, value)| format!("{name}={value}"))
        .collect();
    // A query has to come sorted by key.
    let message = format!(
        "{}#{method}#{}#{body}",
        pairs.join("&"),
        path.replace('?', "#")
    );
    let mac = hmac(
        keys::XT_API_SECRET.as_bytes(),
        message.trim_end_matches('#'),
    );
    headers.push(("validate-signature".into(), hex::encode(mac)));
    headers
}

fn hmac(key: &[u8], message: &str) -> Vec<u8> {
    Hmac::<Sha256>::new_from_slice(key)
        .unwrap()
        .chain_update(message)
        .finalize()
        .into_bytes()
        .to_vec()
}

pub fn signed(name: &str) -> Value {
    serde_json::from_str::<Value>(include_str!("signed.json")).unwrap()[name]["wire"].take()
}

pub async fn text(request: RequestBuilder) -> String {
    request.send().await.unwrap().text().await.unwrap()
}

pub async fn json(request: RequestBuilder) -> Value {
    serde_json::from_str(&text(request).await).unwrap()
}

pub async fn until(what: &str, holds: impl Fn() -> bool) {
    let wait = async {
        while !holds() {
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
    };
    tokio::time::timeout(PATIENCE, wait)
        .await
        .unwrap_or_else(|_| panic!("gave up waiting for {what}"));
}
