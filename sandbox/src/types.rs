//! What a test hands to the sandbox and gets back.

use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;

use rust_decimal::Decimal;

use crate::switches::OrderError;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Venue {
    Polymarket,
    Kuest,
    Forkast,
    Nado,
    Xt,
}

impl Venue {
    pub const ALL: [Venue; 5] = [
        Self::Polymarket,
        Self::Kuest,
        Self::Forkast,
        Self::Nado,
        Self::Xt,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Polymarket => "polymarket",
            Self::Kuest => "kuest",
            Self::Forkast => "forkast",
            Self::Nado => "nado",
            Self::Xt => "xt",
        }
    }

    pub fn is_prediction_market(self) -> bool {
        matches!(self, Self::Polymarket | Self::Kuest | Self::Forkast)
    }
}

#[derive(Clone, Debug)]
pub struct Options {
    pub ip: IpAddr,
    /// Venues listen from here up in [`Venue::ALL`] order, then the control API. `None` picks free ports.
    pub base_port: Option<u16>,
    /// Refuse requests over the published rate limits, and record them as violations.
    pub enforce_limits: bool,
    /// Speak what each venue's batch-order page describes instead of what its SDK does today.
    pub page_protocols: bool,
    pub xt_path_prefix: String,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            ip: Ipv4Addr::LOCALHOST.into(),
            base_port: None,
            enforce_limits: false,
            page_protocols: false,
            xt_path_prefix: "/v4".into(),
        }
    }
}

/// An order that a venue accepted, as it stands now.
#[derive(Clone, Debug, PartialEq)]
pub struct OrderRecord {
    /// The venue's order id; digests are lower-case 0x hex.
    pub id: String,
    pub client_id: Option<String>,
    /// A token id, or a Nado or XT symbol.
    pub market: String,
    pub buy: bool,
    pub price: Option<Decimal>,
    pub size: Option<Decimal>,
    /// The quote budget of an XT market buy or a CLOB immediate buy. The latter also has a `size`.
    pub notional: Option<Decimal>,
    /// `gtc`, `gtd`, `ioc` or `fok`.
    pub time_in_force: &'static str,
    pub post_only: bool,
    pub reduce_only: bool,
    /// Unix seconds, as sent: a CLOB ends the order a minute earlier.
    pub expires_at: Option<i64>,
    pub open: bool,
    /// Leaves out matches that failed on chain.
    pub filled: Decimal,
    pub filled_quote: Decimal,
    /// The item as received.
    pub wire: serde_json::Value,
}

/// One asset in one wallet.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct HoldingRecord {
    /// In lower case: a maker's address, a Nado subaccount, or XT's `spot` or `lever`.
    pub wallet: String,
    /// A currency, a token id or a Nado symbol. An isolated position's ends in `:isolated`.
    pub asset: String,
    pub total: Decimal,
    /// The part that open orders hold.
    pub held: Decimal,
}

/// What a catalogue calls a prediction market.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct NamedMarket {
    pub question: String,
    pub slug: String,
    pub outcomes: [String; 2],
    pub event_title: String,
    /// Markets that share it make one event.
    pub event_slug: String,
    /// Its label within the event, which only Polymarket shows.
    pub group_item_title: String,
    /// On Kuest, the token id of the first outcome of the Polymarket market that it mirrors.
    pub mirror_of: Option<String>,
}

impl NamedMarket {
    /// A market of Yes and No, alone in an event of the same names.
    pub fn new(question: impl Into<String>, slug: impl Into<String>) -> Self {
        let question = question.into();
        let slug = slug.into();
        Self {
            event_title: question.clone(),
            event_slug: slug.clone(),
            question,
            slug,
            outcomes: ["Yes".into(), "No".into()],
            ..Self::default()
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RequestRecord {
    pub method: String,
    /// Without the query.
    pub path: String,
    /// Nado's action or query type.
    pub action: Option<String>,
    /// [`Route::Any`] for a request that fits no other kind.
    pub kind: Route,
    pub body: String,
}

/// A TCP connection that a venue accepted, as it stands now.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ConnectionRecord {
    pub tls: bool,
    pub http2: bool,
    pub websocket: bool,
    /// From its newest request.
    pub user_agent: Option<String>,
    pub requests: usize,
    /// A silent connection is open until its client closes it.
    pub open: bool,
    pub silent: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Route {
    Place,
    Cancel,
    Lookup,
    /// Market rules.
    Market,
    Book,
    Time,
    Auth,
    Heartbeat,
    /// The private stream.
    Stream,
    /// `/balance-allowance`, Nado's `subaccount_info`, and XT's balances.
    Balances,
    /// The data APIs' positions, and Nado's `isolated_positions` and `account_snapshots`.
    Positions,
    /// The prediction markets' names. Nado's and XT's lists of symbols are [`Route::Market`].
    Catalogue,
    /// The public stream.
    BookStream,
    Any,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Fault {
    /// Wait, then process the request even if the client has hung up.
    StallBefore(Duration),
    StallAfter(Duration),
    /// Close the connection without processing or replying.
    DropBefore,
    /// Process, then close the connection without replying.
    DropAfter,
    /// Answer this without processing.
    Reply {
        status: u16,
        body: String,
        retry_after: Option<u32>,
    },
    /// Process, then answer this.
    ReplyAfter {
        status: u16,
        body: String,
    },
    /// The venue's own 429; not processed.
    Throttle {
        retry_after: u32,
    },
    /// Process, then leave the first item out of the reply.
    ShortReply,
    ReversedReply,
    /// Process, then replace this item of the reply with a bare string.
    GarbledItem(usize),
    /// Refuse without processing, quoting every header and the body.
    EchoHeaders,
    /// CLOBs only: answer `delayed`, refuse cancels for 500 ms, then go live.
    Delayed,
    /// Answer some orders of a placement with an error, and handle the others as usual.
    OrderError(OrderError),
    /// Answer by the clock of `age` seconds ago, with an `Age` header.
    Cached {
        age: u32,
    },
    /// Send a GOAWAY that leaves out the request's stream; not processed.
    GoAwayBefore,
    /// Send a GOAWAY that covers the request's stream, process, and close without replying.
    GoAwayAfter,
    /// Send a GOAWAY that covers the request's stream, reply as usual, and close.
    GoAwayThenReply,
    /// Reset the stream with REFUSED_STREAM; not processed.
    RefuseStream,
    /// Process, then reset the stream with INTERNAL_ERROR.
    ResetAfter,
    /// The connection goes silent for good, and stays open; not processed.
    SilenceBefore,
    /// Process, and then the connection goes silent.
    SilenceAfter,
}

/// Seeded random faults on placements, cancels and lookups.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Chaos {
    pub seed: u64,
    pub per_mille: u32,
    pub stall: Duration,
}
