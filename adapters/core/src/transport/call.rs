//! A request to a venue.

use bytes::Bytes;
use http::{HeaderMap, HeaderName, HeaderValue, Method};

use crate::secret;

pub struct Call {
    pub method: Method,
    pub url: String,
    pub headers: HeaderMap,
    pub body: Bytes,
    /// It changes nothing at the venue, so it may be repeated whatever became of it.
    pub(super) is_read: bool,
}

impl Call {
    pub fn new(method: Method, url: String, body: impl Into<Bytes>) -> Self {
        Self {
            is_read: method == Method::GET,
            method,
            url,
            headers: HeaderMap::new(),
            body: body.into(),
        }
    }

    pub fn get(url: String) -> Self {
        Self::new(Method::GET, url, Bytes::new())
    }

    /// A POST that only reads.
    pub fn query(url: String, body: impl Into<Bytes>) -> Self {
        Self {
            is_read: true,
            ..Self::new(Method::POST, url, body)
        }
    }

    /// Adds a header. Its value is marked sensitive unless it is `public`.
    pub fn header(&mut self, name: &HeaderName, value: &str, public: bool) {
        let value = if public {
            HeaderValue::from_str(value).ok()
        } else {
            secret::sensitive_header(value)
        };
        if let Some(value) = value {
            self.headers.append(name, value);
        }
    }
}
