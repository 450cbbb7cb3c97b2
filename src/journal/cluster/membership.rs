//! Which replicas are alive, and how the leader is doing.
//!
//! The leader holds an advisory lock, which the server frees as soon as its process dies. A frozen
//! leader keeps its lock, so each epoch has its own. The lock is a shared one: a candidate takes it
//! before it raises the epoch, and one that freezes in between must not stop the others. It only
//! speeds up a takeover. What fences a leader is the epoch.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use ordermux_core::budget::SLOTS;
use ordermux_core::clock::{self, Monotonic};
use parking_lot::Mutex;
use tokio::sync::MutexGuard;
use tokio_postgres::Row;

use super::connection::{Connection, Database, Parameters};
use crate::journal::{Error, Result};
use crate::order::AccountId;

/// An answer slower than this means that the database, or this process, stood still.
const SLOW_ANSWER: Duration = Duration::from_secs(1);
const LONGEST_SILENCE: Duration = Duration::from_secs(3);
const MAX_TRIES_FOR_A_SLOT: usize = 10;

const HOLD: &str = "SELECT pg_advisory_lock_shared(
    hashtext('ordermux leader ' || current_schema()), $1::bigint::int)";
const RELEASE: &str = "SELECT pg_advisory_unlock_all()";

/// The server ends an idle transaction by itself, but not one whose client froze in mid-statement.
const END_FROZEN_WRITES: &str = "
    SELECT pg_terminate_backend(pid) FROM pg_stat_activity
    WHERE datname = current_database() AND usename = current_user
        AND application_name = 'ordermux'
        AND wait_event_type = 'Client' AND xact_start < now() - interval '2 seconds'
        AND pid IN (
            SELECT pid FROM pg_locks
            WHERE relation IN ('head'::regclass, 'folder'::regclass) AND mode = 'RowExclusiveLock')";

const SURVEY: &str = "
    SELECT (extract(epoch FROM clock_timestamp()) * 1000000)::bigint AS now,
        head.epoch,
        head.is_open = 0 AS has_resigned,
        pg_try_advisory_xact_lock(hashtext('ordermux leader ' || current_schema()), head.epoch::int)
            AS is_lock_free,
        head.appended_at,
        replicas.reach,
        (SELECT successor FROM step_down WHERE epoch = head.epoch) AS successor,
        (SELECT coalesce(max(seq), 0) FROM events) AS last_event
    FROM head LEFT JOIN replicas ON replicas.id = head.leader";

const CHECK_IN: &str = "
    UPDATE replicas SET seen_at = extract(epoch FROM now()) * 1000, reach = $2, is_volunteer = $3
    WHERE id = $1 RETURNING slot";

/// A frozen replica keeps its slot for a while, since it may yet wake and use it.
const FORGET_THE_SILENT: &str = "
    DELETE FROM replicas WHERE id IN (
        SELECT id FROM replicas WHERE seen_at < (extract(epoch FROM now()) - 60) * 1000
        FOR UPDATE SKIP LOCKED)";

const JOIN: &str = "
    INSERT INTO replicas (id, slot, seen_at)
    SELECT $1::bigint, ($1 + step) % $2, extract(epoch FROM now()) * 1000
    FROM generate_series(0, $2::bigint - 1) AS step
    WHERE ($1 + step) % $2 NOT IN (SELECT slot FROM replicas)
    ORDER BY step LIMIT 1
    ON CONFLICT DO NOTHING";

const CHECK_OUT: &str = "DELETE FROM replicas WHERE id = $1";

const VOLUNTEERS: &str = "
    SELECT id, reach FROM replicas
    WHERE id <> $1 AND is_volunteer AND seen_at > (extract(epoch FROM now()) - 3) * 1000
        AND (SELECT abs(extract(epoch FROM now()) - at / 1000000) >= 60 FROM step_down)
    ORDER BY cardinality(reach) DESC, id";

const NAME_SUCCESSOR: &str = "
    UPDATE step_down SET epoch = $1, successor = $2, at = extract(epoch FROM now()) * 1000000
    WHERE $1 = (SELECT epoch FROM head) RETURNING epoch";

