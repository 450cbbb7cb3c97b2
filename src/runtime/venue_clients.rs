//! The client of each venue that the engine may name. A venue that a reload removes or changes
//! keeps its client for as long as an engine or a job holds its old policy.

use std::collections::HashMap;
use std::sync::{Arc, Weak};

use ordermux_core::{Code, Problem};
use parking_lot::RwLock;

use super::pins::Pins;
use super::venue_client::{Settings, VenueClient};
use crate::config::Config;
use crate::engine::{Policy, VenuePolicy};

/// By adapter number.
#[derive(Default)]
pub struct VenueClients(RwLock<HashMap<u64, Entry>>);

struct Entry {
    client: Arc<VenueClient>,
    policies: Vec<Weak<VenuePolicy>>,
    is_configured: bool,
}

impl Entry {
    fn reaches(&self, account: &str) -> bool {
        self.client.adapter.profile().account == account
    }
}

impl VenueClients {
    /// Call it before an engine hears of the configuration.
    pub fn add(&self, config: &Config, policy: &Policy, pins: &Pins) {
        let mut entries = self.0.write();
        for entry in entries.values_mut() {
            entry.is_configured = false;
        }
        for venue in config.venues.values() {
            let entry = entries.entry(venue.policy.adapter_number);
            let entry = entry.or_insert_with(|| Entry {
                client: Arc::new(VenueClient::new(&venue.name, venue.adapter.clone())),
                policies: Vec::new(),
                is_configured: true,
            });
            entry.is_configured = true;
            entry.policies.push(Arc::downgrade(&venue.policy));
            // The engine's is a copy, if its limits gave markets by name.
            let for_engine = policy.venues.get(&venue.name);
            entry.policies.extend(for_engine.map(Arc::downgrade));
            let id_of = |market: &String| pins.id_of(&venue.policy.account, market);
            *entry.client.settings.lock() = Settings {
                slippage: venue.slippage,
                preload: venue.preload.iter().filter_map(id_of).collect(),
            };
        }
    }

    pub fn get(&self, venue: &VenuePolicy) -> Result<Arc<VenueClient>, Problem> {
        match self.0.read().get(&venue.adapter_number) {
            Some(entry) => Ok(entry.client.clone()),
            None => {
                let message = "the venue is no longer configured";
                Err(Problem::new(Code::UnknownVenue, message))
            }
        }
    }

    pub fn configured_for(&self, account: &str) -> Vec<Arc<VenueClient>> {
        let entries = self.0.read();
        let mut clients = Vec::new();
        for entry in entries.values() {
            if entry.is_configured && entry.reaches(account) {
                clients.push(entry.client.clone());
            }
        }
        clients
    }

    /// Of all that have reached the account. It is the one that follows its orders.
    pub fn newest_for(&self, account: &str) -> Option<Arc<VenueClient>> {
        let entries = self.0.read();
        let own = entries.iter().filter(|(_, entry)| entry.reaches(account));
        let (_, newest) = own.max_by_key(|(number, _)| **number)?;
        Some(newest.client.clone())
    }

    pub fn forget_unused(&self) {
        self.0.write().retain(|_, entry| {
            entry.policies.retain(|policy| policy.strong_count() > 0);
            !entry.policies.is_empty()
        });
    }
}
