//! Sending the books' changes and snapshots to the public streams, and the ways in which that fails.

use std::time::{Duration, Instant};

use serde_json::Value;

use super::streams::Streams;
use crate::clock;
use crate::engine::Engine;
use crate::protocol::{Protocol, Session};

/// How often a subscription to the best levels is sent them.
const TOP_PERIOD: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct BookFeed {
    /// While set, pings and commands are answered, and nothing else is sent.
    pub is_silent: bool,
    /// How many of the coming changes are numbered, and then lost.
    pub losses: u32,
    tops_sent: Option<Instant>,
}

impl BookFeed {
    pub fn publish(&mut self, protocol: &dyn Protocol, engine: &mut Engine, streams: &mut Streams) {
        let mut changes = Vec::new();
        for (index, market) in engine.markets.iter_mut().enumerate() {
            changes.extend(market.take_change(engine.now_ms).map(|it| (index, it)));
        }
        for (index, change) in changes {
            let Some(market) = engine.markets.get(index) else {
                continue;
            };
            let name = &market.listing.name;
            if !streams.sessions().any(|session| session.follows(name)) {
                continue;
            }
            let bodies = protocol.book_changes(engine, market, &change);
            let is_lost = self.is_silent || self.losses > 0;
            self.losses = self.losses.saturating_sub(1);
            streams.send_each(|id, session| {
                let mut texts = Vec::new();
                if session.follows(name) {
                    let frame = |body: &Value| protocol.book_frame(engine, name, body, id, session);
                    texts.extend(bodies.iter().filter_map(frame));
                }
                if is_lost { Vec::new() } else { texts }
            });
        }
        self.send_snapshots(protocol, engine, streams);
    }

    fn send_snapshots(&mut self, protocol: &dyn Protocol, engine: &Engine, streams: &mut Streams) {
        let are_tops_due = self
            .tops_sent
            .is_none_or(|at| clock::since(at) >= TOP_PERIOD);
        if are_tops_due {
            self.tops_sent = Some(clock::now());
        }
        streams.send_each(|id, session: &mut Session| {
            let mut due = std::mem::take(&mut session.awaited_snapshots);
            if are_tops_due {
                let tops = session.books.iter().filter(|it| it.depth.is_some());
                due.extend(tops.cloned());
            }
            let mut texts = Vec::new();
            for topic in due.iter().filter(|_| !self.is_silent) {
                if let Some(market) = engine.market(&topic.market)
                    && let Some(body) = protocol.book_snapshot(engine, market, topic.depth)
                {
                    texts.extend(protocol.book_frame(engine, &topic.market, &body, id, session));
                }
            }
            texts
        });
    }
}
