//! `orders`, `status`, `resolve` and `health`, and the flags that say which proxy to call.

use super::*;

#[tokio::test]
async fn a_splits_legs_are_shown_once() {
    let markets =
        "markets = [{ venue = 'xt', market = 'btc_usdt' }, { venue = 'nado', market = 'KBTC' }]";
    let setup = Setup::default().set("instruments.btc", markets);
    let setup = setup.set("instruments.btc", "book_timeout_ms = 5000");
    let rig = setup.start().await;
    let order = json!({"instrument": "btc", "type": "market", "side": "sell", "size": "0.01003"});
    let split = rig.desk().placed(order).await;
    let legs = split.list(&["legs"]).unwrap();
    assert_eq!(legs.len(), 2);

    for limit in ["100", "2", "1"] {
        let mut all_pages = String::new();
        let mut next = vec!["--limit".to_owned(), limit.to_owned()];
        loop {
            let mut command = command_for(&rig.proxy.url, DESK, &["orders"]);
            let page = expect(run(command.args(&next)).await, 0, &[]);
            let Some((rows, cursor)) = page.split_once("More with --cursor ") else {
                all_pages += &page;
                break;
            };
            all_pages += rows;
            next.truncate(2);
            next.extend(["--cursor".to_owned(), cursor.trim().to_owned()]);
        }
        for leg in legs {
            let rows = all_pages.matches(leg.text(&["order_id"])).count();
            assert_eq!(rows, 1, "{all_pages}");
        }
    }
    let (_, listed) = json_as_admin(&rig, &["orders"]).await;
    assert_eq!(listed["orders"].as_array().unwrap().len(), 3);
}

#[tokio::test]
async fn orders_filters_by_client_and_market_and_shows_what_was_asked() {
    let rig = Setup::default().start().await;
    let asked = json!({"expires_at": "2031-01-01T00:00:00Z", "post_only": true});
    let order = with(resting(Venue::Polymarket, "of-desk"), asked);
    let order = rig.desk().placed(order).await;
    let other = rig.proxy.api(OTHER);
    other.placed(resting(Venue::Xt, "of-other")).await;
    let (second, _) = order.text(&["created_at"]).split_once('.').unwrap();

    let listed = as_admin(&rig, &["orders", "--client", "desk"]).await;
    let parts = ["of-desk", second, "until 2031-01-01T00:00:00Z, post_only"];
    assert!(!expect(listed, 0, &parts).contains("of-other"));
    let listed = as_admin(&rig, &["orders", "--market", "btc_usdt"]).await;
    assert!(!expect(listed, 0, &["of-other"]).contains("of-desk"));

    let in_full = as_desk(&rig, &["orders", order.text(&["order_id"])]).await;
    let venue_id = order.text(&["venue_order_id"]);
    expect(in_full, 0, &[markets::POLYMARKET, venue_id, "pending"]);

    for flag in ["--venue", "--client"] {
        let listed = as_admin(&rig, &["orders", flag, "dsek"]).await;
        expect(listed, 0, &["No orders", "named \"dsek\""]);
    }
}

#[tokio::test]
async fn status_and_resolve_do_the_runbooks_steps() {
    let setup = Setup::default().limited();
    let setup = setup.set("clients.desk.limits", "max_open_orders = 7");
    let rig = setup.start().await;
    let absent = lose_an_order(&rig, resting(Venue::Forkast, "absent")).await;
    let traded = lose_an_order(&rig, resting(Venue::Forkast, "traded")).await;
    let halt = ["halt", "--venue", "xt", "--reason", "drill"];
    expect(as_admin(&rig, &halt).await, 0, &[]);

    let status = as_admin(&rig, &["status", "--budgets"]).await;
    let parts = [
        "is ready",
        "Unknown orders: 2",
        "2 of 7",
        "halted",
        "drill",
        "book_reads",
    ];
    expect(status, 0, &parts);
    expect(as_desk(&rig, &["status"]).await, 1, &["403", "admin"]);

    let not_placed = [
        "resolve",
        &absent,
        "--status",
        "not_placed",
        "--note",
        "looked",
    ];
    expect(as_admin(&rig, &not_placed).await, 0, &["not_placed"]);
    let mut cancelled = vec!["resolve", &traded, "--status", "cancelled"];
    expect(
        as_admin(&rig, &cancelled).await,
        1,
        &[&traded, "filled_size"],
    );
    cancelled.extend(["--filled-size", "5", "--average-price", "0.29"]);
    cancelled.extend(["--venue-order-id", "v1"]);
    let (code, order) = json_as_admin(&rig, &cancelled).await;
    let fields = ["status", "filled_size", "average_price", "venue_order_id"];
    let resolved = fields.map(|name| order.text(&[name]));
    assert_eq!((code, resolved), (0, ["cancelled", "5", "0.29", "v1"]));

    rig.rewrite_config("not toml").await;
    let status = as_admin(&rig, &["status"]).await;
    let text = expect(status, 0, &["looked", "is broken", "ordermux.toml:1"]);
    assert!(!text.contains("Unknown orders"), "{text}");
    let (_, status) = json_as_admin(&rig, &["status"]).await;
    assert_eq!(status["halts"][0]["reason"], "drill");
}

#[tokio::test]
async fn health_asks_the_address_that_it_is_given() {
    let rig = Setup::default().start().await;
    let url = rig.proxy.url.as_str();
    let stranger = gateway(&rig.proxy, DESK, &[(200, r#"{"status": "ok"}"#); 9]).await;
    let health = async |variable, arguments: &[&str]| {
        run(command_for(variable, "", &["health"]).args(arguments)).await
    };

    expect(health(url, &[]).await, 0, &[]);
    expect(health(&stranger, &[]).await, 1, &[&stranger]);
    expect(health(&stranger, &[url]).await, 0, &[]);
    expect(health(&stranger, &["--url", url]).await, 0, &[]);
    expect(health("not a url", &[url]).await, 0, &[]);
}

#[tokio::test]
async fn a_bad_address_or_token_is_named_and_nothing_is_sent() {
    let rig = Setup::default().start().await;
    let url = rig.proxy.url.as_str();
    let halt = async |url: &str, token| run(&mut command_for(url, token, &["halt"])).await;

    let no_scheme = url.replace("http://127.0.0.1", "localhost");
    expect(halt(&no_scheme, ADMIN).await, 2, &[&no_scheme, "http://"]);
    for tail in ["/console#token=x", "?dry_run=true"] {
        expect(
            halt(&format!("{url}{tail}"), ADMIN).await,
            2,
            &["no ? or #"],
        );
    }
    expect(halt(url, " ").await, 1, &["ORDERMUX_TOKEN is empty"]);
    expect(halt(url, "a\nb").await, 1, &["one line"]);
    expect(halt(url, "wrong").await, 1, &["401"]);
    expect(as_admin(&rig, &["resume"]).await, 0, &["No halt"]);
}
