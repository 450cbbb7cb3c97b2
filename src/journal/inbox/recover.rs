//! Folding in what a process that died left in its inbox.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use super::entry::{Entry, Item};
use super::ring;
use crate::journal::db::{Db, Error, Result, Survives, cells};
use crate::journal::{Tx, orders, sqlite};

pub fn path(journal: &Path) -> PathBuf {
    sqlite::beside(journal, "-inbox")
}

/// The contents of a journal's inbox.
pub struct Remains {
    path: PathBuf,
    bytes: Option<Vec<u8>>,
}

impl Remains {
    pub fn of(journal: &Path) -> Result<Self> {
        let path = path(journal);
        match std::fs::read(&path) {
            Ok(bytes) => Ok(Self {
                path,
                bytes: Some(bytes),
            }),
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(Self { path, bytes: None }),
            Err(error) => Err(Error::new(format_args!(
                "cannot read {}: {error}",
                path.display()
            ))),
        }
    }

    /// Afterwards the tables are whole without the inbox.
    pub fn fold_into(&self, db: &mut dyn Db) -> Result<()> {
        let Some(open) = db.query("SELECT epoch, folded FROM inbox", cells![])?.pop() else {
            return Ok(());
        };
        let bytes = self.bytes.as_ref().ok_or_else(|| {
            Error::new(format_args!(
                "{} is missing, and the newest orders may be in it; put it back, or if it is lost, \
                check the venues for orders that the journal lacks and create it empty",
                self.path.display()
            ))
        })?;
        db.begin(Survives::PowerLoss)?;
        // No live replica has this number, so what was in flight counts as abandoned.
        let mut tx = Tx::new(db, 0);
        tx.skip_event_numbers()?;
        for record in ring::records(bytes, open.int(0), open.int(1).cast_unsigned()) {
            let entry = Entry::decode(&record, tx.db)?;
            tx.erase_former_owners(&entry)?;
            tx.fold(&[&entry])?;
        }
        tx.db.execute("DELETE FROM inbox", cells![])?;
        tx.commit().map(drop)
    }
}

impl Tx<'_> {
    /// An id is admitted only once its last order is withdrawn or pruned. A power loss can undo that
    /// write and spare the inbox.
    fn erase_former_owners(&mut self, entry: &Entry) -> Result<()> {
        for item in &entry.items {
            let Item::Admitted(order, _) = item else {
                continue;
            };
            for former in
                orders::by_client_ids(self.db, &order.intent.client, &order.intent.client_order_id)?
            {
                self.usage.load(self.db, &former)?;
                self.usage.shift(Some(&former), None);
                self.db
                    .execute("DELETE FROM orders WHERE id = ?1", cells![former.id])?;
            }
        }
        Ok(())
    }
}
