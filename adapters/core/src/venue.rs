//! The one trait behind which every venue sits.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use serde::Serialize;
use serde_json::Value;
use tokio::sync::mpsc;
use utoipa::ToSchema;

use crate::budget::Limit;
use crate::catalogue::Listing;
use crate::door::Door;
use crate::holdings::{Balance, Holding, OpenOrder};
use crate::live_book::{BookEvent, WantedBooks};
use crate::trial::{Assumption, Evidence};
use crate::wallet::Wallet;
use crate::{
    Book, Code, Cost, Decimal, Finding, Handle, Lane, Market, OrderRequest, Outcome, Placed,
    Problem, Report, Shaped, TimeInForce,
};

/// How an order with no answer is found again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum FoundBy {
    Digest,
    ClientId,
    Fingerprint,
}

#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Capabilities {
    pub max_batch: usize,
    #[schema(value_type = Vec<TimeInForce>)]
    pub time_in_force: &'static [TimeInForce],
    pub post_only: bool,
    pub reduce_only: bool,
    /// Whether a market buy may give `notional`.
    pub notional: bool,
    #[schema(value_type = Vec<String>)]
    pub options: &'static [&'static str],
    pub native_replace: bool,
    pub native_stop_on_failure: bool,
    pub stream: bool,
    /// Whether the venue's own heartbeat is switched on.
    pub heartbeat: bool,
    /// Whether a match can still fail afterwards.
    pub settles_on_chain: bool,
    pub found_by: FoundBy,
    /// The option that can put an order's fills in a margin account of their own.
    #[serde(skip)]
    pub margin_option: Option<MarginOption>,
}

#[derive(Clone, Copy, Debug)]
pub struct MarginOption {
    pub name: &'static str,
    /// The value, if there is one, that means the ordinary account.
    pub ordinary: Option<&'static str>,
}

impl MarginOption {
    pub fn is_set_in(self, options: &BTreeMap<String, Value>) -> bool {
        let Some(value) = options.get(self.name).filter(|value| !value.is_null()) else {
            return false;
        };
        let both = value.as_str().zip(self.ordinary);
        !both.is_some_and(|(value, ordinary)| value.eq_ignore_ascii_case(ordinary))
    }
}

impl Capabilities {
    /// Refuses an order with a field that the venue would not honour.
    pub fn admit(&self, order: &OrderRequest) -> Result<(), Problem> {
        let stray = order
            .options
            .0
            .keys()
            .find(|name| !self.options.contains(&name.as_str()));
        let lacking = if !self.time_in_force.contains(&order.time_in_force) {
            format!("time_in_force {:?}", order.time_in_force).to_lowercase()
        } else if order.post_only && !self.post_only {
            "post_only".to_owned()
        } else if order.reduce_only && !self.reduce_only {
            "reduce_only".to_owned()
        } else if order.notional.is_some() && !self.notional {
            "orders by notional; give a size".to_owned()
        } else if let Some(name) = stray {
            format!("option {name:?}; its options are {:?}", self.options)
        } else {
            return Ok(());
        };
        Err(Problem::new(
            Code::Unsupported,
            format!("this venue has no {lacking}"),
        ))
    }
}

pub struct Profile {
    /// Names the account at the exchange, whatever the operator calls the venue. Holds no secret.
    pub account: String,
    pub capabilities: Capabilities,
    pub timeout: Duration,
    /// What placing costs, and every limit that the account is held to.
    pub order_cost: Cost,
    pub limits: Vec<Arc<Limit>>,
}

/// How the orders of one request relate to each other, where the venue has a way to say so.
#[derive(Clone, Debug, Default)]
pub enum BatchMode {
    #[default]
    Independent,
    StopOnFailure,
    /// The one order takes the place of this one.
    Replacing(Box<Placed>),
}

/// One request's worth of orders, stamped and hashed.
#[async_trait]
pub trait Staged: Send + Sync {
    fn handles(&self) -> Vec<Handle>;

    /// Signs one order ahead of `send`. Safe to call from any thread.
    fn sign(&self, _index: usize) {}

    /// Whether `sign` has work worth spreading over cores.
    fn signs_each_order(&self) -> bool;

    /// Gets the signatures of a remote signer. `send` is called only if this succeeds.
    async fn fetch_signatures(&self) -> Result<(), Problem> {
        Ok(())
    }

    /// Sends the orders at these positions once, and returns one outcome for each, in order.
    async fn send(&self, chosen: &[usize]) -> Vec<Outcome>;
}

/// The venue's answer to a cancel.
#[derive(Clone, Debug, PartialEq)]
pub enum CancelAnswer {
    Confirmed(Report),
    /// Acknowledged, or declined for a reason that only a lookup can tell.
    Unconfirmed,
    Failed(Problem),
}

pub enum StreamEvent {
    /// Logged in and subscribed; whatever happened before this must be read over REST.
    Live,
    Report(Report),
}

/// What `ordermux check --connect` found.
#[derive(Clone, Debug, PartialEq)]
pub enum Diagnosis {
    Fine(String),
    Unreachable(String),
    WrongKey(String),
    WrongWallet(String),
    ClockSkew(String),
    GeoBlocked(String),
}

#[async_trait]
pub trait Venue: Send + Sync {
    fn profile(&self) -> &Profile;

