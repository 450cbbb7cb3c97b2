//! Private WebSocket connections: who is subscribed to what, and the task that serves each.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use futures_util::{SinkExt, StreamExt};
use serde_json::Value;
use tokio::sync::mpsc;
use tokio::time::{Instant, timeout, timeout_at};
use yawc::{Frame, HttpWebSocket, OpCode};

use super::Site;
use crate::clock;

const MAX_CONNECTIONS: usize = 256;
const MAX_SUBSCRIPTIONS: usize = 256;
/// A reader that falls this many frames behind is disconnected.
const MAX_BACKLOG: usize = 16_384;
const WRITE_TIMEOUT: Duration = Duration::from_secs(10);
/// Every venue expects a ping more often than this.
const IDLE_TIMEOUT: Duration = Duration::from_secs(60);

#[derive(PartialEq, Eq)]
pub struct Subscription {
    pub topic: &'static str,
    pub account: String,
    /// `None` for every market.
    pub group: Option<String>,
}

#[derive(Default)]
pub struct Session {
    pub login: Option<String>,
    subscriptions: Vec<Subscription>,
    /// Set to hang up after the reply.
    pub closing: bool,
}

impl Session {
    pub fn subscribe(&mut self, subscription: Subscription, wanted: bool) {
        self.subscriptions.retain(|held| *held != subscription);
        if wanted && self.subscriptions.len() < MAX_SUBSCRIPTIONS {
            self.subscriptions.push(subscription);
        }
    }

    fn wants(&self, push: &Push) -> bool {
        self.subscriptions.iter().any(|held| {
            held.topic == push.topic
                && held.account == push.account
                && held.group.as_ref().is_none_or(|group| *group == push.group)
        })
    }
}

pub struct Push {
    pub topic: &'static str,
    pub account: String,
    pub group: String,
    pub body: Value,
}

struct Connection {
    session: Session,
    frames: mpsc::Sender<String>,
    pushed: u64,
}

/// Removing a connection drops its sender, which ends its task.
#[derive(Default)]
pub struct Streams {
    connections: HashMap<u64, Connection>,
    opened: u64,
}

impl Streams {
    pub fn is_empty(&self) -> bool {
        self.connections.is_empty()
    }

    pub fn subscribed(&self) -> usize {
        let sessions = self
            .connections
            .values()
            .map(|connection| &connection.session);
        sessions
            .filter(|session| session.login.is_some() && !session.subscriptions.is_empty())
            .count()
    }

    pub fn close_all(&mut self) {
        self.connections.clear();
    }

    /// `frame` turns the body, the connection's number and its count of pushes into the text to send.
    pub fn publish(&mut self, push: &Push, frame: impl Fn(&Value, u64, u64) -> String) {
        self.connections.retain(|id, connection| {
            if !connection.session.wants(push) {
                return true;
            }
            connection.pushed += 1;
            connection
                .frames
                .try_send(frame(&push.body, *id, connection.pushed))
                .is_ok()
        });
    }

    fn open(&mut self) -> Option<(u64, mpsc::Receiver<String>)> {
        if self.connections.len() >= MAX_CONNECTIONS {
            return None;
        }
        let (frames, outbox) = mpsc::channel(MAX_BACKLOG);
        self.opened += 1;
        self.connections.insert(
            self.opened,
            Connection {
                session: Session::default(),
                frames,
                pushed: 0,
            },
        );
        Some((self.opened, outbox))
    }
}

pub async fn serve(site: Arc<Site>, mut socket: HttpWebSocket) {
    let Some((id, mut outbox)) = site.with(|state| state.streams.open()) else {
        return;
    };
    let mut deadline = Instant::from_std(clock::now()) + IDLE_TIMEOUT;
    loop {
        tokio::select! {
            text = outbox.recv() => {
                let Some(text) = text else { break };
                if !matches!(timeout(WRITE_TIMEOUT, socket.send(Frame::text(text))).await, Ok(Ok(()))) {
                    break;
                }
            }
            frame = timeout_at(deadline, socket.next()) => {
                let Ok(Some(frame)) = frame else { break };
                deadline = Instant::from_std(clock::now()) + IDLE_TIMEOUT;
                if frame.opcode() == OpCode::Text {
                    receive(&site, id, &String::from_utf8_lossy(frame.payload()));
                }
            }
        }
    }
    site.with(|state| state.streams.connections.remove(&id));
    // The peer may be gone already, and there is nobody to tell.
    let _ = timeout(WRITE_TIMEOUT, socket.close()).await;
}

fn receive(site: &Site, id: u64, text: &str) {
    site.with(|state| {
        let Some(connection) = state.streams.connections.get_mut(&id) else {
            return;
        };
        let reply = state
            .protocol
            .on_frame(&state.engine, &mut connection.session, text);
        let overflowed = reply.is_some_and(|reply| connection.frames.try_send(reply).is_err());
        if overflowed || connection.session.closing {
            state.streams.connections.remove(&id);
        }
    });
}
