//! The leader's side of a hand-over: it takes each command at most once, and writes its reply.

use std::collections::HashSet;
use std::sync::Arc;

use ordermux_core::clock::{self, Monotonic};

use super::connection::{Connection, Database, Parameters};
use super::{LEADER_CHANNEL, REPLY_CHANNEL};
use crate::journal::Result;

const MAX_A_STATEMENT: usize = 64;

/// It returns nothing: while the server sent bodies to a frozen leader, the rows would stay locked.
const TAKE: &str = "
    UPDATE commands SET taken_by = $1 WHERE id IN (
        SELECT id FROM commands
        WHERE taken_by IS NULL AND ($2 OR NOT is_placement)
            AND deadline > (extract(epoch FROM clock_timestamp()) * 1000000)::bigint
            AND $1 = (SELECT epoch FROM head)
        ORDER BY is_placement, arrived_at LIMIT $3
        FOR UPDATE SKIP LOCKED)";

/// This also finds what was taken just as a connection broke.
const READ_TAKEN: &str = "
    SELECT id, arrived_at, deadline, body FROM commands
    WHERE taken_by = $1 AND reply IS NULL AND id <> ALL($2)
    ORDER BY arrived_at";

const REPLY: &str = "
    WITH replied AS (
        UPDATE commands SET reply = given.reply
        FROM unnest($1::bigint[], $2::bytea[]) AS given (id, reply)
        WHERE commands.id = given.id AND commands.reply IS NULL
        RETURNING sender)
    SELECT pg_notify($3::text || sender, '') FROM replied GROUP BY sender";

pub struct TakenCommand {
    pub id: i64,
    pub arrived_at: Monotonic,
    pub deadline: Monotonic,
    pub body: Vec<u8>,
}

pub struct Inbox {
    connection: Connection,
    epoch: i64,
    /// Given out, and with no reply in the table yet.
    running: HashSet<i64>,
    unwritten: Vec<(i64, Vec<u8>)>,
    /// The last `take` may have left some.
    has_more: bool,
}

impl Inbox {
    pub(super) fn new(database: Arc<Database>, epoch: i64) -> Self {
        Self {
            connection: Connection::new(database, Some(LEADER_CHANNEL.to_owned())),
            epoch,
            running: HashSet::new(),
            unwritten: Vec::new(),
            has_more: false,
        }
    }

    /// Completes when there may be something to take. A broken connection misses some, so the
    /// caller also polls.
    pub async fn has_commands(&self) {
        if !self.has_more {
            self.connection.notified().await;
        }
    }

    /// Takes nothing unless this epoch is still the current one.
    pub async fn take(&mut self, with_placements: bool) -> Result<Vec<TakenCommand>> {
        self.has_more = false;
        self.connection.open().await?;
        let limit = MAX_A_STATEMENT as i64;
        let running: Vec<i64> = self.running.iter().copied().collect();
        let take: Parameters = &[&self.epoch, &with_placements, &limit];
        let read: Parameters = &[&self.epoch, &running];
        let queries = [(TAKE, take), (READ_TAKEN, read)];
        let rows = self.connection.pipeline(&queries).await?;

        let clock = &self.connection.database.clock;
        let mut commands = Vec::new();
        for row in rows {
            let arrived_at = clock.to_monotonic(row.try_get("arrived_at")?);
            commands.push(TakenCommand {
                id: row.try_get("id")?,
                arrived_at: arrived_at.min(clock::monotonic()),
                deadline: clock.to_monotonic(row.try_get("deadline")?),
                body: row.try_get("body")?,
            });
        }
        self.running.extend(commands.iter().map(|taken| taken.id));
        self.has_more = commands.len() >= MAX_A_STATEMENT;
        Ok(commands)
    }

    pub fn reply(&mut self, id: i64, reply: Vec<u8>) {
        self.unwritten.push((id, reply));
    }

    /// After a failure the replies are kept, for the next call.
    pub async fn write_replies(&mut self) -> Result<()> {
        while !self.unwritten.is_empty() {
            self.connection.open().await?;
            let mut ids = Vec::new();
            let mut replies = Vec::new();
            for (id, reply) in self.unwritten.iter().take(MAX_A_STATEMENT) {
                ids.push(*id);
                replies.push(reply.as_slice());
            }
            let values: Parameters = &[&ids, &replies, &REPLY_CHANNEL];
            self.connection.query(REPLY, values).await?;
            for (id, _) in self.unwritten.drain(..ids.len()) {
                self.running.remove(&id);
            }
        }
        Ok(())
    }
}
