//! What operators and clients have switched on: halts, the audit trail, dead-man timers, receipts.

use ordermux_core::{Code, Problem};
use serde::{Deserialize, Serialize};
use ulid::Ulid;
use utoipa::ToSchema;

use super::Tx;
use super::db::{Db, Result, cells};
use crate::order::next_id;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Halt {
    #[schema(value_type = String)]
    pub halt_id: Ulid,
    pub reason: String,
    /// Null for every venue, as `client` is for every client.
    pub venue: Option<String>,
    pub client: Option<String>,
    pub cancel_open: bool,
    pub by: String,
    pub at: String,
}

impl Halt {
    pub fn stops(&self, client: &str, venue: &str) -> Option<Problem> {
        let covers =
            |scope: &Option<String>, name| scope.as_deref().is_none_or(|scope| scope == name);
        (covers(&self.client, client) && covers(&self.venue, venue)).then(|| {
            Problem::new(
                Code::Halted,
                format!("an admin has halted trading: {}", self.reason),
            )
        })
    }
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct AuditEntry {
    pub at: String,
    /// A client's name, or what set off a reload.
    pub by: String,
    pub action: String,
    pub detail: String,
}

pub fn now_text() -> String {
    format!("{:.3}", jiff::Timestamp::now())
}

pub fn halts(db: &mut dyn Db) -> Result<Vec<Halt>> {
    db.query("SELECT halt FROM halts ORDER BY id", cells![])?
        .iter()
        .map(|row| row.json(0))
        .collect()
}

pub fn audit_trail(db: &mut dyn Db) -> Result<Vec<AuditEntry>> {
    db.query(
        "SELECT entry FROM audit ORDER BY id DESC LIMIT 200",
        cells![],
    )?
    .iter()
    .map(|row| row.json(0))
    .collect()
}

/// The clients whose dead-man timer has run out, and when it did.
pub fn silent_clients(db: &mut dyn Db) -> Result<Vec<(String, i64)>> {
    let now = db.clock()?;
    let rows = db.query(
        "SELECT client, due_at FROM dead_man WHERE due_at <= ?1",
        cells![now],
    )?;
    Ok(rows
        .iter()
        .map(|row| (row.text(0).to_owned(), row.int(1)))
        .collect())
}

impl Tx<'_> {
    pub fn audit(&mut self, by: &str, action: &str, detail: String) -> Result<()> {
        tracing::info!(by, action, ?detail, "audit");
        let entry = AuditEntry {
            at: now_text(),
            by: by.to_owned(),
            action: action.to_owned(),
            detail,
        };
        self.db
            .execute(
                "INSERT INTO audit VALUES (?1, ?2)",
                cells![next_id(), serde_json::to_string(&entry)?],
            )
            .map(drop)
    }

    pub fn add_halt(&mut self, halt: &Halt) -> Result<()> {
        self.db
            .execute(
                "INSERT INTO halts VALUES (?1, ?2)",
                cells![halt.halt_id, serde_json::to_string(halt)?],
            )
            .map(drop)
    }

    pub fn remove_halt(&mut self, id: Ulid) -> Result<bool> {
        Ok(self
            .db
            .execute("DELETE FROM halts WHERE id = ?1", cells![id])?
            > 0)
    }

    /// Returns when it will run out; a timeout of zero disarms it.
    pub fn arm_dead_man(&mut self, client: &str, timeout_ms: i64) -> Result<Option<i64>> {
        if timeout_ms == 0 {
            return self
                .db
                .execute("DELETE FROM dead_man WHERE client = ?1", cells![client])
                .map(|_| None);
        }
        let due_at = self.db.clock()? + timeout_ms;
        let sql =
            "INSERT INTO dead_man VALUES (?1, ?2) ON CONFLICT (client) DO UPDATE SET due_at = ?2";
        self.db
            .execute(sql, cells![client, due_at])
            .map(|_| Some(due_at))
    }

    /// Whether the timer is still the one that ran out.
    pub fn dead_man_stands(&mut self, client: &str, due_at: i64) -> Result<bool> {
        Ok(self.db.number(
            "SELECT due_at FROM dead_man WHERE client = ?1",
            cells![client],
        )? == due_at)
    }

    /// Each rate meter's name and JSON.
    pub fn save_meters<'a>(
        &mut self,
        meters: impl Iterator<Item = (&'a str, &'a str)>,
    ) -> Result<()> {
        let sql = "INSERT INTO budgets VALUES (?1, ?2) ON CONFLICT (name) DO UPDATE SET meter = ?2";
        self.db
            .execute_each(
                sql,
                &meters
                    .map(|(name, meter)| cells![name, meter])
                    .collect::<Vec<_>>(),
            )
            .map(drop)
    }

    /// Files `digest` under `name`, unless something is filed there already; then returns that.
    pub fn receipt(&mut self, name: &str, digest: &str, expires_at: i64) -> Result<Option<String>> {
        let sql = "INSERT INTO receipts VALUES (?1, ?2, ?3) ON CONFLICT DO NOTHING";
        if self.db.execute(sql, cells![name, digest, expires_at])? > 0 {
            return Ok(None);
        }
        let rows = self
            .db
            .query("SELECT digest FROM receipts WHERE name = ?1", cells![name])?;
        Ok(rows.first().map(|row| row.text(0).to_owned()))
    }
}
