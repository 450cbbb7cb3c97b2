//! A key in AWS KMS.

use std::sync::Arc;

use alloy_primitives::{Address, B256, hex};
use async_trait::async_trait;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use http::Method;
use k256::ecdsa::Signature;
use reqsign_aws_v4::{Credential, DefaultCredentialProvider, RequestSigner};
use serde_json::{Value, json};
use sha2::{Digest, Sha256};
use tokio::sync::OwnedSemaphorePermit;
use url::Url;

use super::remote::{Fault, PATIENT_LIMIT, Signer};
use super::{aws, recover};
use crate::Lane;
use crate::budget::OpenGate;
use crate::dial::{Dialer, is_secure};
use crate::json::{self, Fields};
use crate::transport::{Call, Reply, Transport};

/// How the DER of a public key starts if its curve is secp256k1.
const SECP256K1_PREFIX: [u8; 23] = hex!("3056301006072a8648ce3d020106052b8104000a034200");
/// Enough for a full batch on every venue that may share the key.
const ORDERS_SIDE_BY_SIDE: usize = 128;
const WRONG_KIND: &str = "the key is not a signing key on the curve secp256k1; create it with \
                          KeySpec ECC_SECG_P256K1 and KeyUsage SIGN_VERIFY";

#[derive(Clone)]
pub struct KeyName {
    pub arn: String,
    region: String,
    pub endpoint: Url,
}

impl KeyName {
    /// With the region's own endpoint.
    pub fn parse(arn: &str) -> Option<Self> {
        let parts: Vec<_> = arn.splitn(6, ':').collect();
        let ["arn", partition, "kms", region, _account, resource] = parts.as_slice() else {
            return None;
        };
        let is_in_region = |letter: char| letter.is_ascii_alphanumeric() || letter == '-';
        // An alias can be pointed at another key.
        let names_key = resource.starts_with("key/");
        if region.is_empty() || !region.chars().all(is_in_region) || !names_key {
            return None;
        }
        let country = if *partition == "aws-cn" { ".cn" } else { "" };
        let endpoint = format!("https://kms.{region}.amazonaws.com{country}/");
        Some(Self {
            arn: arn.to_owned(),
            region: (*region).to_owned(),
            endpoint: endpoint.parse().ok()?,
        })
    }

    pub fn with_endpoint(&self) -> String {
        format!("{} {}", self.endpoint, self.arn)
    }
}

/// A call that is given up before the transport's own timeout may have met a dead connection, and
/// the next would then meet its siblings.
struct Unanswered<'a>(Option<&'a Transport>);

impl Drop for Unanswered<'_> {
    fn drop(&mut self) {
        if let Some(transport) = self.0 {
            transport.retire_connections();
        }
    }
}

pub struct Kms {
    key: KeyName,
    transport: Arc<Transport>,
    request_signer: reqsign_core::Signer<Credential>,
}

impl Kms {
    pub fn new(key: KeyName) -> Result<Self, String> {
        // Credentials may come over TLS even if the endpoint is plain.
        let dialer =
            Dialer::new(None, true).or_else(|_| Dialer::new(None, is_secure(&key.endpoint)))?;
        let transport = Transport::new("kms".to_owned(), Arc::new(OpenGate), PATIENT_LIMIT, dialer);
        let transport = Arc::new(transport);
        let credentials = DefaultCredentialProvider::builder().no_sso().no_process();
        let request_signer = reqsign_core::Signer::new(
            aws::context(transport.clone()),
            credentials.build(),
            RequestSigner::new("kms", &key.region),
        );
        Ok(Self {
            key,
            transport,
            request_signer,
        })
    }

