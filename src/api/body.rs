//! Reading a request's body, within a size and a time.

use std::time::Duration;

use axum::body::Body;
use axum::http::request::Parts;
use axum::http::{StatusCode, header};
use bytes::Bytes;
use futures_util::StreamExt;

use super::problem::Failure;

const MAX_BYTES: usize = 2 << 20;
/// A body that is too large is read this far and dropped, since hanging up on a caller that is
/// still writing hides the answer.
const MAX_BYTES_DRAINED: usize = 4 * MAX_BYTES;
const MAX_BYTES_RESERVED: usize = 64 << 10;

pub async fn read(head: &Parts, body: Body, timeout: Duration) -> Result<Bytes, Failure> {
    let declared = declared_length(head).unwrap_or(0);
    if declared > MAX_BYTES_DRAINED {
        return Err(too_large());
    }
    match tokio::time::timeout(timeout, collect(body, declared)).await {
        Ok(body) => body,
        Err(_) if declared > MAX_BYTES => Err(too_large()),
        Err(_) => {
            let detail = format!("the body took more than {} ms", timeout.as_millis());
            Err(Failure::new(StatusCode::REQUEST_TIMEOUT, detail))
        }
    }
}

fn declared_length(head: &Parts) -> Option<usize> {
    let length = head.headers.get(header::CONTENT_LENGTH)?;
    length.to_str().ok()?.parse().ok()
}

async fn collect(body: Body, declared: usize) -> Result<Bytes, Failure> {
    let mut chunks = body.into_data_stream();
    let mut kept = Vec::with_capacity(declared.min(MAX_BYTES_RESERVED));
    let mut length = 0;
    while let Some(chunk) = chunks.next().await {
        let chunk = chunk.map_err(|_| Failure::bad("the body was cut off"))?;
        length += chunk.len();
        if length <= MAX_BYTES {
            kept.extend_from_slice(&chunk);
        } else if length > MAX_BYTES_DRAINED {
            break;
        }
    }
    if length > MAX_BYTES {
        return Err(too_large());
    }
    Ok(kept.into())
}

fn too_large() -> Failure {
    let detail = "the body is larger than 2 MiB";
    Failure::new(StatusCode::PAYLOAD_TOO_LARGE, detail)
}
