//! Who may come through a door, with what scope and how often.

use std::sync::Arc;
use std::time::Duration;

use ordermux_core::door::{Access, Bot, Door, Host, Session};
use ordermux_core::{Code, Problem};

use super::session::BotSession;
use super::visit::{RateLimits, Visit};
use crate::config::{Client, Config, Scope};

pub struct DoorHost {
    visit: Visit,
    rates: Arc<dyn RateLimits>,
    bots: Vec<Bot>,
    clients: Vec<Arc<Client>>,
}

impl DoorHost {
    /// `None` if no client is configured for this door.
    pub(super) fn new(
        visit: Visit,
        door: &dyn Door,
        config: &Config,
        rates: Arc<dyn RateLimits>,
    ) -> Option<Self> {
        let mut bots = Vec::new();
        let mut clients = Vec::new();
        for client in config.clients.values() {
            if let Some(keys) = &client.door
                && door.serves(keys)
                && client.may_use(&visit.venue.name)
            {
                bots.push(Bot {
                    name: Arc::from(&*client.name),
                    keys: keys.clone(),
                });
                clients.push(client.clone());
            }
        }
        (!bots.is_empty()).then_some(Self {
            visit,
            rates,
            bots,
            clients,
        })
    }

    /// The longest of its clients', since only the whole body shows whose request it is.
    pub fn body_timeout(&self) -> Duration {
        let timeouts = self.clients.iter().map(|client| client.body_timeout);
        timeouts.max().unwrap_or_default()
    }

    fn check_rate(&self, client: &Client, access: Option<Access>) -> Result<(), Problem> {
        if self.rates.admit(client, access) {
            return Ok(());
        }
        let rate = client.requests_per_second;
        let message = format!("this client may make {rate} requests a second");
        Err(Problem::new(Code::RateLimited, message))
    }
}

impl Host for DoorHost {
    fn bots(&self) -> &[Bot] {
        &self.bots
    }

    fn admit_public(&self) -> Result<(), Problem> {
        let clients = self.clients.iter();
        let fastest = clients.max_by_key(|client| client.requests_per_second);
        self.check_rate(fastest.ok_or_else(no_such_client)?, None)
    }

    fn admit(&self, bot: &Bot, access: Access) -> Result<Box<dyn Session>, Problem> {
        let client = self.clients.iter().find(|it| *it.name == *bot.name);
        let client = client.ok_or_else(no_such_client)?;
        tracing::Span::current().record("client", &*client.name);
        if access != Access::Read && client.scope < Scope::Trade {
            return Err(Problem::new(Code::Forbidden, "this needs the trade scope"));
        }
        self.check_rate(client, Some(access))?;
        Ok(Box::new(BotSession {
            visit: self.visit.clone(),
            client: client.clone(),
        }))
    }
}

fn no_such_client() -> Problem {
    Problem::new(Code::Forbidden, "no such client may use this door")
}