/// A sender removes its own rows, unless it has died or given up.
const FORGET_OLD_COMMANDS: &str = "
    DELETE FROM commands WHERE id IN (
        SELECT id FROM commands WHERE deadline < (extract(epoch FROM now()) - 900) * 1000000
        FOR UPDATE SKIP LOCKED)";

/// Autovacuum comes once a minute, by when a busy table would be mostly dead rows.
const VACUUM: &str = "VACUUM (SKIP_LOCKED, TRUNCATE false) commands";

/// What a replica says of itself.
#[derive(Clone, Debug, Default)]
pub struct CheckIn {
    pub reach: Option<BTreeSet<AccountId>>,
    pub is_volunteer: bool,
}

/// How the leader is doing.
#[derive(Clone, Debug, Default)]
pub struct Survey {
    pub epoch: i64,
    /// Also true of a journal that has had no leader.
    pub has_resigned: bool,
    pub is_lock_free: bool,
    pub silent_for: Duration,
    pub reach: Option<BTreeSet<AccountId>>,
    /// The replica that it is stepping down for.
    pub successor: Option<i64>,
    pub last_event: i64,
    /// How long the database has been answering this replica promptly.
    pub reachable_for: Duration,
}

pub struct Volunteer {
    pub replica: i64,
    pub reach: BTreeSet<AccountId>,
}

pub struct Membership {
    replica: i64,
    member: tokio::sync::Mutex<Member>,
    health: Mutex<Health>,
}

struct Member {
    connection: Connection,
    /// The epoch whose lock a new connection must take again.
    held_epoch: Option<i64>,
    has_checked_out: bool,
}

struct Health {
    answered_at: Option<Monotonic>,
    /// The connection was opened anew since then.
    was_interrupted: bool,
    troubled_at: Monotonic,
    last_error: Option<Error>,
}

impl Membership {
    pub(super) fn new(database: Arc<Database>) -> Self {
        let health = Health {
            answered_at: None,
            was_interrupted: false,
            troubled_at: Monotonic::LONG_AGO,
            last_error: None,
        };
        Self {
            replica: database.replica,
            health: Mutex::new(health),
            member: tokio::sync::Mutex::new(Member {
                connection: Connection::new(database, None),
                held_epoch: None,
                has_checked_out: false,
            }),
        }
    }

    /// Why the last survey failed, or that it is overdue.
    pub fn trouble(&self) -> Option<Error> {
        let health = self.health.lock();
        if health.last_error.is_some() {
            return health.last_error.clone();
        }
        let is_overdue = clock::monotonic().since(health.answered_at?) > LONGEST_SILENCE;
        is_overdue.then(|| Error::new("PostgreSQL does not answer"))
    }

