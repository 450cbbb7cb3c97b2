//! What was there before a trial. It is on disk from before the first order until the clean-up has
//! been confirmed, so that a later run can tell what this one left.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{self, ErrorKind, Write};
use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::order::OrderId;

const FILE_NAME: &str = "unfinished.json";

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Baseline {
    /// The orders of earlier trials.
    pub own_orders: BTreeSet<OrderId>,
    /// The venue's ids of the account's open orders in the market. `None` if they could not be read.
    pub open_orders: Option<BTreeSet<String>>,
}

impl Baseline {
    /// That of a run which did not finish. A damaged one excuses no order.
    pub fn load(folder: &Path) -> Option<Self> {
        match std::fs::read(folder.join(FILE_NAME)) {
            Err(error) if error.kind() == ErrorKind::NotFound => None,
            read => Some(serde_json::from_slice(&read.unwrap_or_default()).unwrap_or_default()),
        }
    }

    pub fn save(&self, folder: &Path) -> Result<(), String> {
        let path = folder.join(FILE_NAME);
        let write = || -> io::Result<()> {
            let mut file = File::create(&path)?;
            file.write_all(&serde_json::to_vec(self)?)?;
            file.sync_all()?;
            File::open(folder)?.sync_all()
        };
        write().map_err(|error| format!("cannot write {}: {error}", path.display()))
    }

    pub fn remove(folder: &Path) {
        // If it stays, the next run only checks once more.
        let _ = std::fs::remove_file(folder.join(FILE_NAME));
    }

    pub fn was_open(&self, venue_order_id: &str) -> bool {
        let open = self.open_orders.as_ref();
        open.is_some_and(|ids| ids.contains(venue_order_id))
    }
}
