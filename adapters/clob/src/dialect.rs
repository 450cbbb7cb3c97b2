//! Everything in which Polymarket, Kuest and Forkast differ, as data that their crates fill in.

use alloy_primitives::{Address, B256};
use ordermux_core::Cost;

use crate::words::Words;

/// The signed struct.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Layout {
    /// With taker, expiration, nonce and fee rate.
    V1,
    /// V1 followed by referrer, affiliate and percentage.
    Affiliate,
    /// With timestamp, metadata and builder. Version 3 signs the same struct.
    V2,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WalletType {
    Eoa = 0,
    Proxy = 1,
    Safe = 2,
    Deposit = 3,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Owner {
    ApiKey,
    Address,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MacEncoding {
    Base64Url,
    Hex,
}

pub struct Exchange {
    pub layout: Layout,
    pub domain_name: String,
    pub chain_id: u64,
    pub standard: Address,
    pub neg_risk: Address,
    /// Where assets with a position id trade, if the venue has such assets.
    pub v3: Option<Address>,
}

/// The shape of requests.
pub struct Wire {
    /// Lower case, without the underscore.
    pub header_prefix: &'static str,
    pub owner: Owner,
    pub mac_encoding: MacEncoding,
    pub millisecond_header: bool,
    pub signs_query: bool,
    /// A quoted salt and a `conditionId`, in place of a bare salt.
    pub quotes_salt: bool,
    pub sends_post_only: bool,
    pub sends_defer_exec: bool,
    /// Whether a V1 order may carry an unsigned `metadata` object.
    pub unsigned_metadata: bool,
    /// The spellings in a single cancel, a cancel by market and the stream's login.
    pub order_id_key: &'static str,
    pub asset_id_key: &'static str,
    pub stream_key: &'static str,
    /// `None` is sent as null.
    pub first_heartbeat_id: Option<&'static str>,
    /// Whether a push is known to give an immediate buy's size in dollars.
    pub pushes_buys_in_dollars: bool,
}

pub struct Rules {
    pub size_places: u32,
    /// Caps the decimals of the shares that a dollar amount buys.
    pub market_buy_places: u32,
    /// Whether those decimals also depend on the tick.
    pub places_follow_tick: bool,
    pub whole_cent_buys: bool,
    /// Seconds from now that a sent expiration must be ahead.
    pub shortest_expiry: i64,
    /// The part of a taker's fee that the market's stated rate covers.
    pub fee_share_percent: u32,
    pub default_fee_bps: Option<u64>,
}

/// What the venue offers beyond placing and single cancels.
pub struct Routes {
    /// Ids are digests. Otherwise they are the engine's own, and can be looked up in bulk.
    pub ids_are_digests: bool,
    /// `/time`, `/clob-markets`, key derivation, paging, filters, bulk cancels and heartbeats.
    pub full: bool,
    /// Only the cursor `LTE=` ends a list. Otherwise an empty or repeated one does too.
    pub marks_last_page: bool,
    /// A filter by token must name the token's condition too.
    pub token_needs_condition: bool,
}

pub struct Costs {
    pub place: Cost,
    pub cancel: Cost,
    pub cancel_all: Cost,
    pub orders: Cost,
    pub trades: Cost,
    pub book: Cost,
    pub other: Cost,
}

/// Each is `None` where the venue's factory is not known.
#[derive(Default)]
pub struct Factories {
    /// The factory and its implementation.
    pub proxy: Option<(Address, Address)>,
    /// The factory and the hash of its init code.
    pub safe: Option<(Address, B256)>,
    pub deposit: Option<DepositFactory>,
}

/// It has made wallets behind a plain ERC-1967 proxy, and later behind a beacon.
pub struct DepositFactory {
    pub factory: Address,
    pub implementation: Address,
    pub beacon: Address,
}

/// Whose fees, positions, catalogue and book stream the venue has. Those differ as wholes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Family {
    Polymarket,
    Kuest,
    Forkast,
}

/// The venue's further hosts, which are used only with its own `url`.
#[derive(Default)]
pub struct Hosts {
    pub data: Option<&'static str>,
    pub catalogue: Option<&'static str>,
    pub book_stream: Option<&'static str>,
}

pub struct Dialect {
    pub kind: &'static str,
    pub family: Family,
    pub hosts: Hosts,
    pub exchange: Exchange,
    pub wire: Wire,
    pub rules: Rules,
    pub routes: Routes,
    pub words: &'static Words,
    pub default_wallet_type: WalletType,
    pub takes_delegates: bool,
    pub factories: Factories,
}

impl Dialect {
    pub fn collateral(&self) -> &'static str {
        match self.family {
            Family::Polymarket => "PUSD",
            Family::Kuest | Family::Forkast => "USDC",
        }
    }
}
