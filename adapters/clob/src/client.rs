//! The state of one account at one venue, built from its settings.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use ordermux_core::clock::VenueClock;
use ordermux_core::settings::{ConfigError, Connection, Limits, Section};
use ordermux_core::transport::Transport;
use ordermux_core::venue::{Capabilities, FoundBy};
use ordermux_core::{Gate, Profile, TimeInForce};
use parking_lot::{Mutex, RwLock};

use crate::account::{self, Account};
use crate::credentials::{Credentials, HeaderNames};
use crate::dialect::{Costs, Dialect, Layout};
use crate::fees::Fees;
use crate::listed::SiteList;
use crate::memory::Memory;
use crate::services::{Opening, Services, Urls};
use crate::sign;

pub struct Clob {
    pub(crate) dialect: Dialect,
    pub(crate) account: Account,
    pub(crate) signer: sign::Signer,
    pub(crate) costs: Costs,
    pub(crate) profile: Profile,
    pub(crate) base: String,
    pub(crate) stream_url: Option<url::Url>,
    pub(crate) transport: Transport,
    pub(crate) services: Services,
    pub(crate) fees: Arc<Fees>,
    /// Forkast's catalogue. Held while it is read, so that it is read once.
    pub(crate) site_list: tokio::sync::Mutex<Option<Arc<SiteList>>>,
    pub(crate) header_names: HeaderNames,
    pub(crate) clock: VenueClock,
    pub(crate) credentials: RwLock<Option<Arc<Credentials>>>,
    /// Held while the clock or the credentials are fetched, so that they are fetched once.
    pub(crate) preparing: tokio::sync::Mutex<()>,
    /// Held by the one round of reads that may go all at once.
    pub(crate) wide_read: tokio::sync::Mutex<()>,
    /// Each is cleared when the venue turns out to lack the route.
    pub(crate) bulk_cancels: AtomicBool,
    pub(crate) bulk_reads: AtomicBool,
    pub(crate) heartbeat: Mutex<Heartbeat>,
    pub(crate) memory: Mutex<Memory>,
}

/// The id and the route of the last heartbeat that was answered.
#[derive(Default)]
pub(crate) struct Heartbeat {
    pub id: Option<String>,
    pub route: Option<&'static str>,
}

impl Clob {
    /// `costs` declares the venue's rate limits, given the scopes of its host and of the signing key.
    pub fn open(
        section: &Section,
        mut connection: Connection,
        mut dialect: Dialect,
        gate: Arc<dyn Gate>,
        costs: fn(&mut Limits, &str, &str) -> Result<Costs, ConfigError>,
    ) -> Result<Self, ConfigError> {
        account::adjust(section, &mut dialect)?;
        let account = Account::read(section, &dialect)?;
        let credentials = account::read_credentials(section)?;
        let urls = Urls::read(section, &mut connection, &dialect)?;
        let wallet = &account.maker_text;
        let transport = connection.transport(section, dialect.kind, wallet, gate.clone())?;
        let mut limits = Limits::read(section, &connection)?;
        let costs = costs(
            &mut limits,
            connection.host(),
            &format!("{} {}", connection.host(), account.key_text),
        )?;
        let opening = Opening {
            section,
            connection: &connection,
            kind: dialect.kind,
            wallet,
            gate: &gate,
        };
        let services = Services::open(&opening, urls, &mut limits, &costs)?;
        let fees = Fees::new(&dialect, account.fee_rate_bps, services.fees.clone());
        let full = dialect.routes.full;
        let capabilities = Capabilities {
            max_batch: 15,
            time_in_force: TimeInForce::ALL,
            post_only: dialect.wire.sends_post_only,
            reduce_only: false,
            notional: true,
            options: match dialect.exchange.layout {
                Layout::V2 => &["metadata", "builder", "share_decimals"],
                Layout::Affiliate => &["referrer", "affiliate", "affiliate_percentage", "metadata"],
                Layout::V1 if dialect.wire.unsigned_metadata => &["metadata"],
                Layout::V1 => &[],
            },
            native_replace: false,
            native_stop_on_failure: false,
            stream: full && connection.stream_url.is_some(),
            heartbeat: full && section.flag("heartbeat")?.unwrap_or(false),
            settles_on_chain: true,
            margin_option: None,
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
            wide_read: tokio::sync::Mutex::default(),
            bulk_cancels: AtomicBool::new(full),
            bulk_reads: AtomicBool::new(!dialect.routes.ids_are_digests),
            heartbeat: Mutex::default(),
            memory: Mutex::default(),
            site_list: tokio::sync::Mutex::default(),
            fees: Arc::new(fees),
            services,
            dialect,
            account,
            costs,
            transport,
        })
    }

    pub fn dialect(&self) -> &Dialect {
        &self.dialect
    }
}
