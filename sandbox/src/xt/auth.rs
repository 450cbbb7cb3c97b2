//! The five signing headers, under either prefix.

use alloy_primitives::hex;

use super::{Outcome, Refusal};
use crate::wire::Request;
use crate::{crypto, keys};

const MAX_LEAD_MS: i64 = 1000;

pub fn verify(now_ms: i64, request: &Request) -> Outcome<()> {
    let prefix = if request.header("xt-validate-appkey").is_some() {
        "xt-validate-"
    } else {
        "validate-"
    };
    let header = |name, code| {
        request
            .header(&format!("{prefix}{name}"))
            .ok_or(Refusal(code, None))
    };
    let require = |holds: bool, code| {
        if holds {
            Ok(())
        } else {
            Err(Refusal(code, None))
        }
    };
    let key = header("appkey", "AUTH_001")?;
    let timestamp = header("timestamp", "AUTH_002")?;
    let window = header("recvwindow", "AUTH_003")?;
    let algorithm = header("algorithms", "AUTH_005")?;
    let signature = header("signature", "AUTH_007")?;

    let window_ms = window.parse().unwrap_or(0);
    require((2000..=60_000).contains(&window_ms), "AUTH_004")?;
    require(algorithm == "HmacSHA256", "AUTH_006")?;
    require(key == keys::XT_API_KEY, "AUTH_101")?;
    let age = now_ms.saturating_sub(timestamp.parse().unwrap_or(0));
    require((-MAX_LEAD_MS..window_ms).contains(&age), "AUTH_105")?;

    let headers = format!(
        "{prefix}algorithms={algorithm}&{prefix}appkey={key}&{prefix}recvwindow={window}&{prefix}timestamp={timestamp}"
    );
    let query = request
        .params
        .iter()
        .map(|(key, value)| format!("{key}={value}"))
        .collect::<Vec<_>>()
        .join("&");
    let parts = [
        &headers,
        &request.method,
        &request.path,
        &query,
        &request.body,
    ]
    .map(String::as_str);
    let message = parts
        .into_iter()
        .filter(|part| !part.is_empty())
        .collect::<Vec<_>>()
        .join("#");
    let mac = crypto::hmac_sha256(keys::XT_API_SECRET.as_bytes(), &message);
    require(
        mac.is_some_and(|mac| hex::encode(mac).eq_ignore_ascii_case(signature)),
        "AUTH_103",
    )
}
