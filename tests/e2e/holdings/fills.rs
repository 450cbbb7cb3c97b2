//! Fills add up to their orders, whatever befalls the reports of them.

use futures_util::future::join_all;
use ordermux_sandbox::Release;

use super::market;
use super::*;

#[tokio::test]
async fn fills_add_up_through_repeated_pushes_and_a_kill() {
    let mut rig = start(Setup::default()).await;
    rig.streams_up().await;
    let request = |venue: Venue| {
        let id = json!({"client_order_id": venue.name()});
        with(order(venue, "buy 1000 at 0.4"), id)
    };
    let placed = rig.desk().place_all(&Venue::ALL.map(request)).await;
    let placed = |venue| &placed[Venue::ALL.iter().position(|own| *own == venue).unwrap()];
    on_every_venue(async |venue| {
        rig.sandbox.hold_pushes(venue);
        rig.fill(venue, placed(venue), "100");
        rig.fill(venue, placed(venue), "200");
        rig.sandbox.release_pushes(venue, Release::Twice);
        let filled = json!({"filled_size": "300"});
        rig.desk().sees(placed(venue), filled).await;
        let fills = fills_of(&rig.desk(), placed(venue)).await;
        assert_eq!(total(&fills, "size"), dec("300"), "{fills:?}");
    })
    .await;

    rig.proxy.kill().await;
    for venue in Venue::ALL {
        rig.fill(venue, placed(venue), "700");
    }
    rig.proxy = Proxy::start(&rig.file()).await;

    on_every_venue(async |venue| {
        let desk = rig.desk();
        let filled = json!({"filled_size": "1000", "average_price": "0.4"});
        desk.sees(placed(venue), filled).await;
        assert_eq!(desk.place(request(venue)).await["replayed"], true);
        let settled = json!({"size": "1000", "unsettled_size": "0", "average_price": "0.4"});
        holds(&desk, venue, settled).await;

        let fills = fills_of(&desk, placed(venue)).await;
        assert_eq!(total(&fills, "size"), dec("1000"), "{fills:?}");
        if is_prediction(venue) {
            assert_eq!(fills.len(), 3, "one for each trade: {fills:?}");
        }
        let each = json!({
            "client": "desk", "client_order_id": venue.name(), "venue": venue.name(),
            "market": market(venue), "side": "buy", "price": "0.4", "settlement": "confirmed",
        });
        assert!(fills.iter().all(|fill| has(fill, &each)), "{fills:?}");
    })
    .await;
}

#[tokio::test]
async fn a_trade_that_fails_leaves_and_comes_back_when_it_is_confirmed() {
    let rig = start(Setup::default()).await;
    rig.streams_up().await;
    let desk = rig.desk();
    let scenario = async |venue| {
        trade(&rig, &desk, venue, "buy 100 at 0.3").await;
        holds(&desk, venue, json!({"unsettled_size": "0"})).await;
        rig.sandbox.hold_settlement(venue, true);
        let placed = desk.placed(order(venue, "buy 1000 at 0.5")).await;
        let query = format!("order_id={}", placed.text(&["order_id"]));
        let trade = rig.fill(venue, &placed, "300");
        let fill_id = format!("{}-t{trade}", placed.text(&["order_id"]));
        let fill =
            |settlement| json!({"fill_id": fill_id, "size": "300", "settlement": settlement});
        let position = |size, unsettled, average| json!({"size": size, "unsettled_size": unsettled, "average_price": average, "realized_pnl": "0"});
        sees_rows(&desk, "fills", &query, &[fill("pending")]).await;
        holds(&desk, venue, position("400", "300", "0.45")).await;

        assert!(rig.sandbox.fail_trade(venue, &trade));
        desk.sees(&placed, json!({"filled_size": "0"})).await;
        assert_eq!(fills_of(&desk, &placed).await, [] as [Value; 0]);
        holds(&desk, venue, position("100", "0", "0.3")).await;

        assert!(rig.sandbox.confirm_failed_trade(venue, &trade));
        sees_rows(&desk, "fills", &query, &[fill("confirmed")]).await;
        holds(&desk, venue, position("400", "0", "0.45")).await;

        let is_last = |kind: &str, data: &Value| kind == "fill" && has(data, &fill("confirmed"));
        let mut told = Vec::new();
        for (_, data) in events_until(&desk, "?fills=true", is_last).await {
            if data["fill_id"] == fill_id {
                told.push(format!(
                    "{} {}",
                    data.text(&["settlement"]),
                    data.text(&["size"])
                ));
            }
        }
        told.dedup();
        assert_eq!(told, ["pending 300", "failed 0", "confirmed 300"]);
    };
    join_all(PREDICTION_VENUES.map(scenario)).await;
}

