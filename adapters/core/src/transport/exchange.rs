//! One attempt at one request, and what its failure proves.

use std::error::Error;
use std::io::Read;
use std::time::Duration;

use bytes::Bytes;
use flate2::read::MultiGzDecoder;
use http::{HeaderMap, HeaderValue, Request, Uri, header};
use http_body_util::BodyExt;
use hyper::body::Incoming;
use hyper_util::client::legacy::Error as ClientError;
use url::Url;

use super::call::Call;
use super::failure::Failure;
use super::pool::Pool;
use super::reply::Reply;
use super::request_body::RequestBody;
use crate::dial::{USER_AGENT, cause_of};
use crate::{clock, secret};

const MAX_REPLY_BYTES: usize = 16 << 20;
/// Shorter header values would strike out ordinary words.
const SHORTEST_ECHO: usize = 32;
const COMMON_HEADERS: [(header::HeaderName, &str); 4] = [
    (header::USER_AGENT, USER_AGENT),
    (header::ACCEPT, "*/*"),
    (header::ACCEPT_ENCODING, "gzip"),
    (header::CONTENT_TYPE, "application/json"),
];

pub async fn exchange(pool: &Pool, call: &Call, limit: Duration) -> Result<Reply, Failure> {
    let (body, withdrawal) = RequestBody::new(call.body.clone());
    let request = request(call, body)?;
    let failure = match tokio::time::timeout(limit, round_trip(pool, call, request)).await {
        Ok(Ok(reply)) => return Ok(reply),
        Ok(Err(failure)) => failure,
        Err(_elapsed) => Failure::Lost(format!("timed out after {} ms", limit.as_millis())),
    };
    match failure {
        Failure::Lost(cause) if withdrawal.withdraw() => Err(Failure::Unwritten(cause)),
        other => Err(other),
    }
}

fn request(call: &Call, body: RequestBody) -> Result<Request<RequestBody>, Failure> {
    let invalid = || Failure::Unreachable("the request's URL is not valid".to_owned());
    // `Url` escapes what `Uri` would refuse.
    let url = Url::parse(&call.url).map_err(|_| invalid())?;
    let uri = Uri::try_from(String::from(url)).map_err(|_| invalid())?;
    let mut headers = call.headers.clone();
    for (name, value) in COMMON_HEADERS {
        headers
            .entry(name)
            .or_insert(HeaderValue::from_static(value));
    }
    let mut request = Request::new(body);
    *request.method_mut() = call.method.clone();
    *request.uri_mut() = uri;
    *request.headers_mut() = headers;
    Ok(request)
}

async fn round_trip(
    pool: &Pool,
    call: &Call,
    request: Request<RequestBody>,
) -> Result<Reply, Failure> {
    let asked_at = clock::now_ms();
    let response = pool.request(request).await;
    let (head, body) = response.map_err(|error| classify(&error))?.into_parts();
    let body = read_body(body).await?;
    let body = decompress(body, &head.headers)?;
    Ok(Reply {
        status: head.status.as_u16(),
        headers: head.headers,
        body: without_echoes(body, &call.headers),
        asked_at,
    })
}

/// Only for an error that came in place of the reply's head. Once a reply has begun, the request
/// was processed, whatever the venue says next.
fn classify(error: &ClientError) -> Failure {
    let cause = cause_of(error);
    if error.is_connect() {
        return Failure::Unreachable(cause);
    }
    let mut sources = std::iter::successors(error.source(), |&error| error.source());
    let http2_error = sources.find_map(|error| error.downcast_ref::<h2::Error>());
    if http2_error.is_some_and(proves_unprocessed) {
        Failure::Unprocessed(cause)
    } else {
        Failure::Lost(cause)
    }
}

/// The two guarantees of RFC 9113, section 8.7.
///
/// h2 gives the peer's GOAWAY as a request's error only if the request's stream is above the
/// frame's last stream id, or was not open yet. A stream that the frame covers ends with its reply,
/// a reset or an I/O error. `frame_tests` holds later versions of h2 to this.
fn proves_unprocessed(error: &h2::Error) -> bool {
    let is_refused = error.is_reset() && error.reason() == Some(h2::Reason::REFUSED_STREAM);
    error.is_remote() && (error.is_go_away() || is_refused)
}

async fn read_body(mut body: Incoming) -> Result<Vec<u8>, Failure> {
    let mut bytes = Vec::new();
    while let Some(frame) = body.frame().await {
        let frame = frame.map_err(|error| Failure::Lost(cause_of(&error)))?;
        let Some(chunk) = frame.data_ref() else {
            continue;
        };
        if bytes.len() + chunk.len() > MAX_REPLY_BYTES {
            return Err(too_large());
        }
        bytes.extend_from_slice(chunk);
    }
    Ok(bytes)
}

fn decompress(body: Vec<u8>, headers: &HeaderMap) -> Result<Vec<u8>, Failure> {
    let encoding = headers.get(header::CONTENT_ENCODING);
    let is_gzip = encoding.is_some_and(|name| name.as_bytes().eq_ignore_ascii_case(b"gzip"));
    if !is_gzip || body.is_empty() {
        return Ok(body);
    }
    let mut decoder = MultiGzDecoder::new(body.as_slice()).take(MAX_REPLY_BYTES as u64 + 1);
    let mut plain = Vec::new();
    if let Err(error) = decoder.read_to_end(&mut plain) {
        return Err(Failure::Unreadable(cause_of(&error)));
    }
    if plain.len() > MAX_REPLY_BYTES {
        return Err(too_large());
    }
    Ok(plain)
}

fn too_large() -> Failure {
    Failure::Unreadable("it is too large".to_owned())
}

/// An error page may quote this request's signature, which is no standing secret and so is not
/// known to `secret::redact`.
fn without_echoes(body: Vec<u8>, request_headers: &HeaderMap) -> Bytes {
    let mut text = match String::from_utf8(body) {
        Ok(text) => text,
        Err(error) => String::from_utf8_lossy(error.as_bytes()).into_owned(),
    };
    for value in request_headers.values() {
        if value.is_sensitive()
            && value.len() >= SHORTEST_ECHO
            && let Ok(value) = value.to_str()
            && text.contains(value)
        {
            text = text.replace(value, secret::REDACTED);
        }
    }
    text.into()
}

#[cfg(test)]
mod tests {
    use flate2::Compression;
    use flate2::read::GzEncoder;

    use super::*;

    fn gzip(plain: &[u8]) -> Vec<u8> {
        let mut packed = Vec::new();
        let mut encoder = GzEncoder::new(plain, Compression::fast());
        encoder.read_to_end(&mut packed).unwrap();
        packed
    }

    #[test]
    fn a_compressed_reply_is_read_only_if_it_is_whole_and_within_the_limit() {
        let encoding = (header::CONTENT_ENCODING, HeaderValue::from_static("gzip"));
        let headers = HeaderMap::from_iter([encoding]);
        assert_eq!(decompress(gzip(b"{}"), &headers).unwrap(), b"{}");

        let mut cut_short = gzip(b"{}");
        cut_short.pop();
        let oversized = gzip(&vec![b' '; MAX_REPLY_BYTES + 1]);
        for body in [cut_short, oversized] {
            let result = decompress(body, &headers);
            assert!(matches!(result, Err(Failure::Unreadable(_))));
        }
    }
}
