//! The order-book protocol that Polymarket, Kuest and Forkast share. Each of their crates
//! describes its [`Dialect`], and this one does the work.

mod account;
mod auth;
mod budgets;
mod cancel;
pub mod derive;
pub mod dialect;
mod entry;
mod fingerprint;
mod lookup;
mod markets;
mod place;
mod reads;
mod records;
mod refusal;
mod reply;
mod sign;
mod stream;
mod terms;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

pub use alloy_primitives::{Address, address, b256};
use async_trait::async_trait;
pub use budgets::kuest_costs;
use http::Method;
use ordermux_core::clock::VenueClock;
use ordermux_core::settings::{ConfigError, Connection, Limits, Section};
use ordermux_core::transport::Transport;
use ordermux_core::venue::{CancelAnswer, Capabilities, Diagnosis, FoundBy, Manner, StreamEvent};
use ordermux_core::{
    Book, Code, Finding, Gate, Lane, Market, OrderRequest, Placed, Problem, Profile, Shaped,
    Staged, TimeInForce, Venue, json,
};
use parking_lot::{Mutex, RwLock};
use serde_json::Value;
pub use sign::Stamp;
use tokio::sync::mpsc;

use crate::account::Account;
use crate::auth::{Credentials, HeaderNames};
use crate::dialect::{Costs, Dialect, Layout};

pub struct Clob {
    dialect: Dialect,
    account: Account,
    signer: sign::Signer,
    costs: Costs,
    profile: Profile,
    base: String,
    stream_url: Option<url::Url>,
    transport: Transport,
    header_names: HeaderNames,
    clock: VenueClock,
    credentials: RwLock<Option<Arc<Credentials>>>,
    /// Held while the clock or the credentials are fetched, so that they are fetched once.
    preparing: tokio::sync::Mutex<()>,
    bulk_cancels: AtomicBool,
    heartbeat_id: Mutex<String>,
}

impl Clob {
    /// `costs` declares the venue's rate limits, given the scopes of its host and of the signing key.
    pub fn open(
        section: &Section,
        connection: Connection,
        mut dialect: Dialect,
        gate: Arc<dyn Gate>,
        costs: fn(&mut Limits, &str, &str) -> Result<Costs, ConfigError>,
    ) -> Result<Self, ConfigError> {
        account::adjust(section, &mut dialect)?;
        let account = Account::read(section, &dialect)?;
        let credentials = account::read_credentials(section)?;
        let transport = connection.transport(section, dialect.kind, &account.maker_text, gate)?;
        let mut limits = Limits::read(section, &connection)?;
        let costs = costs(
            &mut limits,
            connection.host(),
            &format!("{} {}", connection.host(), account.key_text),
        )?;
        let full = dialect.routes.full;
        let capabilities = Capabilities {
            max_batch: 15,
            time_in_force: TimeInForce::ALL,
            post_only: dialect.wire.sends_post_only,
            reduce_only: false,
            notional: true,
            options: match dialect.exchange.layout {
                Layout::V2 => &["metadata", "builder"],
                Layout::Affiliate => &["referrer", "affiliate", "affiliate_percentage", "metadata"],
                Layout::V1 if dialect.wire.unsigned_metadata => &["metadata"],
                Layout::V1 => &[],
            },
            native_replace: false,
            native_stop_on_failure: false,
            stream: full && connection.stream_url.is_some(),
            heartbeat: full && section.flag("heartbeat")?.unwrap_or(false),
            settles_on_chain: true,
            found_by: if dialect.routes.ids_are_digests {
                FoundBy::Digest
            } else {
                FoundBy::Fingerprint
            },
        };
        Ok(Self {
            profile: Profile {
                account: transport.account().to_owned(),
                capabilities,
                timeout: connection.timeout,
                order_cost: costs.place.clone(),
                limits: limits.finish()?,
            },
            signer: sign::Signer::new(&dialect.exchange, account.parties.maker),
            header_names: HeaderNames::new(dialect.wire.header_prefix)
                .ok_or_else(|| section.error("kind", "has no valid header prefix"))?,
            base: connection.base(),
            stream_url: connection.stream_url,
            clock: VenueClock::default(),
            credentials: RwLock::new(credentials.map(Arc::new)),
            preparing: tokio::sync::Mutex::default(),
            bulk_cancels: AtomicBool::new(full),
            heartbeat_id: Mutex::default(),
            dialect,
            account,
            costs,
            transport,
        })
    }

