//! What the control API answers when a request is wrong.

use axum::Json;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use serde_json::json;

pub struct Problem(StatusCode, String);

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        (self.0, Json(json!({"error": self.1}))).into_response()
    }
}

impl From<std::io::Error> for Problem {
    fn from(error: std::io::Error) -> Self {
        Self(StatusCode::INTERNAL_SERVER_ERROR, error.to_string())
    }
}

pub fn unknown(what: &str) -> Problem {
    Problem(StatusCode::NOT_FOUND, format!("no such {what}"))
}

pub fn invalid(text: String) -> Problem {
    Problem(StatusCode::BAD_REQUEST, text)
}

pub fn need<T>(value: Option<T>, field: &str) -> Result<T, Problem> {
    value.ok_or_else(|| invalid(format!("`{field}` is missing or invalid")))
}
