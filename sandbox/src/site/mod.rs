//! One running venue: a protocol in front of an engine, with its faults, limits and streams.

mod faults;
mod http;
mod limits;
mod streams;

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::Duration;

use parking_lot::Mutex;
use serde_json::Value;

pub use faults::Faults;
pub use http::router;
pub use limits::{Bucket, Limits, Window};
pub use streams::{Push, Session, Streams, Subscription};

use crate::clob::Clob;
use crate::clock;
use crate::engine::{Engine, Event};
use crate::nado::Nado;
use crate::wire::{Answer, Reply, Request};
use crate::xt::Xt;
use crate::{Options, RequestRecord, Route, Venue};

/// What a handler may touch.
pub struct Context<'a> {
    pub engine: &'a mut Engine,
    pub limits: &'a mut Limits,
    /// Whether [`crate::Fault::Delayed`] applies to this request.
    pub delayed: bool,
}

/// A venue's wire format. Implementations do no I/O and never wait.
pub trait Protocol: Send {
    /// The kind of request, and its action where the path does not name one.
    fn classify(&self, request: &Request) -> (Route, Option<String>);

    /// Status 101 accepts a WebSocket upgrade.
    fn handle(&mut self, context: &mut Context, request: &Request) -> Answer;

    fn throttled(&self, engine: &Engine, retry_after: u32) -> Reply;

    /// A refusal that placed nothing and carries this text.
    fn refusal(&self, text: String) -> Reply;

    /// Answers a text frame on the private stream.
    fn on_frame(&self, engine: &Engine, session: &mut Session, text: &str) -> Option<String>;

    fn pushes(&self, engine: &Engine, event: &Event) -> Vec<Push>;

    /// The text of a push, given its connection's number and its position there.
    fn frame(&self, _engine: &Engine, body: &Value, _stream: u64, _sequence: u64) -> String {
        body.to_string()
    }

    /// Runs the protocol's own timers.
    fn advance(&mut self, _engine: &mut Engine) {}
}

pub struct State {
    protocol: Box<dyn Protocol>,
    pub engine: Engine,
    pub limits: Limits,
    pub faults: Faults,
    pub streams: Streams,
    pub requests: VecDeque<RequestRecord>,
    pub latency: Duration,
    pub skew_ms: i64,
}

pub struct Site {
    pub venue: Venue,
    pub address: SocketAddr,
    state: Mutex<State>,
}

impl Site {
    pub fn new(venue: Venue, address: SocketAddr, options: &Options) -> Self {
        let (protocol, engine): (Box<dyn Protocol>, _) = match venue {
            Venue::Nado => (Box::new(Nado::new(options)), Nado::engine()),
            Venue::Xt => (Box::new(Xt::new(options)), Xt::engine()),
            Venue::Polymarket | Venue::Kuest | Venue::Forkast => {
                let clob = Clob::new(venue, options);
                let engine = clob.engine();
                (Box::new(clob), engine)
            }
        };
        let state = State {
            protocol,
            engine,
            limits: Limits::new(options.enforce_limits),
            faults: Faults::default(),
            streams: Streams::default(),
            requests: VecDeque::new(),
            latency: Duration::ZERO,
            skew_ms: 0,
        };
        Self {
            venue,
            address,
            state: Mutex::new(state),
        }
    }

    /// Brings the venue up to the present, runs `action`, and publishes whatever happened.
    pub fn with<T>(&self, action: impl FnOnce(&mut State) -> T) -> T {
        let state = &mut *self.state.lock();
        state.engine.advance(state.now_ms());
        state.protocol.advance(&mut state.engine);
        let result = action(state);
        state.publish();
        result
    }
}

impl State {
    fn now_ms(&self) -> i64 {
        clock::wall_ms() + self.skew_ms
    }

    fn publish(&mut self) {
        let events = std::mem::take(&mut self.engine.events);
        if self.streams.is_empty() {
            return;
        }
        for push in events
            .iter()
            .flat_map(|event| self.protocol.pushes(&self.engine, event))
        {
            self.streams.publish(&push, |body, stream, n| {
                self.protocol.frame(&self.engine, body, stream, n)
            });
        }
    }
}
