//! The HMAC over four headers, the method, the path, the sorted query and the body.

use alloy_primitives::hex;
use http::HeaderName;
use ordermux_core::secret::{Secret, hmac_sha256};
use ordermux_core::transport::Call;

pub const ALGORITHM: &str = "HmacSHA256";

pub struct Signer {
    key: Secret,
    secret: Secret,
    pub recv_window_ms: i64,
    /// algorithms, appkey, recvwindow, timestamp and signature.
    names: [HeaderName; 5],
}

impl Signer {
    pub fn new(
        key: Secret,
        secret: Secret,
        header_prefix: &str,
        recv_window_ms: i64,
    ) -> Option<Self> {
        let name = |suffix| HeaderName::try_from(format!("{header_prefix}{suffix}")).ok();
        let names = [
            name("algorithms")?,
            name("appkey")?,
            name("recvwindow")?,
            name("timestamp")?,
            name("signature")?,
        ];
        Some(Self {
            key,
            secret,
            recv_window_ms,
            names,
        })
    }

    pub fn signature(
        &self,
        timestamp: i64,
        method: &str,
        path: &str,
        query: &[(&str, &str)],
        body: &[u8],
    ) -> String {
        let [algorithms, appkey, window, time, _] = &self.names;
        let key = self.key.expose();
        let millis = self.recv_window_ms;
        let mut text = format!(
            "{algorithms}={ALGORITHM}&{appkey}={key}&{window}={millis}&{time}={timestamp}#{method}#{path}"
        );
        let mut query = query.to_vec();
        query.sort_unstable();
        // Signed as it reads, not as it is encoded in the URL.
        for (position, (name, value)) in query.into_iter().enumerate() {
            let separator = if position == 0 { "#" } else { "&" };
            text.extend([separator, name, "=", value]);
        }
        if !body.is_empty() {
            text.push('#');
        }
        let secret = self.secret.expose().as_bytes();
        hex::encode(hmac_sha256(secret, &[text.as_bytes(), body]))
    }

    pub(crate) fn sign(
        &self,
        mut call: Call,
        timestamp: i64,
        path: &str,
        query: &[(&str, &str)],
    ) -> Call {
        let [algorithms, appkey, window, time, signature] = &self.names;
        let mac = self.signature(timestamp, call.method.as_str(), path, query, &call.body);
        call.header(algorithms, ALGORITHM, true);
        call.header(appkey, self.key.expose(), false);
        call.header(window, &self.recv_window_ms.to_string(), true);
        call.header(time, &timestamp.to_string(), true);
        call.header(signature, &mac, false);
        call
    }
}
