//! An admin's stop on new orders.

use serde::{Deserialize, Serialize};

use super::ids::{AccountId, ClientName, HaltId, VenueName};
use super::stored::{Filter, VenueFilter};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Halt {
    pub halt_id: HaltId,
    pub reason: String,
    /// `None` for every venue, as `client` is for every client.
    pub venue: Option<VenueName>,
    /// The venue's account, which stays halted under any new name.
    #[serde(default)]
    pub account: Option<AccountId>,
    pub client: Option<ClientName>,
    pub cancel_open: bool,
    /// Orders that reduce their client's position still go.
    #[serde(default)]
    pub allow_reducing: bool,
    pub by: ClientName,
    /// RFC 3339.
    pub at: String,
}

impl Halt {
    pub fn filter(&self) -> Filter {
        let venue = self.venue.clone().map(|name| VenueFilter {
            name,
            account: self.account.clone(),
        });
        Filter {
            client: self.client.clone(),
            venue,
            ..Filter::default()
        }
    }

    pub fn covers(&self, client: &ClientName, venue: &VenueName, account: &AccountId) -> bool {
        let filter = self.filter();
        filter.covers_client(client) && filter.covers_market(venue, account, "")
    }
}
