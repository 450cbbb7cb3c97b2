//! A request to a door, and its response.

use bytes::Bytes;
use http::request::Parts;
use http::{HeaderValue, StatusCode, header};
use subtle::ConstantTimeEq;

pub type Response = http::Response<Bytes>;

pub struct Request {
    pub head: Parts,
    /// What follows the door's own prefix, such as `/order`.
    pub path: String,
    /// Decoded, in the order given.
    pub query: Vec<(String, String)>,
    pub body: Bytes,
}

impl Request {
    pub fn new(head: Parts, path: String, body: Bytes) -> Self {
        let query = head.uri.query().unwrap_or_default();
        let query = url::form_urlencoded::parse(query.as_bytes());
        Self {
            query: query.into_owned().collect(),
            head,
            path,
            body,
        }
    }

    pub fn method(&self) -> &str {
        self.head.method.as_str()
    }

    pub fn segments(&self) -> Vec<&str> {
        self.path.split('/').skip(1).collect()
    }

    /// Some SDKs sign the path with the prefix in their host, and most without.
    pub fn signed_paths(&self) -> [&str; 2] {
        [&self.path, self.head.uri.path()]
    }

    /// Empty if it is absent or is not text.
    pub fn header(&self, name: &str) -> &str {
        let value = self.head.headers.get(name);
        value.and_then(|value| value.to_str().ok()).unwrap_or("")
    }

    /// `None` if it is absent or empty.
    pub fn param(&self, name: &str) -> Option<&str> {
        let (_, value) = self.query.iter().find(|(key, _)| key == name)?;
        Some(value.as_str()).filter(|value| !value.is_empty())
    }

    /// The query with its `?`, encoded afresh so that it can be nothing but a query.
    pub fn query_to_relay(&self) -> String {
        if self.query.is_empty() {
            return String::new();
        }
        let mut query = url::form_urlencoded::Serializer::new(String::new());
        format!("?{}", query.extend_pairs(&self.query).finish())
    }
}

/// A response whose body is JSON, whatever a venue may have put in it.
pub fn respond(status: u16, body: impl Into<Bytes>) -> Response {
    let mut response = Response::new(body.into());
    *response.status_mut() = StatusCode::from_u16(status).unwrap_or(StatusCode::BAD_GATEWAY);
    let headers = response.headers_mut();
    let json = HeaderValue::from_static("application/json");
    headers.insert(header::CONTENT_TYPE, json);
    let nosniff = HeaderValue::from_static("nosniff");
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, nosniff);
    if matches!(status, 429 | 503) {
        headers.insert(header::RETRY_AFTER, HeaderValue::from_static("1"));
    }
    response
}

/// Compares in constant time.
pub fn is_same(one: impl AsRef<[u8]>, other: impl AsRef<[u8]>) -> bool {
    one.as_ref().ct_eq(other.as_ref()).into()
}