/// The kind and the data of each event, from the oldest through the one that `is_last` picks.
async fn events_until(
    api: &Api,
    query: &str,
    is_last: impl Fn(&str, &Value) -> bool,
) -> Vec<(String, Value)> {
    let request = api.request("GET", &format!("/v1/events{query}"), "");
    let mut response = request.header("last-event-id", 0).send().await.unwrap();
    let mut bytes = Vec::new();
    let mut events = Vec::new();
    loop {
        bytes.extend(response.chunk().await.unwrap().unwrap());
        while let Some(end) = bytes.windows(2).position(|pair| pair == b"\n\n") {
            let event = String::from_utf8(bytes.drain(..end + 2).collect()).unwrap();
            let field = |name| event.lines().find_map(|line| line.strip_prefix(name));
            let Some((kind, data)) = field("event: ").zip(field("data: ")) else {
                continue;
            };
            let data = serde_json::from_str(data).unwrap();
            let is_done = is_last(kind, &data);
            events.push((kind.to_owned(), data));
            if is_done {
                return events;
            }
        }
    }
}

#[tokio::test]
async fn only_a_reader_that_asks_gets_events_of_fills_and_only_its_own() {
    let rig = start(Setup::default()).await;
    let desk = rig.desk();
    trade(&rig, &rig.proxy.api(OTHER), Venue::Xt, "buy 500 at 0.3").await;
    let filled = trade(&rig, &desk, Venue::Xt, "buy 1000 at 0.4").await;
    let later = desk.placed(order(Venue::Xt, "buy 1000 at 0.3")).await;
    let is_last = |_: &str, data: &Value| data["order_id"] == later["order_id"];

    let plain = events_until(&desk, "", is_last).await;
    assert!(plain.iter().all(|(kind, _)| kind == "order"), "{plain:?}");
    let (orders, fills): (Vec<_>, Vec<_>) = events_until(&desk, "?fills=true", is_last)
        .await
        .into_iter()
        .partition(|(kind, _)| kind == "order");
    assert_eq!(orders.len(), plain.len());
    let listed = &fills_of(&desk, &filled).await[0];
    let same = json!({"fill_id": listed["fill_id"], "size": "1000", "price": "0.4"});
    assert!(!fills.is_empty());
    assert!(fills.iter().all(|(_, fill)| has(fill, &same)), "{fills:?}");
    assert_eq!(desk.get("/v1/events?fills=maybe").await.status, 400);
}

