//! Kuest: order version 2 from a deposit wallet, or the retired version 1 as a setting.

use std::sync::Arc;

use ordermux_clob::dialect::{
    DepositFactory, Dialect, Exchange, Factories, Family, Hosts, Layout, MacEncoding, Owner,
    Routes, Rules, WalletType, Wire,
};
use ordermux_clob::{Clob, address, kuest_costs, words};
use ordermux_core::Gate;
use ordermux_core::settings::{ConfigError, Connection, Section};

const URL: &str = "https://clob.kuest.com";
const STREAM_URL: &str = "wss://ws-subscriptions-clob.kuest.com/ws/user";
const HOSTS: Hosts = Hosts {
    data: Some("https://data-api.kuest.com"),
    catalogue: Some("https://gamma-api.kuest.com"),
    book_stream: Some("wss://ws-subscriptions-clob.kuest.com/ws/market"),
};

pub fn open(section: &Section, gate: Arc<dyn Gate>) -> Result<Clob, ConfigError> {
    let connection = Connection::read(section, Some(URL), Some(STREAM_URL))?;
    let chain_id = section
        .whole("chain_id", 1..=u64::from(u32::MAX))?
        .unwrap_or(137);
    let layout = section
        .choice("protocol_version", &[("1", Layout::V1), ("2", Layout::V2)])?
        .unwrap_or(Layout::V2);
    let (standard, neg_risk, default_wallet_type) = match layout {
        Layout::V2 => (
            address!("0xaa1b8dE834E16eC69C044F5300041673C968c9eF"),
            address!("0xe7FA09cA716FDf498d74AFF618d32AFeacc310aB"),
            WalletType::Deposit,
        ),
        _ => (
            address!("0xB5592f7CccA122558D2201e190826276f3a661cb"),
            address!("0xef02d1Ea5B42432C4E99C2785d1a4020d2FB24F5"),
            WalletType::Eoa,
        ),
    };
    let dialect = Dialect {
        kind: "kuest",
        family: Family::Kuest,
        hosts: HOSTS,
        exchange: Exchange {
            layout,
            domain_name: "CTF Exchange".to_owned(),
            chain_id,
            standard,
            neg_risk,
            v3: None,
        },
        wire: Wire {
            header_prefix: "kuest",
            owner: Owner::ApiKey,
            mac_encoding: MacEncoding::Base64Url,
            millisecond_header: false,
            signs_query: false,
            quotes_salt: true,
            sends_post_only: true,
            sends_defer_exec: false,
            unsigned_metadata: true,
            order_id_key: "orderId",
            asset_id_key: "assetId",
            stream_key: "apikey",
            first_heartbeat_id: None,
            pushes_buys_in_dollars: false,
        },
        rules: Rules {
            size_places: 2,
            market_buy_places: 6,
            places_follow_tick: true,
            whole_cent_buys: false,
            shortest_expiry: 190,
            // The builder's 30% comes on top of the stated rate.
            fee_share_percent: 70,
            default_fee_bps: None,
        },
        routes: Routes {
            ids_are_digests: false,
            full: true,
            marks_last_page: false,
            token_needs_condition: false,
        },
        words: &words::KUEST,
        default_wallet_type,
        takes_delegates: false,
        factories: Factories {
            deposit: Some(DepositFactory {
                factory: address!("0x2CcdC6C5dDcd895aFcCD259F291de9b618A5cA6c"),
                implementation: address!("0x65507Fa36589B3b2ceD54E77999909e843691e44"),
                beacon: address!("0x74a618eBdd62Ff8579A8FE94f5B888d7623b9C35"),
            }),
            ..Factories::default()
        },
    };
    Clob::open(section, connection, dialect, gate, kuest_costs)
}
