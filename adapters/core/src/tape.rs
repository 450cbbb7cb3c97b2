//! A record of this process's traffic with venues, for a trial. Nothing is kept until [`start`].
//!
//! It holds secrets, so it stays in memory. Only a scrubbed copy may be written anywhere.

use std::sync::OnceLock;

use bytes::Bytes;
use http::{HeaderMap, Method};
use parking_lot::Mutex;

use crate::clock::{Monotonic, monotonic};
use crate::transport::{Call, Failure, Reply};

const MAX_ENTRIES: usize = 20_000;
const MAX_BYTES: usize = 64 << 20;

static TAPE: OnceLock<Mutex<Tape>> = OnceLock::new();

#[derive(Clone, Default)]
pub struct Tape {
    /// In the order in which they were answered.
    pub exchanges: Vec<Exchange>,
    pub frames: Vec<Frame>,
    /// How many did not fit.
    pub left_out: usize,
    bytes: usize,
}

#[derive(Clone)]
pub struct Exchange {
    pub asked_at: Monotonic,
    pub answered_at: Monotonic,
    pub method: Method,
    pub path: String,
    pub query: Vec<(String, String)>,
    pub headers: HeaderMap,
    pub body: Bytes,
    /// Or why there is none.
    pub reply: Result<Reply, String>,
}

/// A WebSocket message.
#[derive(Clone)]
pub struct Frame {
    pub at: Monotonic,
    pub is_ours: bool,
    pub body: Bytes,
}

impl Exchange {
    pub fn is(&self, method: &Method, route: &str) -> bool {
        self.method == method && self.path.ends_with(route)
    }

    /// Whether the request has this text in its path, its query or its body.
    pub fn mentions(&self, text: &str) -> bool {
        self.path.contains(text)
            || self.query.iter().any(|(_, value)| value.contains(text))
            || String::from_utf8_lossy(&self.body).contains(text)
    }

    pub fn success(&self) -> Option<&Reply> {
        self.reply.as_ref().ok().filter(|reply| reply.is_success())
    }

    pub fn status(&self) -> Option<u16> {
        self.reply.as_ref().ok().map(|reply| reply.status)
    }
}

impl Tape {
    fn makes_room(&mut self, bytes: usize) -> bool {
        let entries = self.exchanges.len() + self.frames.len();
        if entries >= MAX_ENTRIES || self.bytes + bytes > MAX_BYTES {
            self.left_out += 1;
            return false;
        }
        self.bytes += bytes;
        true
    }
}

pub fn start() {
    TAPE.get_or_init(Mutex::default);
}

/// What has been recorded so far.
pub fn copy() -> Tape {
    TAPE.get()
        .map(|tape| tape.lock().clone())
        .unwrap_or_default()
}

pub(crate) fn note_exchange(call: &Call, asked_at: Monotonic, result: &Result<Reply, Failure>) {
    let Some(tape) = TAPE.get() else {
        return;
    };
    let Ok(url) = url::Url::parse(&call.url) else {
        return;
    };
    let reply_bytes = result.as_ref().map_or(0, |reply| reply.body.len());
    let mut tape = tape.lock();
    if tape.makes_room(call.body.len() + reply_bytes) {
        tape.exchanges.push(Exchange {
            asked_at,
            answered_at: monotonic(),
            method: call.method.clone(),
            path: url.path().to_owned(),
            query: url.query_pairs().into_owned().collect(),
            headers: call.headers.clone(),
            body: call.body.clone(),
            reply: result.as_ref().cloned().map_err(Failure::to_string),
        });
    }
}

pub(crate) fn note_frame(is_ours: bool, body: &[u8]) {
    let Some(tape) = TAPE.get() else {
        return;
    };
    let mut tape = tape.lock();
    if tape.makes_room(body.len()) {
        tape.frames.push(Frame {
            at: monotonic(),
            is_ours,
            body: Bytes::copy_from_slice(body),
        });
    }
}