    async fn call(&self, action: &str, request: Value, lane: Lane) -> Result<Value, Fault> {
        let body = request.to_string();
        let head = http::Request::post(self.key.endpoint.as_str())
            .header("content-type", "application/x-amz-json-1.1")
            .header("x-amz-target", format!("TrentService.{action}"))
            .header("x-amz-content-sha256", hex::encode(Sha256::digest(&body)))
            .body(());
        let head = head.map_err(|_| Fault::lasting("`endpoint` is not a URL"))?;
        let (mut head, ()) = head.into_parts();
        // The crate's own words may quote a reply that holds credentials.
        if self.request_signer.sign(&mut head, None).await.is_err() {
            return Err(Fault::passing(
                "no AWS credentials were found in the environment, a profile, a web identity, \
                 the container or the instance",
            ));
        }
        let mut call = Call::new(Method::POST, self.key.endpoint.to_string(), body);
        call.headers = head.headers;
        // The transport sets it, to the same value.
        call.headers.remove(http::header::HOST);
        let mut unanswered = Unanswered(Some(&self.transport));
        let reply = self.transport.send(lane, call).await;
        unanswered.0 = None;
        let reply = reply.map_err(|failure| {
            let cause = failure.problem().to_string().replace("the venue", "it");
            Fault::passing(format!("it cannot be reached: {cause}"))
        })?;
        if !reply.is_success() {
            return Err(fault_in(&reply, action));
        }
        Ok(reply.json())
    }
}

/// Callers see this text, so it leaves out the message, which names roles and accounts.
fn fault_in(reply: &Reply, action: &str) -> Fault {
    let body = reply.json();
    let kind = body.text(&["__type"]);
    let kind = kind.rsplit('#').next().unwrap_or(kind);
    match kind {
        "AccessDeniedException" => Fault::lasting(format!(
            "the credentials lack the permission kms:{action} on the key"
        )),
        "DisabledException" => Fault::lasting("the key is disabled; enable it"),
        "KMSInvalidStateException" => {
            Fault::lasting("the key is disabled, or is waiting for deletion or import")
        }
        "NotFoundException" => Fault::lasting("there is no such key; check `aws_kms`"),
        "InvalidKeyUsageException" | "UnsupportedOperationException" => Fault::lasting(WRONG_KIND),
        "ThrottlingException" => Fault::passing("the account's quota of requests is used up"),
        "UnrecognizedClientException" | "InvalidSignatureException" | "ExpiredTokenException" => {
            Fault::lasting("the AWS credentials are wrong or have expired, or this clock is off")
        }
        _ => {
            let kind = Some(kind).filter(|kind| json::is_plain_name(kind));
            let answer = format!("it answered {} {}", reply.status, kind.unwrap_or_default());
            match reply.status {
                401 | 403 => Fault::lasting(format!(
                    "{answer}; check the AWS credentials and their permissions"
                )),
                _ => Fault::passing(answer),
            }
        }
    }
}

#[async_trait]
impl Signer for Kms {
    fn kind(&self) -> &'static str {
        "AWS KMS"
    }

    fn device(&self) -> String {
        self.key.with_endpoint()
    }

    fn width(&self) -> usize {
        ORDERS_SIDE_BY_SIDE
    }

    async fn address(&self) -> Result<Address, Fault> {
        let request = json!({"KeyId": self.key.arn});
        let reply = self.call("GetPublicKey", request, Lane::Background).await?;
        let der = STANDARD
            .decode(reply.text(&["PublicKey"]))
            .unwrap_or_default();
        let point = der.strip_prefix(&SECP256K1_PREFIX);
        let address = point.and_then(recover::address_of_point);
        address.ok_or_else(|| Fault::lasting(WRONG_KIND))
    }

    async fn sign(
        &self,
        digest: B256,
        lane: Lane,
        _turn: OwnedSemaphorePermit,
    ) -> Result<Signature, Fault> {
        let request = json!({
            "KeyId": self.key.arn,
            "Message": STANDARD.encode(digest),
            // Without this, the digest would be hashed again.
            "MessageType": "DIGEST",
            "SigningAlgorithm": "ECDSA_SHA_256",
        });
        let reply = self.call("Sign", request, lane).await?;
        let der = STANDARD
            .decode(reply.text(&["Signature"]))
            .unwrap_or_default();
        Signature::from_der(&der).map_err(|_| Fault::passing("its signature cannot be read"))
    }
}
