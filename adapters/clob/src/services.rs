//! Where holdings, fee rates, the catalogue and live books are read, and under which limits.

use std::sync::Arc;

use ordermux_core::budget::Limit;
use ordermux_core::settings::{ConfigError, Connection, Limits, Section};
use ordermux_core::{Code, Cost, Gate, Problem};
use url::Url;

use crate::dialect::{Costs, Dialect, Family};
use crate::service::{Service, SideGate};

/// Each is `None` when what it serves is off.
pub struct Urls {
    data: Option<Url>,
    catalogue: Option<Url>,
    book_stream: Option<Url>,
    streams_are_off: bool,
}

impl Urls {
    pub fn read(
        section: &Section,
        connection: &mut Connection,
        dialect: &Dialect,
    ) -> Result<Self, ConfigError> {
        let hosts = &dialect.hosts;
        let mut read =
            |key, scheme, default| connection.optional_url(section, key, scheme, default);
        Ok(Self {
            data: read("data_url", "http", hosts.data)?,
            catalogue: read("catalogue_url", "http", hosts.catalogue)?,
            book_stream: read("book_stream_url", "ws", hosts.book_stream)?,
            streams_are_off: section.flag("stream")? == Some(false),
        })
    }
}

pub struct Services {
    /// The order book's host, for balances, open orders and resolutions.
    pub account: Service,
    /// The same host, for fee rates.
    pub fees: Arc<Service>,
    /// The same host, for the snapshots that the book stream does not send.
    pub snapshots: Service,
    data: Option<Service>,
    catalogue: Option<Service>,
    urls: Urls,
}

/// What it takes to make a service's transport.
pub struct Opening<'a, 's> {
    pub section: &'a Section<'s>,
    pub connection: &'a Connection,
    pub kind: &'a str,
    pub wallet: &'a str,
    pub gate: &'a Arc<dyn Gate>,
}

impl Opening<'_, '_> {
    /// `shared` is what the venue counts the request against, and `own` keeps our reads to a small
    /// part of that.
    fn open(&self, url: &Url, shared: &Cost, own: &[Arc<Limit>]) -> Result<Service, ConfigError> {
        let gate = Arc::new(SideGate::new(self.gate.clone()));
        let transport = self
            .connection
            .transport(self.section, self.kind, self.wallet, gate)?;
        let cost = Cost::new(&[own, &shared.per_request], &[]);
        Ok(Service::new(url, transport, cost))
    }
}

impl Services {
    pub fn open(
        opening: &Opening,
        urls: Urls,
        limits: &mut Limits,
        costs: &Costs,
    ) -> Result<Self, ConfigError> {
        let ip = opening.connection.host();
        let account_reads = limits.window("account_reads", ip, 100, 10)?;
        let fee_reads = limits.window("fee_reads", ip, 50, 10)?;
        let snapshot_reads = limits.window("snapshot_reads", ip, 50, 10)?;
        let position_reads = limits.window("position_reads", ip, 150, 10)?;
        let catalogue_reads = limits.window("catalogue_reads", ip, 250, 10)?;
        let elsewhere = |url: &Option<Url>, own| {
            let service = url
                .as_ref()
                .map(|url| opening.open(url, &Cost::default(), own));
            service.transpose()
        };
        let url = &opening.connection.url;
        Ok(Self {
            account: opening.open(url, &costs.orders, &account_reads)?,
            fees: Arc::new(opening.open(url, &costs.other, &fee_reads)?),
            snapshots: opening.open(url, &costs.book, &snapshot_reads)?,
            data: elsewhere(&urls.data, &position_reads)?,
            catalogue: elsewhere(&urls.catalogue, &catalogue_reads)?,
            urls,
        })
    }

    pub fn data(&self) -> Result<&Service, Problem> {
        let off = || switched_off("positions are not read", "data_url");
        self.data.as_ref().ok_or_else(off)
    }

    pub fn catalogue(&self) -> Result<&Service, Problem> {
        let off = || switched_off("the catalogue is not read", "catalogue_url");
        self.catalogue.as_ref().ok_or_else(off)
    }

    pub fn book_stream(&self, family: Family) -> Result<&Url, Problem> {
        if family == Family::Forkast {
            return Err(Problem::lacking("book stream"));
        }
        if self.urls.streams_are_off {
            let message = "the book stream is off, since this venue has `stream = false`";
            return Err(Problem::new(Code::Unsupported, message));
        }
        let off = || switched_off("the book stream is off", "book_stream_url");
        self.urls.book_stream.as_ref().ok_or_else(off)
    }
}

fn switched_off(what: &str, key: &str) -> Problem {
    Problem::new(
        Code::Unsupported,
        format!("{what}; set `{key}` for this venue"),
    )
}
