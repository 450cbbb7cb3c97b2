//! What the crate that finds AWS credentials and signs requests needs from us: files, HTTP, hashes.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;
use reqsign_core::crypto::CryptoProvider;
use reqsign_core::{Context, Error, FileRead, HttpSend, OsEnv, Result};
use sha2::{Digest, Sha256};

use crate::Lane;
use crate::secret::hmac_sha256;
use crate::settings::read_bytes;
use crate::transport::{Call, Transport};

/// It runs no program, so a profile's `credential_process` is not used.
pub fn context(transport: Arc<Transport>) -> Context {
    Context::new()
        .with_env(OsEnv)
        .with_file_read(Files)
        .with_http_send(Http(transport))
        .with_crypto(Hashes)
}

#[derive(Debug)]
struct Files;

impl FileRead for Files {
    async fn file_read(&self, path: &str) -> Result<Vec<u8>> {
        read_bytes(Path::new(path)).map_err(Error::unexpected)
    }
}

struct Http(Arc<Transport>);

impl fmt::Debug for Http {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Http")
    }
}

impl HttpSend for Http {
    async fn http_send(&self, request: http::Request<Bytes>) -> Result<http::Response<Bytes>> {
        let (head, body) = request.into_parts();
        let mut call = Call::new(head.method, head.uri.to_string(), body);
        call.headers = head.headers;
        let reply = self.0.send(Lane::Background, call).await;
        let reply = reply.map_err(|failure| Error::unexpected(failure.problem().message))?;
        let mut response = http::Response::new(reply.body);
        *response.status_mut() = reply.status.try_into().unwrap_or_default();
        *response.headers_mut() = reply.headers;
        Ok(response)
    }
}

#[derive(Debug)]
struct Hashes;

fn no_sha1() -> Error {
    Error::unexpected("only single sign-on needs SHA-1, and it is not supported")
}

impl CryptoProvider for Hashes {
    fn sha256(&self, input: &[u8]) -> Result<[u8; 32]> {
        Ok(Sha256::digest(input).into())
    }

    fn hmac_sha256(&self, key: &[u8], input: &[u8]) -> Result<[u8; 32]> {
        Ok(hmac_sha256(key, &[input]))
    }

    fn sha1(&self, _: &[u8]) -> Result<[u8; 20]> {
        Err(no_sha1())
    }

    fn hmac_sha1(&self, _: &[u8], _: &[u8]) -> Result<[u8; 20]> {
        Err(no_sha1())
    }
}
