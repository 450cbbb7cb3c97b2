//! What a venue's wire format implements, and what it is handed.

mod books;
mod limits;
mod listen_key;
mod session;

use serde_json::Value;

pub use books::BookStream;
pub use limits::{Bucket, Limits, Window};
pub use listen_key::ListenKey;
pub use session::{BookTopic, Push, Session, Subscription};

use crate::engine::{Engine, Event, Terms};
use crate::switches::OrderError;
use crate::types::Route;
use crate::wire::{Answer, Reply, Request};

/// What a handler may touch.
pub struct Context<'a> {
    pub engine: &'a mut Engine,
    pub limits: &'a mut Limits,
    /// Whether this request's orders wait before they match.
    pub delayed: bool,
    pub order_error: Option<&'a OrderError>,
}

impl<'a> Context<'a> {
    /// The error that was injected for this item of the request.
    pub fn error_for(&self, index: usize) -> Option<&'a OrderError> {
        self.order_error
            .filter(|error| error.index.is_none_or(|chosen| chosen == index))
    }
}

/// Ends every stream's subscriptions, and leaves its socket open.
pub struct Logout {
    pub notice: Option<String>,
}

/// A venue's wire format. Implementations do no I/O and never wait.
pub trait Protocol: BookStream + Send {
    /// The kind of request, and its action where the path does not name one.
    fn classify(&self, request: &Request) -> (Route, Option<String>);

    /// Status 101 accepts a WebSocket upgrade.
    fn handle(&mut self, context: &mut Context, request: &Request) -> Answer;

    fn throttled(&self, engine: &Engine, retry_after: u32) -> Reply;

    /// A refusal that placed nothing and carries this text.
    fn refusal(&self, text: String) -> Reply;

    /// Gives an order the id, the account and the wire form that another program's would have.
    fn as_outside_order(&self, engine: &Engine, terms: Terms) -> Option<Terms>;

    /// Answers a text frame on the private stream.
    fn on_frame(&self, engine: &Engine, session: &mut Session, text: &str) -> Option<String>;

    fn pushes(&self, engine: &Engine, event: &Event) -> Vec<Push>;

    /// The text of a push, given its connection's number and its position there.
    fn frame(&self, _engine: &Engine, body: &Value, _stream: u64, _sequence: u64) -> String {
        body.to_string()
    }

    /// Runs the protocol's own timers.
    fn advance(&mut self, _engine: &mut Engine) -> Option<Logout> {
        None
    }

    fn listen_key(&mut self) -> Option<&mut ListenKey> {
        None
    }
}
