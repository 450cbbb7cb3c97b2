//! Front doors: a venue's own protocol, served to a bot that keeps its SDK.
//!
//! A [`Door`] knows the wire format and nothing else. Whatever it wants done, it asks of its
//! [`Host`], and the host passes that to the engine like any other caller's request.

mod http;
mod records;
mod socket;

use std::sync::Arc;
use std::time::Duration;

use alloy_primitives::Address;
use async_trait::async_trait;
use tokio::sync::mpsc;

pub use self::http::{Request, Response, is_same, respond};
pub use self::records::{
    BotFill, BotOrder, CancelResult, Draft, Event, Page, Placement, Query, State,
};
pub use self::socket::{BotSocket, upgrade};
use crate::secret::Secret;
use crate::{Lane, Problem};

/// A bot's reads may use only half of a budget, which leaves room for what orders need.
pub const RELAY_LANE: Lane = Lane::Settlement;

/// A client's door keys in the configuration.
#[derive(Clone, Debug)]
pub struct Keys {
    /// Of the bot's throwaway wallet key.
    pub address: Option<Address>,
    pub key: Option<Secret>,
    pub secret: Option<Secret>,
    /// Pass on the builder or broker that an order names.
    pub keep_builder: bool,
    /// Refuse an order whose resend could not be told from a new one.
    pub require_client_order_id: bool,
}

impl Keys {
    pub fn has_credentials_of(&self, other: &Self) -> bool {
        fn text(secret: &Option<Secret>) -> Option<&str> {
            secret.as_ref().map(Secret::expose)
        }
        self.address == other.address
            && text(&self.key) == text(&other.key)
            && text(&self.secret) == text(&other.secret)
    }
}

/// A client that may use this door.
#[derive(Clone, Debug)]
pub struct Bot {
    pub name: Arc<str>,
    pub keys: Arc<Keys>,
}

/// What a request is for, which decides the scope that it needs and the rate that it counts against.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    Read,
    Place,
    Stop,
}

#[async_trait]
pub trait Door: Send + Sync {
    /// Whether these keys are of the kind that this door checks.
    fn serves(&self, keys: &Keys) -> bool;

    async fn answer(self: Arc<Self>, request: Request, host: Arc<dyn Host>) -> Response;
}

/// ordermux, as one request to one venue's door sees it.
pub trait Host: Send + Sync {
    fn bots(&self) -> &[Bot];

    /// Counts a request that needs no credentials.
    fn admit_public(&self) -> Result<(), Problem>;

    /// Holds a bot, whose credentials the door has checked, to its scope and its rate.
    fn admit(&self, bot: &Bot, access: Access) -> Result<Box<dyn Session>, Problem>;
}

/// One bot's orders at one venue. An order is named by its `client_order_id`.
///
/// Placing and stopping answer before an SDK would give up, and then go on to their end.
#[async_trait]
pub trait Session: Send + Sync {
    /// One result for each order, in order.
    async fn place(&self, orders: Vec<Draft>) -> Vec<Placement>;

    /// One result for each id, in order.
    async fn cancel(&self, ids: &[String]) -> Vec<CancelResult>;

    /// The id of each order that was live, with its result.
    async fn cancel_all(
        &self,
        market: Option<&str>,
    ) -> Result<Vec<(String, CancelResult)>, Problem>;

    async fn arm_dead_man(&self, timeout: Duration) -> Result<(), Problem>;

    async fn order(&self, id: &str) -> Result<Option<BotOrder>, Problem>;

    /// Every order that may still trade, oldest first.
    async fn open_orders(&self) -> Result<Vec<BotOrder>, Problem>;

    /// Newest first.
    async fn history(&self, query: &Query) -> Result<Page<BotOrder>, Problem>;

    /// Newest first.
    async fn fills(&self, query: &Query) -> Result<Page<BotFill>, Problem>;

    async fn fill(&self, id: &str) -> Result<Option<BotFill>, Problem>;

    /// Every change from now on. It ends rather than skip one, and when the bot's keys change.
    async fn events(&self) -> Result<mpsc::Receiver<Event>, Problem>;
}
