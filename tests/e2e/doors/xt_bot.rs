//! A bot for XT's door, written from the venue's page.

use alloy_primitives::hex;
use ordermux_core::clock::now_ms;
use ordermux_core::secret::hmac_sha256;

use super::*;

pub struct XtBot {
    pub url: String,
    /// Milliseconds that its clock is ahead.
    pub skew: i64,
    keys: [&'static str; 2],
    http: reqwest::Client,
}

impl XtBot {
    pub fn new(proxy: &Proxy, keys: [&'static str; 2]) -> Self {
        Self {
            url: door_url(proxy, Venue::Xt),
            skew: 0,
            keys,
            http: http(),
        }
    }

    /// The query of `route` must be sorted.
    pub async fn send(&self, method: &str, route: &str, body: impl ToString) -> Reply {
        let [key, secret] = self.keys;
        let body = body.to_string();
        let timestamp = (now_ms() + self.skew).to_string();
        let headers = [
            ("validate-algorithms", "HmacSHA256"),
            ("validate-appkey", key),
            ("validate-recvwindow", "60000"),
            ("validate-timestamp", &timestamp),
        ];
        let pairs = headers.map(|(name, value)| format!("{name}={value}"));
        let mut text = format!(
            "{}#{method}#/v4{}",
            pairs.join("&"),
            route.replace('?', "#")
        );
        if !body.is_empty() {
            text += &format!("#{body}");
        }
        let signature = hex::encode(hmac_sha256(secret.as_bytes(), &[text.as_bytes()]));
        let url = format!("{}/v4{route}", self.url);
        let mut request = self.http.request(method.parse().unwrap(), url);
        for (name, value) in headers {
            request = request.header(name, value);
        }
        let request = request.header("validate-signature", signature).body(body);
        Reply::of(request).await.unwrap()
    }

    pub async fn result(&self, method: &str, route: &str, body: impl ToString) -> Value {
        let mut envelope = self.send(method, route, body).await.ok();
        assert_eq!(envelope["mc"], "SUCCESS", "{envelope}");
        envelope["result"].take()
    }

    /// The envelope of a refusal that must have this code.
    pub async fn refused(
        &self,
        code: &str,
        method: &str,
        route: &str,
        body: impl ToString,
    ) -> Value {
        let envelope = self.send(method, route, body).await.ok();
        assert_eq!(envelope["rc"], 1, "{envelope}");
        assert_eq!(envelope["mc"], code, "{envelope}");
        envelope
    }

    pub async fn get(&self, route: &str) -> Value {
        self.result("GET", route, "").await
    }

    pub async fn place(&self, order: &Value) -> String {
        let placed = self.result("POST", "/order", order).await;
        placed.text(&["orderId"]).to_owned()
    }

    pub async fn sees(&self, id: &str, state: &str) {
        let route = format!("/order/{id}");
        until(state, async || self.get(&route).await["state"] == state).await;
    }
}

/// A buy of 0.001 at 60,000.
pub fn item(client_order_id: &str) -> Value {
    json!({
        "clientOrderId": client_order_id, "symbol": "btc_usdt", "side": "BUY", "type": "LIMIT",
        "timeInForce": "GTC", "bizType": "SPOT", "price": "60000", "quantity": "0.001",
    })
}
