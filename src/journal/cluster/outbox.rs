//! A standby's side of a hand-over: it posts commands, and learns what became of each.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use ordermux_core::clock::{self, Monotonic};
use tokio::sync::{mpsc, oneshot};
use tokio::time::sleep;

use super::connection::{Connection, Database, Parameters};
use super::{LEADER_CHANNEL, REPLY_CHANNEL};
use crate::journal::{Error, Result};

const MAX_QUEUED: usize = 4096;
const MAX_A_STATEMENT: usize = 64;
const REVIEW_EVERY: Duration = Duration::from_millis(100);
/// Keeps the connection warm, and finds it broken before a command does.
const REVIEW_WHEN_IDLE_EVERY: Duration = Duration::from_secs(5);
/// A leader that was deposed while alive still writes its replies.
const LATE_REPLY: Duration = Duration::from_millis(1500);

const POST: &str = "
    WITH posted AS (
        INSERT INTO commands (sender, id, arrived_at, deadline, is_placement, body)
        SELECT $1::bigint, * FROM unnest(
            $2::bigint[], $3::bigint[], $4::bigint[], $5::boolean[], $6::bytea[]))
    SELECT pg_notify($7, '')";

const COLLECT: &str =
    "DELETE FROM commands WHERE sender = $1 AND reply IS NOT NULL RETURNING id, reply";

const REVIEW: &str = "
    WITH withdrawn AS (
        DELETE FROM commands WHERE id IN (
            SELECT id FROM commands WHERE id = ANY($2) AND taken_by IS NULL FOR UPDATE SKIP LOCKED)
        RETURNING id)
    SELECT id,
        id IN (SELECT id FROM withdrawn) AS is_withdrawn,
        taken_by IS NOT NULL AS is_taken,
        coalesce(reply IS NULL AND taken_by < (SELECT epoch FROM head), false) AS is_orphaned
    FROM commands WHERE sender = $1";

pub struct Envelope {
    pub body: Vec<u8>,
    pub arrived_at: Monotonic,
    /// No leader takes it after this.
    pub deadline: Monotonic,
    /// A leader that is stepping down leaves it for its successor.
    pub is_placement: bool,
    /// If its leader is deposed, it is given up at once, so that it can be posted again.
    pub is_repeatable: bool,
}

pub enum Delivery {
    Replied(Vec<u8>),
    /// No leader has taken it, and none will.
    NotTaken(Error),
    /// A leader may have taken it.
    Lost(Error),
}

pub struct Outbox(mpsc::Sender<Outgoing>);

struct Outgoing {
    envelope: Envelope,
    sender: oneshot::Sender<Delivery>,
}

impl Outbox {
    pub(super) fn start(database: Arc<Database>) -> Result<Self> {
        let (outbox, queue) = mpsc::channel(MAX_QUEUED);
        let channel = format!("{REPLY_CHANNEL}{}", database.replica);
        let poster = Poster {
            replica: database.replica,
            connection: Connection::new(database, Some(channel)),
            // Random, so that replicas use different ids. Two bits are left free for counting.
            last_id: (getrandom::u64().map_err(Error::new)? >> 2).cast_signed(),
            posted: HashMap::new(),
        };
        tokio::spawn(poster.run(queue));
        Ok(Self(outbox))
    }

    /// The wait has no bound once a live leader has taken the command, so the caller sets one.
    pub async fn post(&self, envelope: Envelope) -> Delivery {
        let (sender, delivery) = oneshot::channel();
        let stopped = || Error::new("this replica has stopped");
        if self.0.send(Outgoing { envelope, sender }).await.is_err() {
            return Delivery::NotTaken(stopped());
        }
        delivery.await.unwrap_or_else(|_| Delivery::Lost(stopped()))
    }
}

struct Poster {
    replica: i64,
    connection: Connection,
    last_id: i64,
    posted: HashMap<i64, Posted>,
}

/// A command that is, or may be, in the table.
struct Posted {
    sender: oneshot::Sender<Delivery>,
    deadline: Monotonic,
    is_repeatable: bool,
    orphaned_at: Option<Monotonic>,
}

/// How a command's row stands.
#[derive(Clone, Copy)]
enum Standing {
    Waiting,
    Withdrawn,
    Taken,
    /// Taken by a leader that has been deposed.
    Orphaned,
    /// A crash of the server empties the table.
    Missing,
}

impl Poster {
    async fn run(mut self, mut queue: mpsc::Receiver<Outgoing>) {
        let mut reviewed_at = Monotonic::LONG_AGO;
        loop {
            let review_at = if self.posted.is_empty() {
                reviewed_at + REVIEW_WHEN_IDLE_EVERY
            } else {
                reviewed_at + REVIEW_EVERY
            };
            let mut outgoing = Vec::new();
            // After a failure, the next review learns how things stand.
            tokio::select! {
                count = queue.recv_many(&mut outgoing, MAX_A_STATEMENT) => {
                    if count == 0 {
                        return;
                    }
                    if self.posted.is_empty() {
                        reviewed_at = clock::monotonic();
                    }
                    self.post(outgoing).await;
                }
                () = self.connection.notified() => drop(self.collect().await),
                () = sleep(review_at.since(clock::monotonic())) => {
                    if let Err(error) = self.review().await {
                        self.give_up_all(&error);
                    }
                    reviewed_at = clock::monotonic();
                }
            }
        }
    }

