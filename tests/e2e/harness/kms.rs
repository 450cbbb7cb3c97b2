//! The two calls of AWS KMS that ordermux makes, for the sandbox's key, with faults on demand.

use std::sync::Arc;
use std::time::Duration;

use alloy_primitives::hex;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use axum::{Json, Router};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use k256::ecdsa::{Signature, SigningKey};
use ordermux_sandbox::keys;
use parking_lot::Mutex;
use serde_json::{Value, json};

const PUBLIC_KEY_PREFIX: [u8; 23] = hex!("3056301006072a8648ce3d020106052b8104000a034200");

#[derive(Default)]
pub struct Behaviour {
    pub latency: Duration,
    /// The errors of the next calls, last first. `lasting_error` is that of every call after them.
    pub errors: Vec<&'static str>,
    pub lasting_error: Option<&'static str>,
    pub signs_with_another_key: bool,
    pub signatures: usize,
    pub under_way: usize,
    pub most_under_way: usize,
}

pub struct Kms {
    pub behaviour: Arc<Mutex<Behaviour>>,
    url: String,
    server: tokio::task::JoinHandle<std::io::Result<()>>,
}

impl Kms {
    pub async fn start() -> Self {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let behaviour = Arc::<Mutex<Behaviour>>::default();
        let routes = Router::new().fallback(answer).with_state(behaviour.clone());
        Self {
            url: format!("http://{}", listener.local_addr().unwrap()),
            server: tokio::spawn(axum::serve(listener, routes).into_future()),
            behaviour,
        }
    }

    /// The line for a venue's table. `more` holds further keys, each after a comma.
    pub fn private_key(&self, more: &str) -> String {
        let arn = "arn:aws:kms:us-east-1:123456789012:key/test";
        let url = &self.url;
        format!("private_key = {{ aws_kms = '{arn}', endpoint = '{url}'{more} }}")
    }
}

impl Drop for Kms {
    fn drop(&mut self) {
        self.server.abort();
    }
}

async fn answer(
    State(behaviour): State<Arc<Mutex<Behaviour>>>,
    headers: HeaderMap,
    body: String,
) -> (StatusCode, Json<Value>) {
    let latency = {
        let mut behaviour = behaviour.lock();
        behaviour.under_way += 1;
        behaviour.most_under_way = behaviour.most_under_way.max(behaviour.under_way);
        behaviour.latency
    };
    // The signature is made during the wait, as a real service's is.
    let wait = tokio::time::sleep(latency);
    let reply = reply_to(&mut behaviour.lock(), &headers, &body);
    wait.await;
    behaviour.lock().under_way -= 1;
    match reply {
        Ok(reply) => (StatusCode::OK, Json(reply)),
        Err(kind) => (StatusCode::BAD_REQUEST, Json(json!({"__type": kind}))),
    }
}

fn reply_to(
    behaviour: &mut Behaviour,
    headers: &HeaderMap,
    body: &str,
) -> Result<Value, &'static str> {
    if let Some(kind) = behaviour.errors.pop().or(behaviour.lasting_error) {
        return Err(kind);
    }
    let mut secret = hex::decode(keys::PRIVATE_KEY).unwrap();
    if headers["x-amz-target"] == "TrentService.GetPublicKey" {
        let key = SigningKey::from_slice(&secret).unwrap();
        let point = key.verifying_key().to_sec1_point(false);
        let der = [&PUBLIC_KEY_PREFIX, point.as_bytes()].concat();
        return Ok(json!({"PublicKey": STANDARD.encode(der)}));
    }
    let request: Value = serde_json::from_str(body).unwrap();
    assert_eq!(request["MessageType"], "DIGEST");
    secret[31] ^= u8::from(behaviour.signs_with_another_key);
    let key = SigningKey::from_slice(&secret).unwrap();
    let digest = STANDARD
        .decode(request["Message"].as_str().unwrap())
        .unwrap();
    let (mut signature, _) = key.sign_prehash_recoverable(&digest);
    behaviour.signatures += 1;
    if behaviour.signatures.is_multiple_of(2) {
        signature = Signature::from_scalars(signature.r(), -signature.s()).unwrap();
    }
    Ok(json!({"Signature": STANDARD.encode(signature.to_der())}))
}
