//! Nado's keys in the configuration, and its published rate limits.

use std::sync::Arc;
use std::time::Duration;

use alloy_primitives::{B256, address};
use ordermux_core::clock::Monotonic;
use ordermux_core::settings::{ConfigError, Connection, Limits, Section};
use ordermux_core::venue::{Capabilities, FoundBy, MarginOption};
use ordermux_core::{Cost, Gate, Profile, TimeInForce};

use crate::{Nado, Signer};

const URL: &str = "https://gateway.prod.nado.xyz/v1";
const ARCHIVE_URL: &str = "https://archive.prod.nado.xyz/v1";
const STREAM_URL: &str = "wss://gateway.prod.nado.xyz/v1/subscribe";
const TESTNET: u64 = 763_373;
const CANCEL_RESERVE_PERCENT: u32 = 10;

pub struct Costs {
    pub executes: Cost,
    pub queries: Cost,
    pub archive: Cost,
    pub edge: Cost,
}

pub fn open(section: &Section, gate: Arc<dyn Gate>) -> Result<Nado, ConfigError> {
    let mut connection = Connection::read(section, Some(URL), Some(STREAM_URL))?;
    let archive = connection.second_url(section, "archive_url", ARCHIVE_URL)?;
    let book_stream_url = connection.book_stream_url(section, STREAM_URL)?;
    let key = section.wallet("private_key")?;
    let owner = section.address("wallet")?.unwrap_or(key.address());
    let name = section.text("subaccount")?.unwrap_or("default");
    if name.len() > 12 || (name.len() == 12 && name.ends_with("iso")) {
        return Err(section.error(
            "subaccount",
            "must be at most 12 bytes, and not 12 that end in `iso`",
        ));
    }
    let sender = B256::right_padding_from(&[owner.as_slice(), name.as_bytes()].concat());
    let chain_id = section
        .whole("chain_id", 1..=u64::from(u32::MAX))?
        .unwrap_or(57073);
    let endpoint = section.address("endpoint")?.unwrap_or(match chain_id {
        TESTNET => address!("0x698d87105274292b5673367dec81874ce3633ac2"),
        _ => address!("0x05ec92d78ed421f3d3ada77ffde167106565974e"),
    });
    let transport = connection.transport(section, "nado", &sender.to_string(), gate)?;
    let mut limits = Limits::read(section, &connection)?;
    let ip = connection.host();
    let wallet = format!("{} {owner}", connection.host());
    let mut pair = |[short, long]: [&'static str; 2], scope: &str, in_10s: u32| {
        let short = limits.shared_window(short, scope, in_10s, 10, CANCEL_RESERVE_PERCENT)?;
        let long = limits.shared_window(long, scope, in_10s * 6, 60, CANCEL_RESERVE_PERCENT)?;
        Ok::<_, ConfigError>(Cost::new(&[], &[&short, &long]))
    };
    let costs = Costs {
        executes: pair(["executes", "executes_1min"], &wallet, 100)?,
        queries: pair(["queries", "queries_1min"], ip, 400)?,
        archive: pair(["archive_reads", "archive_reads_1min"], ip, 400)?,
        edge: pair(["edge_queries", "edge_queries_1min"], ip, 2000)?,
    };
    let capabilities = Capabilities {
        max_batch: 50,
        time_in_force: TimeInForce::ALL,
        post_only: true,
        reduce_only: true,
        notional: false,
        options: &[
            "spot_leverage",
            "isolated_margin",
            "borrow_margin",
            "builder",
            "builder_fee_rate",
        ],
        native_replace: true,
        native_stop_on_failure: section.flag("native_stop_on_failure")?.unwrap_or(true),
        stream: connection.stream_url.is_some(),
        heartbeat: false,
        settles_on_chain: false,
        found_by: FoundBy::Digest,
        margin_option: Some(MarginOption {
            name: "isolated_margin",
            ordinary: None,
        }),
    };
    Ok(Nado {
        profile: Profile {
            account: transport.account().to_owned(),
            capabilities,
            timeout: connection.timeout,
            order_cost: costs.executes.clone(),
            limits: limits.finish()?,
        },
        signer: Signer {
            key,
            sender,
            chain_id,
            endpoint,
        },
        gateway: connection.base(),
        archive: archive.as_str().trim_end_matches('/').to_owned(),
        stream_url: connection.stream_url,
        book_stream_url,
        recv_window_ms: section
            .whole("recv_window_ms", 1000..=90_000)?
            .unwrap_or(10_000),
        busy_product: section.whole("busy_product_id", 1..=u32::MAX)?.unwrap_or(2),
        clock: Default::default(),
        symbols: Default::default(),
        catalogue: Default::default(),
        next_order_listing: Monotonic::LONG_AGO.into(),
        gone_since: moka::sync::Cache::builder()
            .max_capacity(100_000)
            .time_to_idle(Duration::from_secs(600))
            .build(),
        old_orders: moka::sync::Cache::builder()
            .max_capacity(10_000)
            .time_to_live(Duration::from_secs(600))
            .build(),
        updates: moka::sync::Cache::builder()
            .max_capacity(10_000)
            .time_to_live(Duration::from_secs(60))
            .build(),
        transport,
        costs,
    })
}
