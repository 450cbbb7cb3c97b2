//! Polymarket: order versions 2 and 3 chosen per asset, or the retired version 1 as a setting.

use std::sync::Arc;

use ordermux_clob::dialect::{
    Costs, DepositFactory, Dialect, Exchange, Factories, Family, Hosts, Layout, MacEncoding, Owner,
    Routes, Rules, WalletType, Wire,
};
use ordermux_clob::{Clob, address, b256, words};
use ordermux_core::settings::{ConfigError, Connection, Limits, Section};
use ordermux_core::{Cost, Gate};

const URL: &str = "https://clob.polymarket.com";
const STREAM_URL: &str = "wss://ws-subscriptions-clob.polymarket.com/ws/user";
const HOSTS: Hosts = Hosts {
    data: Some("https://data-api.polymarket.com"),
    catalogue: Some("https://gamma-api.polymarket.com"),
    book_stream: Some("wss://ws-subscriptions-clob.polymarket.com/ws/market"),
};
const AMOY: u64 = 80002;

pub fn open(section: &Section, gate: Arc<dyn Gate>) -> Result<Clob, ConfigError> {
    let connection = Connection::read(section, Some(URL), Some(STREAM_URL))?;
    let exchange = exchange(section)?;
    let current = exchange.layout == Layout::V2;
    let dialect = Dialect {
        kind: "polymarket",
        family: Family::Polymarket,
        hosts: HOSTS,
        exchange,
        wire: Wire {
            header_prefix: "poly",
            owner: Owner::ApiKey,
            mac_encoding: MacEncoding::Base64Url,
            millisecond_header: false,
            signs_query: false,
            quotes_salt: false,
            sends_post_only: current,
            sends_defer_exec: current,
            unsigned_metadata: false,
            order_id_key: "orderID",
            asset_id_key: "asset_id",
            stream_key: "apiKey",
            first_heartbeat_id: Some(""),
            pushes_buys_in_dollars: true,
        },
        rules: Rules {
            size_places: 2,
            // Some refusals name a flat 4 where the SDKs use up to 6; 4 passes either way.
            market_buy_places: 4,
            places_follow_tick: true,
            whole_cent_buys: true,
            shortest_expiry: 190,
            fee_share_percent: 100,
            default_fee_bps: None,
        },
        routes: Routes {
            ids_are_digests: true,
            full: true,
            marks_last_page: true,
            token_needs_condition: true,
        },
        words: &words::POLYMARKET,
        default_wallet_type: WalletType::Eoa,
        takes_delegates: true,
        factories: Factories {
            proxy: Some((
                address!("0xaB45c5A4B0c941a2F231C04C3f49182e1A254052"),
                address!("0x44e999d5c2F66Ef0861317f9A4805AC2e90aEB4f"),
            )),
            safe: Some((
                address!("0xaacFeEa03eb1561C4e67d661e40682Bd20E3541b"),
                b256!("0x2bce2127ff07fb632d16c8347c4ebf501f4841168bed00d9e6ef715ddb6fcecf"),
            )),
            deposit: Some(DepositFactory {
                factory: address!("0x00000000000Fb5C9ADea0298D729A0CB3823Cc07"),
                implementation: address!("0x58CA52ebe0DadfdF531Cde7062e76746de4Db1eB"),
                beacon: address!("0x7A18EDfe055488A3128f01F563e5B479D92ffc3a"),
            }),
        },
    };
    Clob::open(section, connection, dialect, gate, costs)
}

fn exchange(section: &Section) -> Result<Exchange, ConfigError> {
    let chain_id = section
        .whole("chain_id", 1..=u64::from(u32::MAX))?
        .unwrap_or(137);
    let layout = section
        .choice("protocol_version", &[("1", Layout::V1), ("2", Layout::V2)])?
        .unwrap_or(Layout::V2);
    let v1_neg_risk = address!("0xC5d563A36AE78145C45a50134d48A1215220f80a");
    let (standard, neg_risk) = match (layout, chain_id) {
        (Layout::V2, _) => (
            address!("0xE111180000d2663C0091e4f400237545B87B996B"),
            address!("0xe2222d279d744050d28e00520010520000310F59"),
        ),
        (_, AMOY) => (
            address!("0xdFE02Eb6733538f8Ea35D585af8DE5958AD99E40"),
            v1_neg_risk,
        ),
        _ => (
            address!("0x4bFb41d5B3570DeFd03C39a9A4D8dE6Bd8B8982E"),
            v1_neg_risk,
        ),
    };
    let v3 = section.address("v3_exchange")?.unwrap_or(match chain_id {
        AMOY => address!("0x9fE6e61422AdB6F610d8597F9684b16912D50C3D"),
        _ => address!("0xe3333700cA9d93003F00f0F71f8515005F6c00Aa"),
    });
    let domain_name = "Polymarket CTF Exchange".to_owned();
    Ok(Exchange {
        layout,
        domain_name,
        chain_id,
        standard,
        neg_risk,
        v3: (layout == Layout::V2).then_some(v3),
    })
}

/// The signer's buckets are the base tier's; the windows are the edge's, per IP.
fn costs(limits: &mut Limits, ip: &str, signer: &str) -> Result<Costs, ConfigError> {
    let orders = limits.bucket("orders", signer, 40, 60)?;
    let cancels = limits.bucket("cancels", signer, 80, 120)?;
    let all = limits.shared_window("requests", ip, 9000, 10, 10)?;
    let posts = [
        limits.window("order_requests", ip, 2000, 10)?,
        limits.window("order_requests_10min", ip, 21_000, 600)?,
    ];
    let deletes = [
        limits.window("cancel_requests", ip, 2000, 10)?,
        limits.window("cancel_requests_10min", ip, 15_000, 600)?,
    ];
    let ledger = limits.shared_window("ledger_reads", ip, 900, 10, 10)?;
    Ok(Costs {
        place: Cost::new(&[&all, &posts.concat()], &[&orders]),
        cancel: Cost::new(&[&all, &deletes.concat()], &[&cancels]),
        cancel_all: Cost::new(
            &[&all, &limits.window("cancel_all_requests", ip, 100, 10)?],
            &[&cancels],
        ),
        orders: Cost::new(
            &[
                &all,
                &ledger,
                &limits.shared_window("order_reads", ip, 500, 10, 10)?,
            ],
            &[],
        ),
        trades: Cost::new(
            &[
                &all,
                &ledger,
                &limits.shared_window("trade_reads", ip, 500, 10, 10)?,
            ],
            &[],
        ),
        book: Cost::new(&[&all, &limits.window("book_reads", ip, 1500, 10)?], &[]),
        other: Cost::new(&[&all], &[]),
    })
}
