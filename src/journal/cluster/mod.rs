//! What the replicas of one PostgreSQL journal say to each other: who is alive, who leads, and the
//! commands that a standby hands to the leader. The database is the only channel between them.
//!
//! Every statement here commits by itself, and none waits for a row that another replica has
//! locked. So a replica that freezes holds up no other.

mod clock;
mod connection;
mod inbox;
mod membership;
mod outbox;

use std::sync::Arc;

use clock::DatabaseClock;
use connection::Database;
pub use inbox::{Inbox, TakenCommand};
pub use membership::{CheckIn, Membership, Survey};
pub use outbox::{Delivery, Envelope, Outbox};

use super::{Location, Result};

const LEADER_CHANNEL: &str = "ordermux_commands";
/// Followed by the replica's id.
const REPLY_CHANNEL: &str = "ordermux_replies_";

pub struct Cluster {
    database: Arc<Database>,
    pub membership: Membership,
    pub outbox: Outbox,
}

impl Cluster {
    /// `None` for SQLite. It connects when it is first used.
    pub fn open(location: &Location, replica: i64) -> Result<Option<Self>> {
        if !location.is_shared() {
            return Ok(None);
        }
        let database = Arc::new(Database {
            location: location.clone(),
            replica,
            clock: DatabaseClock::default(),
        });
        Ok(Some(Self {
            membership: Membership::new(database.clone()),
            outbox: Outbox::start(database.clone())?,
            database,
        }))
    }

    pub fn replica(&self) -> i64 {
        self.database.replica
    }

    /// The commands that wait for the leader of this epoch.
    pub fn inbox(&self, epoch: i64) -> Inbox {
        Inbox::new(self.database.clone(), epoch)
    }
}
