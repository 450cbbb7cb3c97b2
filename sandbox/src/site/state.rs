//! Everything that one venue knows, behind one lock.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::Duration;

use parking_lot::Mutex;
use tokio_rustls::TlsAcceptor;

use super::books::BookFeed;
use super::chaos::Generator;
use super::faults::Faults;
use super::streams::Streams;
use crate::clock;
use crate::engine::{Behaviour, Engine};
use crate::net::Links;
use crate::protocol::{Limits, Protocol};
use crate::switches::{ChaosOptions, Pushes, Release};
use crate::types::{Chaos, Fault, RequestRecord, Route, Venue};

pub struct Site {
    pub venue: Venue,
    pub address: SocketAddr,
    state: Mutex<State>,
}

impl Site {
    pub fn new(venue: Venue, address: SocketAddr, state: State) -> Self {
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
        if let Some(logout) = state.protocol.advance(&mut state.engine) {
            state.streams.log_out(logout);
        }
        let result = action(state);
        state.publish();
        result
    }

    pub fn now_ms(&self) -> i64 {
        self.state.lock().now_ms()
    }
}

pub struct State {
    pub protocol: Box<dyn Protocol>,
    pub engine: Engine,
    pub limits: Limits,
    pub faults: Faults,
    pub streams: Streams,
    pub books: BookFeed,
    pub requests: VecDeque<RequestRecord>,
    pub links: Links,
    pub tls: Option<TlsAcceptor>,
    pub latency: Duration,
    pub skew_ms: i64,
    chaos: Option<Generator>,
}

impl State {
    pub fn new(protocol: Box<dyn Protocol>, engine: Engine, enforce_limits: bool) -> Self {
        Self {
            protocol,
            engine,
            limits: Limits::new(enforce_limits),
            faults: Faults::default(),
            streams: Streams::default(),
            books: BookFeed::default(),
            requests: VecDeque::new(),
            links: Links::default(),
            tls: None,
            latency: Duration::ZERO,
            skew_ms: 0,
            chaos: None,
        }
    }

    /// The oldest injected fault that matches, or else one that chaos picks.
    pub fn next_fault(&mut self, route: Route) -> Option<Fault> {
        if let Some(fault) = self.faults.next(route) {
            return Some(fault);
        }
        let chaos = self.chaos.as_mut()?;
        chaos.next(route, &mut self.engine.by_chance)
    }

    pub fn start_chaos(&mut self, venue: Venue, chaos: Chaos, options: ChaosOptions) {
        self.end_chaos();
        let generator = Generator::new(venue, chaos, options);
        if let Some(pushes) = generator.pushes() {
            self.streams.delivery.configure(pushes);
        }
        self.chaos = Some(generator);
    }

    pub fn end_chaos(&mut self) {
        let Some(generator) = self.chaos.take() else {
            return;
        };
        if generator.pushes().is_some() {
            self.streams.delivery.configure(Pushes::default());
        }
        self.engine.by_chance = Behaviour::default();
    }

    pub fn clear_faults(&mut self) {
        self.end_chaos();
        self.faults = Faults::default();
        self.books = BookFeed::default();
        self.latency = Duration::ZERO;
        self.engine.lag = Duration::ZERO;
        self.engine.ledger.set_lag(Duration::ZERO);
        self.streams.delivery.configure(Pushes::default());
        self.streams.delivery.release(Release::InOrder);
        for market in &mut self.engine.markets {
            market.paused = false;
        }
    }

    fn now_ms(&self) -> i64 {
        let step_ms = self.chaos.as_ref().map_or(0, Generator::clock_step_ms);
        clock::wall_ms() + self.skew_ms + step_ms
    }

    fn publish(&mut self) {
        self.books
            .publish(&*self.protocol, &mut self.engine, &mut self.streams);
        let events = std::mem::take(&mut self.engine.events);
        if !self.streams.has_private_readers() {
            return;
        }
        for event in &events {
            for push in self.protocol.pushes(&self.engine, event) {
                self.streams.publish(&push, |body, stream, sequence| {
                    self.protocol.frame(&self.engine, body, stream, sequence)
                });
            }
        }
        self.streams.send_due();
    }
}