    async fn connected(&self) -> Result<MutexGuard<'_, Member>> {
        let mut member = self.member.lock().await;
        if member.has_checked_out {
            return Err(Error::new("this replica has stopped"));
        }
        if member.connection.is_open() {
            return Ok(member);
        }
        self.health.lock().was_interrupted = true;
        member.connection.open().await?;
        if let Some(epoch) = member.held_epoch {
            member.connection.query(HOLD, &[&epoch]).await?;
        }
        Ok(member)
    }

    pub async fn survey(&self) -> Result<Survey> {
        let survey = self.read_survey().await;
        let now = clock::monotonic();
        let mut health = self.health.lock();
        health.last_error = survey.as_ref().err().cloned();
        let mut survey = survey?;
        if let Some(answered_at) = health.answered_at
            && (health.was_interrupted || now.since(answered_at) > SLOW_ANSWER)
        {
            health.troubled_at = now;
        }
        health.answered_at = Some(now);
        health.was_interrupted = false;
        survey.reachable_for = now.since(health.troubled_at);
        Ok(survey)
    }

    async fn read_survey(&self) -> Result<Survey> {
        let connection = &mut self.connected().await?.connection;
        let asked_at = clock::monotonic();
        let row = connection.query_one(SURVEY, &[]).await?;
        let now: i64 = row.try_get("now")?;
        let clock = &connection.database.clock;
        clock.observe(asked_at, now, clock::monotonic());
        let silent_micros = now.saturating_sub(row.try_get("appended_at")?);
        Ok(Survey {
            epoch: row.try_get("epoch")?,
            has_resigned: row.try_get("has_resigned")?,
            is_lock_free: row.try_get("is_lock_free")?,
            silent_for: Duration::from_micros(silent_micros.max(0).unsigned_abs()),
            reach: read_reach(&row)?,
            successor: row.try_get("successor")?,
            last_event: row.try_get("last_event")?,
            reachable_for: Duration::ZERO,
        })
    }

    /// Returns this replica's slot, which no other running replica has.
    pub async fn check_in(&self, said: &CheckIn) -> Result<u64> {
        let connection = &mut self.connected().await?.connection;
        let reach: Option<Vec<&str>> = said
            .reach
            .as_ref()
            .map(|accounts| accounts.iter().map(|account| &**account).collect());
        let slots = SLOTS.cast_signed();
        for _ in 0..MAX_TRIES_FOR_A_SLOT {
            let values: Parameters = &[&self.replica, &reach, &said.is_volunteer];
            if let Some(row) = connection.query(CHECK_IN, values).await?.pop() {
                return Ok(row.try_get::<_, i64>("slot")?.unsigned_abs());
            }
            connection.query(FORGET_THE_SILENT, &[]).await?;
            connection.query(JOIN, &[&self.replica, &slots]).await?;
        }
        Err(Error::new(format_args!(
            "all {SLOTS} replica slots are taken"
        )))
    }

    pub async fn check_out(&self) {
        let mut member = self.member.lock().await;
        member.has_checked_out = true;
        // A row that stays is forgotten in a minute.
        let _ = member.connection.query(CHECK_OUT, &[&self.replica]).await;
        member.connection.close();
    }

    /// Takes the lock of the epoch that this replica is about to start.
    pub async fn stand_for(&self, epoch: i64) -> Result<()> {
        let mut member = self.connected().await?;
        // A server that forbids this leaves only a rare takeover waiting.
        let _ = member.connection.query(END_FROZEN_WRITES, &[]).await;
        member.connection.query(HOLD, &[&epoch]).await?;
        member.held_epoch = Some(epoch);
        Ok(())
    }

    pub async fn release_lock(&self) {
        let mut member = self.member.lock().await;
        member.held_epoch = None;
        if member.connection.query(RELEASE, &[]).await.is_err() {
            member.connection.close();
        }
    }

    /// Widest reach first. There are none for a minute after any leader has stepped down.
    pub async fn volunteers(&self) -> Result<Vec<Volunteer>> {
        let connection = &mut self.connected().await?.connection;
        let mut volunteers = Vec::new();
        for row in connection.query(VOLUNTEERS, &[&self.replica]).await? {
            volunteers.push(Volunteer {
                replica: row.try_get("id")?,
                reach: read_reach(&row)?.unwrap_or_default(),
            });
        }
        Ok(volunteers)
    }

    /// Returns whether the leader of this epoch still leads, and so may step down.
    pub async fn name_successor(&self, epoch: i64, successor: i64) -> Result<bool> {
        let connection = &mut self.connected().await?.connection;
        let named = connection
            .query(NAME_SUCCESSOR, &[&epoch, &successor])
            .await?;
        Ok(!named.is_empty())
    }

    pub async fn vacuum_commands(&self) -> Result<()> {
        let connection = &mut self.connected().await?.connection;
        connection.query(FORGET_OLD_COMMANDS, &[]).await?;
        connection.query(VACUUM, &[]).await.map(drop)
    }
}

fn read_reach(row: &Row) -> Result<Option<BTreeSet<AccountId>>> {
    let names: Option<Vec<&str>> = row.try_get("reach")?;
    Ok(names.map(|names| names.into_iter().map(AccountId::from).collect()))
}
