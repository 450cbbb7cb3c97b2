//! A venue's WebSocket connections, and which of them gets each push.

use std::collections::BTreeMap;

use serde_json::Value;
use tokio::sync::mpsc;

use super::delivery::{Delivery, Outgoing};
use crate::protocol::{Logout, Push, Session};

const MAX_CONNECTIONS: usize = 256;
/// A reader that falls this many frames behind is disconnected.
const MAX_BACKLOG: usize = 16_384;

struct Connection {
    session: Session,
    frames: mpsc::Sender<String>,
    pushed: u64,
}

/// Removing a connection drops its sender, which ends its task.
#[derive(Default)]
pub struct Streams {
    pub delivery: Delivery,
    connections: BTreeMap<u64, Connection>,
    opened: u64,
}

impl Streams {
    pub fn sessions(&self) -> impl Iterator<Item = &Session> {
        self.connections.values().map(|it| &it.session)
    }

    pub fn subscribers(&self) -> impl Iterator<Item = &Session> {
        self.sessions().filter(|session| session.is_subscribed())
    }

    pub fn has_private_readers(&self) -> bool {
        self.sessions()
            .any(|it| !it.is_public || it.is_subscribed())
    }

    pub fn open(&mut self, is_public: bool) -> Option<(u64, mpsc::Receiver<String>)> {
        if self.connections.len() >= MAX_CONNECTIONS {
            return None;
        }
        let (frames, outbox) = mpsc::channel(MAX_BACKLOG);
        let mut session = Session::default();
        session.is_public = is_public;
        let connection = Connection {
            session,
            frames,
            pushed: 0,
        };
        self.opened += 1;
        self.connections.insert(self.opened, connection);
        Some((self.opened, outbox))
    }

    pub fn close(&mut self, id: u64) {
        self.connections.remove(&id);
    }

    pub fn close_all(&mut self) {
        self.connections.clear();
    }

    pub fn close_public(&mut self) {
        self.connections
            .retain(|_, it| !it.session.is_public && it.session.books.is_empty());
    }

    /// Sends each connection what `texts` gives for it, at once and whatever befalls private pushes.
    pub fn send_each(&mut self, mut texts: impl FnMut(u64, &mut Session) -> Vec<String>) {
        self.connections.retain(|id, connection| {
            let mut texts = texts(*id, &mut connection.session).into_iter();
            texts.all(|text| connection.frames.try_send(text).is_ok())
        });
    }

    /// Lets `answer` act on a connection's session, and sends its reply at once.
    pub fn answer(&mut self, id: u64, answer: impl FnOnce(&mut Session) -> Option<String>) {
        let Some(connection) = self.connections.get_mut(&id) else {
            return;
        };
        let reply = answer(&mut connection.session);
        let is_closing = connection.session.closing;
        if let Some(reply) = reply {
            self.send(id, reply);
        }
        if is_closing {
            self.close(id);
        }
    }

    pub fn log_out(&mut self, logout: Logout) {
        if let Some(notice) = &logout.notice {
            self.broadcast(notice);
        }
        for connection in self.connections.values_mut() {
            if !connection.session.is_public {
                connection.session = Session::default();
            }
        }
    }

    /// Sends the text to every subscriber, whatever its topics.
    pub fn broadcast(&mut self, text: &str) {
        for (id, connection) in &self.connections {
            if connection.session.is_subscribed() {
                self.delivery.accept(Outgoing {
                    connection: *id,
                    text: text.into(),
                });
            }
        }
    }

    /// `frame` turns the body, the connection's number and its count of pushes into the text to send.
    pub fn publish(&mut self, push: &Push, frame: impl Fn(&Value, u64, u64) -> String) {
        for (id, connection) in &mut self.connections {
            if connection.session.wants(push) {
                connection.pushed += 1;
                self.delivery.accept(Outgoing {
                    connection: *id,
                    text: frame(&push.body, *id, connection.pushed),
                });
            }
        }
    }

    pub fn send_due(&mut self) {
        while let Some(push) = self.delivery.next_due() {
            self.send(push.connection, push.text);
        }
    }

    fn send(&mut self, id: u64, text: String) {
        let Some(connection) = self.connections.get(&id) else {
            return;
        };
        if connection.frames.try_send(text).is_err() {
            self.close(id);
        }
    }
}