#[tokio::test]
async fn a_takers_fee_is_in_its_own_asset_and_comes_off_what_was_bought() {
    let stage = stage(Setup::default().polled()).await;
    for venue in Venue::ALL {
        stage.sandbox.clear_holdings(venue);
        let asks = [(dec("0.5"), dec("1000"))];
        stage.sandbox.set_book(venue, market(venue), &[], &asks);
    }
    let rig = serve(stage).await;
    on_every_venue(async |venue| {
        let fee = |amount, asset, estimated| {
            json!([{"amount": amount, "asset": asset, "estimated": estimated}])
        };
        // The sandbox's rates, on 1,000 at 0.50. Kuest adds its builder's share of 30%.
        let (fees, size) = match venue {
            Venue::Polymarket => (fee("10", "PUSD", true), "1000"),
            Venue::Kuest => (fee("14.28572", "USDC", true), "1000"),
            Venue::Forkast => (fee("20", market(venue), true), "980"),
            Venue::Nado => (fee("0.175", "USDT0", false), "1000"),
            Venue::Xt => (fee("2", "ETH", false), "998"),
        };
        let desk = rig.desk();
        // An order that stays open is looked up again, in case the fee's rate is read late.
        let wanted = if is_prediction(venue) { 2000 } else { 1000 };
        let terms = format!("buy {wanted} at 0.5");
        let placed = desk.placed(order(venue, &terms)).await;
        let query = format!("venue={}", venue.name());
        let fill = json!({"size": "1000", "price": "0.5", "fees": fees});
        sees_rows(&desk, "fills", &query, &[fill]).await;
        desk.sees(&placed, json!({"fees": fees})).await;
        let position = json!({"size": size, "average_price": "0.5", "fees": fees});
        holds(&desk, venue, position).await;
        assert_eq!(rig.sandbox.position(venue, market(venue)), dec(size));
    })
    .await;
}

#[tokio::test]
async fn fills_are_filtered_and_paged_within_what_a_client_may_see() {
    let rig = start(Setup::default()).await;
    let (desk, other, admin) = (rig.desk(), rig.proxy.api(OTHER), rig.admin());
    trade(&rig, &desk, Venue::Polymarket, "buy 100 at 0.4").await;
    trade(&rig, &desk, Venue::Kuest, "buy 200 at 0.4").await;
    trade(&rig, &desk, Venue::Xt, "buy 400 at 0.4").await;
    let theirs = trade(&rig, &other, Venue::Xt, "buy 800 at 0.4").await;
    let their_order = format!("order_id={}", theirs.text(&["order_id"]));
    for (api, query, size) in [
        (&desk, "", 700),
        (&other, "", 800),
        (&rig.proxy.api(READER), "", 0),
        (&admin, "", 1500),
        (&admin, "client=other", 800),
        (&admin, "venue=XT", 1200),
        (&admin, &their_order, 800),
        (&desk, &their_order, 0),
        (&desk, "market=ETH_USDT", 400),
        (&desk, "market=will-it-rain-in-oslo:yes", 300),
        (&desk, "market=will-it-rain-in-oslo:yes&venue=kuest", 200),
        (&desk, "from=2020-01-01&to=2200-01-01T00:00:00Z", 700),
        (&desk, "to=2020-01-01", 0),
        (&desk, "from=2200-01-01", 0),
    ] {
        let fills = rows(api, "fills", query).await;
        assert_eq!(total(&fills, "size"), size.into(), "{query}");
    }
    let labelled = json!({"label": "Will it rain in Oslo? · Yes"});
    sees_rows(&desk, "fills", "venue=polymarket", &[labelled]).await;

    let first = admin.get("/v1/fills?venue=xt&limit=1").await.ok();
    let cursor = first.text(&["next_cursor"]);
    let target = format!("/v1/fills?venue=xt&limit=1&cursor={cursor}");
    let second = admin.get(&target).await.ok();
    assert_eq!(first["fills"][0]["size"], "800");
    assert_eq!(second["fills"][0]["size"], "400");
    assert!(second["next_cursor"].is_null());

    for (query, status, cause) in [
        ("client=other", 403, "admin scope"),
        ("from=yesterday", 400, "from must be a time"),
        ("from=2030-01-02&to=2030-01-01", 422, "later than"),
        ("cursor=abc", 400, "next_cursor"),
        ("limit=0", 400, "1 to 1000"),
        ("format=xlsx", 400, "json or csv"),
        ("venue=xt&venue=nado", 400, "twice"),
        ("side=buy", 400, "unknown parameter"),
        ("venue=kuest&market=no-such-market:yes", 422, "kuest"),
    ] {
        let failure = desk.get(&format!("/v1/fills?{query}")).await.failed(status);
        assert!(failure.text(&["detail"]).contains(cause), "{failure}");
    }
}
