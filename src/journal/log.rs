//! The commits that are written and not yet folded, one row each.

use super::db::{Db, Row, cells};
use super::fold::Fold;
use super::{Error, Result, head};
use crate::order::record::{Commit, Recent, Record};

/// One statement, so that a frozen leader holds no lock. An attempt that lands late finds a higher
/// number in the head and writes nothing. So does a leader whose commits the database has lost.
const APPEND_ON_POSTGRES: &str = "WITH fenced AS (
        UPDATE head SET last_commit = ?2, appended_at = $NOW,
            stopped_at = CASE WHEN ?4::bigint = 1 THEN $NOW ELSE stopped_at END
        WHERE epoch = ?1 AND is_open = 1 AND last_commit < ?2 AND last_commit >= ?3
        RETURNING last_commit
    ), logged AS (
        INSERT INTO log SELECT last_commit, ?3, ?5::bigint, ?6::text FROM fenced
        WHERE ?6::text IS NOT NULL
    )
    SELECT count(*) FROM fenced";

const COMMITS_A_STEP: i64 = 64;

/// A commit as the log holds it.
pub struct Entry {
    number: i64,
    follows: i64,
    has_stop: bool,
    /// `None` for a commit without records, which only moves the head.
    json: Option<String>,
    checksum: i64,
}

fn checksum(number: i64, follows: i64, json: &str) -> i64 {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(&number.to_le_bytes());
    hasher.update(&follows.to_le_bytes());
    hasher.update(json.as_bytes());
    hasher.finalize().into()
}

impl Entry {
    pub fn new(commit: &Commit) -> Result<Self> {
        let mut json = None;
        if !commit.records.is_empty() {
            json = Some(serde_json::to_string(&commit.records).map_err(Error::new)?);
        }
        let text = json.as_deref().unwrap_or_default();
        Ok(Self {
            number: commit.number,
            follows: commit.follows,
            has_stop: commit.has_stop,
            checksum: checksum(commit.number, commit.follows, text),
            json,
        })
    }

    /// False if the writer of this epoch may write no more.
    pub fn append(&self, db: &mut dyn Db, epoch: i64) -> Result<bool> {
        let json = self.json.as_deref();
        if db.is_shared() {
            let cells = cells![
                epoch,
                self.number,
                self.follows,
                self.has_stop,
                self.checksum,
                json
            ];
            return Ok(db.number(APPEND_ON_POSTGRES, cells)? > 0);
        }
        db.begin()?;
        let sql = "UPDATE head SET last_commit = ?2, appended_at = $NOW \
                   WHERE epoch = ?1 AND is_open = 1 AND last_commit < ?2";
        let may_write = db.execute(sql, cells![epoch, self.number])? > 0;
        if may_write && json.is_some() {
            let sql = "INSERT INTO log VALUES (?1, ?2, ?3, ?4)";
            db.execute(sql, cells![self.number, self.follows, self.checksum, json])?;
        }
        db.commit()?;
        Ok(may_write)
    }
}

fn decode(row: &Row) -> Result<Vec<Record>> {
    let number = row.int(0);
    if checksum(number, row.int(1), row.text(3)) != row.int(2) {
        return Err(Error::damage(format_args!(
            "commit {number} does not match its checksum"
        )));
    }
    row.json(3)
}

/// Consecutive commits of the log.
struct Part {
    records: Vec<Record>,
    through: i64,
    is_last: bool,
}

fn read_part(db: &mut dyn Db, after: i64) -> Result<Part> {
    let sql = "SELECT number, follows, checksum, records FROM log \
               WHERE number > ?1 ORDER BY number LIMIT ?2";
    // One more than is used, to tell whether the last one was retried.
    let rows = db.query(sql, cells![after, COMMITS_A_STEP + 1])?;
    let mut part = Part {
        records: Vec::new(),
        through: after,
        is_last: rows.len() <= COMMITS_A_STEP as usize,
    };
    for (index, row) in rows.iter().take(COMMITS_A_STEP as usize).enumerate() {
        let number = row.int(0);
        let records = decode(row)?;
        // An attempt that seemed to fail gives way to its retry.
        let was_retried = rows.get(index + 1).is_some_and(|next| next.int(1) < number);
        if !was_retried {
            part.records.extend(records);
        }
        part.through = number;
    }
    Ok(part)
}

/// Every record in the log, oldest first. Read it before the tables: whatever leaves it meanwhile
/// is in them by then.
pub fn records(db: &mut dyn Db) -> Result<Vec<Record>> {
    let mut records = Vec::new();
    let mut after = 0;
    loop {
        let part = read_part(db, after)?;
        records.extend(part.records);
        if part.is_last {
            return Ok(records);
        }
        after = part.through;
    }
}

pub fn recent(db: &mut dyn Db) -> Result<Recent> {
    let mut recent = Recent::default();
    for record in records(db)? {
        recent.add(record);
    }
    Ok(recent)
}

/// Writes the commits up to `through` into the tables, as `changes`, and deletes them from the log.
/// Call it inside a transaction.
pub fn fold(db: &mut dyn Db, changes: &Fold, after: i64, through: i64) -> Result<()> {
    changes.write(db)?;
    // The lower bound spares PostgreSQL the rows that are deleted and not yet vacuumed.
    let sql = "DELETE FROM log WHERE number > ?1 AND number <= ?2";
    db.execute(sql, cells![after, through])?;
    Ok(())
}

/// Folds the oldest commits that the log holds, and returns whether that was all. Call it inside a
/// transaction.
pub fn fold_oldest(db: &mut dyn Db, epoch: i64) -> Result<bool> {
    let part = read_part(db, 0)?;
    let changes = Fold::of(&part.records, epoch)?;
    fold(db, &changes, 0, part.through)?;
    Ok(part.is_last)
}

/// Folds the whole log, unless another replica takes the lead meanwhile.
pub fn fold_all(db: &mut dyn Db, epoch: i64) -> Result<()> {
    loop {
        // A large commit takes seconds to decode, and PostgreSQL ends a transaction that idles.
        let part = read_part(db, 0)?;
        let changes = Fold::of(&part.records, epoch)?;
        let folded = head::fenced(db, epoch, |db| fold(db, &changes, 0, part.through))?;
        if folded.is_none() || part.is_last {
            return Ok(());
        }
        head::renew(db, epoch)?;
    }
}
