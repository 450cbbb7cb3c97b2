//! The keys of an XT-style exchange in the configuration, and XT's published rate limits.

use std::sync::Arc;
use std::time::Duration;

use ordermux_core::settings::{ConfigError, Connection, Limits, Section};
use ordermux_core::venue::{Capabilities, FoundBy, MarginOption};
use ordermux_core::{Cost, Gate, Profile, TimeInForce};

use crate::{Signer, Xt};

const URL: &str = "https://sapi.xt.com";
const STREAM_URL: &str = "wss://stream.xt.com/private";
const BOOK_STREAM_URL: &str = "wss://stream.xt.com/public";

pub struct Costs {
    pub cancel: Cost,
    pub cancel_all: Cost,
    pub order: Cost,
    pub orders: Cost,
    pub open_orders: Cost,
    pub history: Cost,
    pub trades: Cost,
    pub balances: Cost,
    pub stream_token: Cost,
    pub symbol: Cost,
    pub depth: Cost,
    pub time: Cost,
}

pub fn open(section: &Section, gate: Arc<dyn Gate>) -> Result<Xt, ConfigError> {
    let mut connection = Connection::read(section, Some(URL), Some(STREAM_URL))?;
    let book_stream_url = connection.book_stream_url(section, BOOK_STREAM_URL)?;
    let key = section.required_secret("api_key")?;
    let secret = section.required_secret("api_secret")?;
    let transport = connection.transport(section, "xt", key.expose(), gate)?;
    let is_path = |text: &str| {
        text.starts_with('/')
            && text
                .split('/')
                .skip(1)
                .all(ordermux_core::json::is_plain_name)
    };
    let path_prefix = section.parsed("path_prefix", "a path such as \"/v4\"", |text| {
        is_path(text).then_some(text)
    })?;
    let header_prefix = section.text("header_prefix")?.unwrap_or("validate-");
    let recv_window_ms = section
        .whole("recv_window_ms", 2000..=60_000)?
        .unwrap_or(5000);
    let signer = Signer::new(key, secret, header_prefix, recv_window_ms).ok_or_else(|| {
        section.error(
            "header_prefix",
            "must be the start of a header name, such as \"validate-\"",
        )
    })?;
    let batches = section.flag("batch_orders")?.unwrap_or(true);
    let max_batch = section.whole("max_batch", 1..=100)?.unwrap_or(100);
    let renew_listen_key_ms = section
        .whole("renew_listen_key_ms", 1000..=86_400_000)?
        .unwrap_or(3_600_000);
    let mut limits = Limits::read(section, &connection)?;
    let ip = connection.host();
    let account = transport.account();
    let mut each = |name, scope, limit, seconds, reserve_percent| {
        Ok::<_, ConfigError>(Cost::new(
            &[&limits.shared_window(name, scope, limit, seconds, reserve_percent)?],
            &[],
        ))
    };
    let order_cost = each(
        "order_requests",
        account,
        if batches { 30 } else { 20 },
        1,
        0,
    )?;
    // XT publishes no limit for cancels, bulk reads, trades and the time; 10 a second is its commonest.
    let costs = Costs {
        cancel: each("cancel_requests", account, 10, 1, 0)?,
        cancel_all: each("cancel_all_requests", account, 10, 1, 0)?,
        order: each("order_reads", account, 50, 1, 10)?,
        orders: each("bulk_reads", account, 10, 1, 30)?,
        open_orders: each("open_order_reads", account, 10, 1, 0)?,
        history: each("history_reads", account, 10, 1, 0)?,
        trades: each("trade_reads", account, 10, 1, 0)?,
        balances: each("balance_reads", account, 10, 1, 0)?,
        stream_token: each("stream_tokens", account, 1, 10, 0)?,
        symbol: each("symbol_reads", ip, 10, 1, 0)?,
        depth: each("book_reads", ip, 10, 1, 0)?,
        time: each("time_reads", ip, 10, 1, 0)?,
    };
    let capabilities = Capabilities {
        max_batch: if batches { max_batch } else { 1 },
        time_in_force: &[TimeInForce::Gtc, TimeInForce::Ioc, TimeInForce::Fok],
        post_only: true,
        reduce_only: false,
        notional: true,
        options: &["biz_type", "media", "reference"],
        native_replace: false,
        native_stop_on_failure: false,
        stream: connection.stream_url.is_some(),
        heartbeat: false,
        settles_on_chain: false,
        found_by: FoundBy::ClientId,
        margin_option: Some(MarginOption {
            name: "biz_type",
            ordinary: Some("spot"),
        }),
    };
    Ok(Xt {
        profile: Profile {
            account: account.to_owned(),
            capabilities,
            timeout: connection.timeout,
            order_cost,
            limits: limits.finish()?,
        },
        base: connection.base(),
        path_prefix: path_prefix.unwrap_or("/v4").to_owned(),
        stream_url: connection.stream_url,
        book_stream_url,
        quotes_amounts: section
            .choice("amounts", &[("numbers", false), ("strings", true)])?
            .unwrap_or(false),
        settle_delay_ms: section
            .whole("settle_delay_ms", 0..=600_000)?
            .unwrap_or(5000),
        clock: Default::default(),
        catalogue: Default::default(),
        cancelled_at: moka::sync::Cache::builder()
            .max_capacity(10_000)
            .time_to_idle(Duration::from_secs(600))
            .build(),
        listen_key: Default::default(),
        renew_listen_key_every: Duration::from_millis(renew_listen_key_ms),
        batches,
        signer,
        transport,
        costs,
    })
}
