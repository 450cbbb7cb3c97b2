//! The front doors' host. Each venue's crate speaks its own protocol, and this module turns what a
//! door asks for into the commands that the API uses too.

mod cancelling;
mod events;
mod host;
mod overdue;
mod placing;
mod reading;
mod session;
mod view;
mod visit;

use std::collections::HashMap;
use std::sync::Arc;

pub use host::DoorHost;
use ordermux_core::door::Door;
use overdue::Overdue;
use parking_lot::Mutex;
pub use visit::RateLimits;
use visit::Visit;

use crate::config::{self, Config, VenueConfig};
use crate::runtime::Runtime;

pub struct Doors {
    runtime: Arc<Runtime>,
    rates: Arc<dyn RateLimits>,
    overdue: Arc<Overdue>,
    /// By adapter number.
    open: Mutex<HashMap<u64, Arc<dyn Door>>>,
}

impl Doors {
    pub fn new(runtime: Arc<Runtime>, rates: Arc<dyn RateLimits>) -> Self {
        Self {
            runtime,
            rates,
            overdue: Arc::default(),
            open: Mutex::default(),
        }
    }

    /// The venue's door, with the host for a request that arrives now. `None` unless some client
    /// is configured for it.
    pub fn enter(&self, venue: &str) -> Option<(Arc<dyn Door>, DoorHost)> {
        let config = self.runtime.config();
        let venue = config::named(&config.venues, venue)?;
        let door = self.door_of(venue, &config)?;
        let visit = Visit::new(&self.runtime, &self.overdue, venue);
        let host = DoorHost::new(visit, &*door, &config, self.rates.clone())?;
        Some((door, host))
    }

    fn door_of(&self, venue: &VenueConfig, config: &Config) -> Option<Arc<dyn Door>> {
        let mut open = self.open.lock();
        if let Some(door) = open.get(&venue.policy.adapter_number) {
            return Some(door.clone());
        }
        let door = venue.adapter.clone().door()?;
        open.retain(|number, _| {
            let mut venues = config.venues.values();
            venues.any(|venue| venue.policy.adapter_number == *number)
        });
        open.insert(venue.policy.adapter_number, door.clone());
        Some(door)
    }
}