    pub fn dialect(&self) -> &Dialect {
        &self.dialect
    }

    /// Reads work from a barred region, so only a write shows a block. An empty batch places nothing.
    async fn try_credentials(&self) -> Result<(), Problem> {
        self.ready(Lane::Order).await?;
        let read = self
            .request(
                Lane::Order,
                &self.costs.orders,
                Method::GET,
                "/data/orders",
                String::new(),
            )
            .await?;
        if !read.is_success() {
            return Err(read.failure());
        }
        let write = self
            .request(
                Lane::Order,
                &self.costs.other,
                Method::POST,
                "/orders",
                "[]".to_owned(),
            )
            .await?;
        Some(write.failure())
            .filter(|problem| problem.code == Code::VenueBlocked)
            .map_or(Ok(()), Err)
    }
}

#[async_trait]
impl Venue for Clob {
    fn profile(&self) -> &Profile {
        &self.profile
    }

    async fn ready(&self, lane: Lane) -> Result<(), Problem> {
        if self.clock.is_trusted() && self.credentials.read().is_some() {
            return Ok(());
        }
        let turn = tokio::time::timeout(self.profile.timeout, self.preparing.lock()).await;
        let _turn =
            turn.map_err(|_| Problem::new(Code::VenueUnavailable, "the venue does not answer"))?;
        if !self.clock.is_trusted() {
            self.read_clock(lane).await?;
        }
        if self.credentials.read().is_none() {
            self.derive_credentials(lane).await?;
        }
        Ok(())
    }

    async fn probe(&self, lane: Lane) -> Result<(), Problem> {
        self.read_clock(lane).await
    }

    async fn market(&self, name: &str, lane: Lane) -> Result<Market, Problem> {
        self.read_market(name, lane).await
    }

    async fn book(&self, market: &Market) -> Result<Book, Problem> {
        self.read_book(market).await
    }

    fn shape(&self, order: &OrderRequest, market: &Arc<Market>) -> Result<Shaped, Problem> {
        Ok(Shaped {
            order: self.fit(order, market)?,
            market: market.clone(),
            weight: 1,
        })
    }

    fn preview(&self, order: &Shaped) -> Value {
        let stamp = Stamp {
            salt: 0,
            now_ms: self.clock.now_ms().unsigned_abs(),
        };
        let entry = self
            .terms(&order.order, &order.market)
            .map(|terms| self.write_entry(&terms, &order.market, stamp, None));
        json::parse(entry.unwrap_or_default().as_bytes())
    }

    fn stage(self: Arc<Self>, orders: &[&Shaped], _: Manner) -> Result<Arc<dyn Staged>, Problem> {
        Ok(Arc::new(place::Batch::new(self, orders)?))
    }

    async fn look_up(&self, orders: &[Placed], lane: Lane) -> Vec<Finding> {
        self.find(orders, lane).await
    }

    async fn cancel(&self, orders: &[Placed]) -> Vec<CancelAnswer> {
        let ids: Vec<&str> = orders
            .iter()
            .map(|order| order.venue_order_id.as_deref().unwrap_or_default())
            .collect();
        self.cancel_ids(&ids).await
    }

    async fn wipe(&self, market: Option<&Market>) -> Result<(), Problem> {
        self.cancel_everything(market).await
    }

    async fn stream(&self, events: &mpsc::Sender<StreamEvent>) -> Result<(), Problem> {
        self.follow(events).await
    }

    async fn heartbeat(&self) -> Result<(), Problem> {
        self.beat().await
    }

    async fn diagnose(&self) -> Vec<Diagnosis> {
        let wallet = self.dialect.factories.diagnose(&self.account);
        if let Err(problem) = self.probe(Lane::Order).await {
            return vec![wallet, Diagnosis::of(&problem)];
        }
        let accepted = |()| Diagnosis::Fine("the venue accepts the API credentials".to_owned());
        let credentials = self
            .try_credentials()
            .await
            .map_or_else(|problem| Diagnosis::of(&problem), accepted);
        vec![wallet, self.clock.diagnose(), credentials]
    }
}