    /// The key that signs its orders, if they are signed by a wallet.
    fn wallet(&self) -> Option<&Wallet> {
        None
    }

    /// Makes sure that credentials and the venue's clock are at hand. Free once they are.
    async fn ready(&self, lane: Lane) -> Result<(), Problem>;

    /// Reads the venue's clock, which also shows that it answers and keeps the lane's connection warm.
    async fn probe(&self, lane: Lane) -> Result<(), Problem>;

    async fn market(&self, name: &str, lane: Lane) -> Result<Market, Problem>;

    async fn book(&self, market: &Market, lane: Lane) -> Result<Book, Problem>;

    /// Runs one connection of the public book stream until it fails. A book needs no `Lost` when
    /// the connection ends or when it is no longer wanted. `Unsupported` if there is no stream.
    async fn stream_books(
        &self,
        _wanted: WantedBooks,
        _events: &mpsc::Sender<BookEvent>,
    ) -> Result<(), Problem> {
        Err(Problem::lacking("book stream"))
    }

    /// Markets that fit the words, the best first and at most `limit`. No words list any.
    async fn search(&self, _words: &str, _limit: usize) -> Result<Vec<Listing>, Problem> {
        Err(Problem::lacking("catalogue"))
    }

    /// Every outcome of the market with this slug, or else of the markets of the event with it.
    async fn outcomes(&self, _slug: &str) -> Result<Vec<Listing>, Problem> {
        Err(Problem::lacking("markets with outcomes"))
    }

    /// `None` if the catalogue does not have this token id or symbol.
    async fn listing(&self, _market: &str) -> Result<Option<Listing>, Problem> {
        Err(Problem::lacking("catalogue"))
    }

    /// Like the next three, it is read on the background budget, and is whole or an error.
    async fn balances(&self) -> Result<Vec<Balance>, Problem> {
        Err(Problem::lacking("balances"))
    }

    /// Every position and spot balance other than zero. A market that has resolved is left out.
    async fn holdings(&self) -> Result<Vec<Holding>, Problem> {
        Err(Problem::lacking("positions"))
    }

    async fn open_orders(&self) -> Result<Vec<OpenOrder>, Problem> {
        Err(Problem::lacking("list of open orders"))
    }

    /// What a share pays, once its market has resolved for good.
    async fn payout(&self, _market: &str) -> Result<Option<Decimal>, Problem> {
        Ok(None)
    }

    /// Whether this market order needs a worst price from us.
    fn needs_price(&self, _order: &OrderRequest) -> bool {
        true
    }

    /// Checks the order against the market's rules, without I/O.
    fn shape(&self, order: &OrderRequest, market: &Arc<Market>) -> Result<Shaped, Problem>;

    /// The venue's payload for the order, with no signature or credential.
    fn preview(&self, order: &Shaped) -> Value;

    fn stage(
        self: Arc<Self>,
        orders: &[&Shaped],
        batch_mode: BatchMode,
    ) -> Result<Arc<dyn Staged>, Problem>;

    /// Whether the order was placed with other credentials, to which alone the venue may show it.
    fn may_be_hidden(&self, _order: &Placed) -> bool {
        false
    }

    /// One finding for each order. Where each needs its own request, the first ones go first.
    async fn look_up(&self, orders: &[Placed], lane: Lane) -> Vec<Finding>;

    /// One answer for each order, all of which have a `venue_order_id`.
    async fn cancel(&self, orders: &[Placed]) -> Vec<CancelAnswer>;

    /// Cancels every order of the account, or of one market, whoever placed it.
    async fn wipe(&self, market: Option<&Market>) -> Result<(), Problem>;

    /// Runs one connection of the private stream until it fails.
    async fn stream(&self, events: &mpsc::Sender<StreamEvent>) -> Result<(), Problem>;

    /// Everything that is unverified on this venue, as far as a trial's evidence settles it.
    fn assumptions(&self, _evidence: &Evidence) -> Vec<Assumption> {
        Vec::new()
    }

    /// Feeds the venue's own dead-man switch; called only with `Capabilities::heartbeat`.
    async fn heartbeat(&self) -> Result<(), Problem> {
        Ok(())
    }

    /// Serves the venue's own protocol to bots. `None` if the venue has no front door.
    fn door(self: Arc<Self>) -> Option<Arc<dyn Door>> {
        None
    }

    /// Tries the account's set-up without placing anything.
    async fn diagnose(&self) -> Vec<Diagnosis>;
}

impl Diagnosis {
    /// Files a failed call under its likeliest cause.
    pub fn of(problem: &Problem) -> Self {
        let said = problem
            .venue_message
            .as_ref()
            .or(problem.venue_code.as_ref());
        let said = said
            .map(|text| format!(" (it said {text:?})"))
            .unwrap_or_default();
        match problem.code {
            Code::VenueAuth => {
                Self::WrongKey(format!("the venue does not accept these credentials{said}"))
            }
            Code::SignerUnavailable if !problem.retryable => {
                Self::WrongKey(problem.message.clone())
            }
            Code::VenueBlocked => {
                Self::GeoBlocked(format!("the venue bars this address or region{said}"))
            }
            _ => Self::Unreachable(problem.to_string()),
        }
    }
}