    async fn post(&mut self, outgoing: Vec<Outgoing>) {
        let first_id = self.last_id + 1;
        self.last_id += outgoing.len() as i64;
        let refusal = match self.connection.open().await {
            Err(error) => Some(error),
            Ok(()) => {
                let inserted = self.insert(first_id, &outgoing).await;
                // If the connection broke instead, the rows may be there.
                inserted.err().filter(|_| self.connection.is_open())
            }
        };
        for (id, Outgoing { envelope, sender }) in (first_id..).zip(outgoing) {
            if let Some(error) = &refusal {
                let _ = sender.send(Delivery::NotTaken(error.clone()));
                continue;
            }
            let posted = Posted {
                sender,
                deadline: envelope.deadline,
                is_repeatable: envelope.is_repeatable,
                orphaned_at: None,
            };
            self.posted.insert(id, posted);
        }
    }

    async fn insert(&mut self, first_id: i64, outgoing: &[Outgoing]) -> Result<()> {
        let clock = &self.connection.database.clock;
        let mut ids = Vec::new();
        let mut arrivals = Vec::new();
        let mut deadlines = Vec::new();
        let mut placements = Vec::new();
        let mut bodies = Vec::new();
        for (id, Outgoing { envelope, .. }) in (first_id..).zip(outgoing) {
            ids.push(id);
            arrivals.push(clock.to_database(envelope.arrived_at));
            deadlines.push(clock.to_database(envelope.deadline));
            placements.push(envelope.is_placement);
            bodies.push(envelope.body.as_slice());
        }
        let values: Parameters = &[
            &self.replica,
            &ids,
            &arrivals,
            &deadlines,
            &placements,
            &bodies,
            &LEADER_CHANNEL,
        ];
        self.connection.query(POST, values).await.map(drop)
    }

    async fn collect(&mut self) -> Result<()> {
        for row in self.connection.query(COLLECT, &[&self.replica]).await? {
            if let Some(posted) = self.posted.remove(&row.try_get("id")?) {
                let _ = posted.sender.send(Delivery::Replied(row.try_get("reply")?));
            }
        }
        Ok(())
    }

    /// Collects replies whose notification was missed, and withdraws what is past its deadline.
    async fn review(&mut self) -> Result<()> {
        self.connection.open().await?;
        self.collect().await?;
        if self.posted.is_empty() {
            return Ok(());
        }
        let now = clock::monotonic();
        let standings = self.read_standings(now).await?;
        for (id, mut posted) in std::mem::take(&mut self.posted) {
            let standing = standings.get(&id).copied().unwrap_or(Standing::Missing);
            if let Some(delivery) = posted.verdict(standing, now) {
                let _ = posted.sender.send(delivery);
            } else if !posted.sender.is_closed() || now < posted.deadline {
                self.posted.insert(id, posted);
            }
        }
        Ok(())
    }

    async fn read_standings(&mut self, now: Monotonic) -> Result<HashMap<i64, Standing>> {
        let mut expired = Vec::new();
        for (id, posted) in &self.posted {
            if posted.deadline <= now {
                expired.push(*id);
            }
        }
        let values: Parameters = &[&self.replica, &expired];
        let mut standings = HashMap::new();
        for row in self.connection.query(REVIEW, values).await? {
            let standing = if row.try_get("is_withdrawn")? {
                Standing::Withdrawn
            } else if row.try_get("is_orphaned")? {
                Standing::Orphaned
            } else if row.try_get("is_taken")? {
                Standing::Taken
            } else {
                Standing::Waiting
            };
            standings.insert(row.try_get("id")?, standing);
        }
        Ok(standings)
    }

    fn give_up_all(&mut self, error: &Error) {
        for (_, posted) in self.posted.drain() {
            let _ = posted.sender.send(Delivery::Lost(error.clone()));
        }
    }
}

impl Posted {
    /// `None` while it is worth waiting for.
    fn verdict(&mut self, standing: Standing, now: Monotonic) -> Option<Delivery> {
        let lost = |why: &str| Some(Delivery::Lost(Error::new(why)));
        match standing {
            Standing::Withdrawn => {
                let error = Error::new("no leader took the request in time");
                Some(Delivery::NotTaken(error))
            }
            Standing::Missing => lost("PostgreSQL lost the request on its way to the leader"),
            Standing::Orphaned => {
                let orphaned_at = *self.orphaned_at.get_or_insert(now);
                if self.is_repeatable || now.since(orphaned_at) > LATE_REPLY {
                    return lost("the leader stopped before it answered");
                }
                None
            }
            // It cannot be withdrawn, so a leader froze in the act of taking it.
            Standing::Waiting if now.since(self.deadline) > LATE_REPLY => {
                lost("the leader stopped while it took the request")
            }
            Standing::Waiting | Standing::Taken => None,
        }
    }
}
