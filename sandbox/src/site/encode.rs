//! From a venue's reply to the headers and bytes of a response.

use std::io::Write;

use axum::body::Bytes;
use axum::http::{HeaderValue, Response, StatusCode, header};
use flate2::{Compression, write::GzEncoder};
use jiff::{Timestamp, fmt::rfc2822::DateTimePrinter};

use super::state::Site;
use crate::types::Venue;
use crate::wire::{Payload, Reply, Request};

const GZIP_FROM: usize = 256;

pub fn encode(site: &Site, request: &Request, reply: Reply) -> Response<Bytes> {
    let (kind, text) = match reply.payload {
        Payload::Json(body) => ("application/json", body.to_string()),
        Payload::Text(text) if text.starts_with(['{', '[']) => ("application/json", text),
        Payload::Text(text) if text.starts_with('<') => ("text/html", text),
        Payload::Text(text) => ("text/plain", text),
    };
    let mut response = Response::builder()
        .status(reply.status)
        .header(header::CONTENT_TYPE, kind)
        .header(header::DATE, date(site, reply.age.unwrap_or(0)));
    if let Some(age) = reply.age {
        response = response.header(header::AGE, age);
    }
    for (name, value) in reply.headers {
        response = response.header(name, value);
    }
    let mut body = text.into_bytes();
    if wants_gzip(site, request)
        && body.len() >= GZIP_FROM
        && let Ok(compressed) = compress(&body)
    {
        response = response.header(header::CONTENT_ENCODING, "gzip");
        body = compressed;
    }
    response
        .body(body.into())
        .unwrap_or_else(|_| bare(site, StatusCode::INTERNAL_SERVER_ERROR))
}

/// A response with no body.
pub fn bare(site: &Site, status: StatusCode) -> Response<Bytes> {
    let mut response = Response::new(Bytes::new());
    *response.status_mut() = status;
    response.headers_mut().insert(header::DATE, date(site, 0));
    response
}

/// The venue's clock as it stood `age` seconds ago.
pub fn date(site: &Site, age: u32) -> HeaderValue {
    let millis = site.now_ms() - i64::from(age) * 1000;
    let time = Timestamp::from_millisecond(millis).unwrap_or_default();
    let text = DateTimePrinter::new()
        .timestamp_to_rfc9110_string(&time)
        .unwrap_or_default();
    HeaderValue::try_from(text).unwrap_or(HeaderValue::from_static(""))
}

/// Nado insists on the offer, so a client must be able to decompress.
fn wants_gzip(site: &Site, request: &Request) -> bool {
    let offer = request.header("accept-encoding").unwrap_or_default();
    site.venue == Venue::Nado && offer.contains("gzip")
}

fn compress(bytes: &[u8]) -> std::io::Result<Vec<u8>> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes)?;
    encoder.finish()
}
