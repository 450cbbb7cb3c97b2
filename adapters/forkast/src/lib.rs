//! Forkast, the protocol that Kuest spoke under its former name: the signed affiliate layout, or
//! the plain one as a setting.

use std::sync::Arc;

use ordermux_clob::dialect::{
    Dialect, Exchange, Factories, Family, Hosts, Layout, MacEncoding, Owner, Routes, Rules,
    WalletType, Wire,
};
use ordermux_clob::{Clob, address, kuest_costs, words};
use ordermux_core::Gate;
use ordermux_core::settings::{ConfigError, Connection, Section};

pub fn open(section: &Section, gate: Arc<dyn Gate>) -> Result<Clob, ConfigError> {
    let connection = Connection::read(section, None, None)?;
    let chain_id = section
        .whole("chain_id", 1..=u64::from(u32::MAX))?
        .unwrap_or(80002);
    let layouts = [("affiliate", Layout::Affiliate), ("plain", Layout::V1)];
    let layout = section
        .choice("layout", &layouts)?
        .unwrap_or(Layout::Affiliate);
    let (domain_name, standard, neg_risk) = match layout {
        Layout::Affiliate => (
            "Forkast CTF Exchange",
            address!("0xd354fFE18b0321Cfaa5518d0d5bf34db4a1E9Fbc"),
            address!("0x0440F4726F4235B51051BdfACD38ba6b9e5EcF46"),
        ),
        _ => (
            "CTF Exchange",
            address!("0xE79717fE8456C620cFde6156b6AeAd79C4875Ca2"),
            address!("0xe2ed8eE54fa279b1006333EbeE68192EDB141207"),
        ),
    };
    let dialect = Dialect {
        kind: "forkast",
        family: Family::Forkast,
        hosts: Hosts::default(),
        exchange: Exchange {
            layout,
            domain_name: domain_name.to_owned(),
            chain_id,
            standard,
            neg_risk,
            v3: None,
        },
        wire: Wire {
            header_prefix: "forkast",
            owner: Owner::Address,
            mac_encoding: MacEncoding::Base64Url,
            millisecond_header: false,
            signs_query: true,
            quotes_salt: true,
            sends_post_only: false,
            sends_defer_exec: false,
            unsigned_metadata: true,
            order_id_key: "orderId",
            asset_id_key: "assetId",
            stream_key: "apikey",
            first_heartbeat_id: None,
            pushes_buys_in_dollars: false,
        },
        rules: Rules {
            size_places: 6,
            market_buy_places: 6,
            places_follow_tick: false,
            whole_cent_buys: false,
            shortest_expiry: 61,
            fee_share_percent: 100,
            default_fee_bps: Some(200),
        },
        routes: Routes {
            ids_are_digests: false,
            full: false,
            marks_last_page: false,
            token_needs_condition: false,
        },
        words: &words::FORKAST,
        default_wallet_type: WalletType::Eoa,
        takes_delegates: false,
        factories: Factories::default(),
    };
    Clob::open(section, connection, dialect, gate, kuest_costs)
}
