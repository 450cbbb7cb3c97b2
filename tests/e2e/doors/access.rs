//! Who gets through a door, and how far.

use super::clob_bot::ClobBot;
use super::xt_bot::{XtBot, item};
use super::*;

async fn get_unsigned(url: String) -> Reply {
    Reply::of(http().get(url)).await.unwrap()
}

#[tokio::test]
async fn a_door_exists_only_where_a_client_is_configured_for_it() {
    let lines = format!("door_address = '{BOT_ADDRESS}'\nvenues = ['polymarket', 'forkast', 'xt']");
    let rig = Setup::default().set("clients.bot", &lines).start().await;
    for venue in Venue::ALL {
        let path = if venue == Venue::Xt { "v4/public/" } else { "" };
        let reply = get_unsigned(format!("{}/{path}time", door_url(&rig.proxy, venue))).await;
        let expected = if venue == Venue::Polymarket { 200 } else { 404 };
        assert_eq!(reply.status, expected, "{venue:?}");
    }
}

#[tokio::test]
async fn credentials_outlast_a_restart_and_end_with_their_client() {
    // With no door_secret, they come from the account's API secret.
    let setup = with_bots().set("clients.rival", "door_key\ndoor_secret");
    let mut rig = setup.clone().start().await;
    let mut bots = Vec::new();
    for key in [BOT_KEY, RIVAL_KEY] {
        let bot = ClobBot::connect(&rig.proxy, Venue::Polymarket, key).await;
        assert_ne!(bot.credentials["apiKey"], keys::CLOB_API_KEY);
        assert_ne!(bot.credentials["secret"], keys::CLOB_API_SECRET);
        bots.push(bot);
    }
    assert_ne!(bots[0].credentials["secret"], bots[1].credentials["secret"]);
    let entry = bots[0].resting();
    let id = bots[0].post(&entry).await.ok()["orderID"].take();

    rig.crash_and_restart().await;
    for bot in &mut bots {
        bot.url = door_url(&rig.proxy, Venue::Polymarket);
        until("the door", async || {
            bot.get("/data/orders").await.status == 200
        })
        .await;
    }
    assert_eq!(bots[0].post(&entry).await.ok()["orderID"], id);
    assert_eq!(rig.sandbox.orders(Venue::Polymarket).len(), 1);

    let rotated = setup.set("clients.bot", "door_secret = { env = 'TOKEN_ADMIN' }");
    rig.reconfigure(&rotated).await;
    bots[0].get("/data/orders").await.failed(401);
    bots[1].get("/data/orders").await.ok();
    rig.reconfigure(&rotated.set("clients.rival", "-")).await;
    bots[1].get("/data/orders").await.failed(401);
    let proof = bots[1].derive(RIVAL_ADDRESS.parse().unwrap()).await;
    proof.failed(401);
    for bot in &bots {
        assert!(!rig.proxy.log().contains(bot.credentials.text(&["secret"])));
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn credentials_and_ids_hold_on_every_replica() {
    let mut setup = with_bots();
    setup.engine = Engine::Postgres;
    let rig = setup.start().await;
    let second = Proxy::start(&rig.file()).await;
    for venue in CLOBS {
        let mut bot = ClobBot::connect(&rig.proxy, venue, BOT_KEY).await;
        let entry = bot.resting();
        let placed = bot.post(&entry).await.ok();
        let id = placed.text(&["orderID"]);
        bot.url = door_url(&second, venue);
        assert_eq!(bot.post(&entry).await.ok()["orderID"], id);
        bot.sees(id, "live").await;
        bot.call("DELETE", "/order", json!({"orderID": id}))
            .await
            .ok();
        bot.sees(id, "canceled").await;
        assert_eq!(rig.sandbox.orders(venue).len(), 1);
    }
    let id = XtBot::new(&second, BOT_XT_KEYS).place(&item("a")).await;
    assert_eq!(
        XtBot::new(&rig.proxy, BOT_XT_KEYS).place(&item("a")).await,
        id
    );
    until("the order", async || rig.open_at(Venue::Xt) == 1).await;
}

#[tokio::test]
async fn a_request_needs_its_own_fresh_signature() {
    let rig = with_bots().start().await;
    let mut bot = ClobBot::connect(&rig.proxy, Venue::Polymarket, BOT_KEY).await;
    let rival = ClobBot::connect(&rig.proxy, Venue::Polymarket, RIVAL_KEY).await;
    rival.derive(BOT_ADDRESS.parse().unwrap()).await.failed(401);

    let entry = bot.resting();
    let altered = with(entry.clone(), json!({"orderType": "FOK"})).to_string();
    let request = bot.signed("POST", "/order", "/order", &entry.to_string());
    Reply::of(request.body(altered)).await.unwrap().failed(401);
    let mut larger = entry.clone();
    larger["order"]["takerAmount"] = "30000000".into();
    for entry in [larger, rival.resting()] {
        assert_says(&bot.post(&entry).await.failed(400), "invalid signature");
    }
    let with_prefix = bot.signed("GET", "/data/orders", "/native/polymarket/data/orders", "");
    Reply::of(with_prefix).await.unwrap().ok();
    bot.skew = -600;
    assert_says(&bot.post(&entry).await.failed(401), "timestamp");
    bot.derive(BOT_ADDRESS.parse().unwrap()).await.failed(401);
    assert_eq!(rig.count(Venue::Polymarket, Route::Place), 0);

    let mut late = XtBot::new(&rig.proxy, BOT_XT_KEYS);
    late.skew = -61_000;
    let wrong_secret = XtBot::new(&rig.proxy, [BOT_XT_KEYS[0], RIVAL_XT_KEYS[1]]);
    let real_keys = XtBot::new(&rig.proxy, [keys::XT_API_KEY, keys::XT_API_SECRET]);
    for (bot, code) in [
        (late, "AUTH_105"),
        (wrong_secret, "AUTH_103"),
        (real_keys, "AUTH_101"),
    ] {
        bot.refused(code, "POST", "/order", item("a")).await;
    }
    assert_eq!(rig.count(Venue::Xt, Route::Place), 0);
}

#[tokio::test]
async fn a_bot_sees_and_cancels_only_its_own_orders_even_as_an_admin() {
    let setup = with_bots().set("clients.rival", "scopes = ['admin']");
    let rig = setup.start().await;
    for venue in CLOBS {
        let bot = ClobBot::connect(&rig.proxy, venue, BOT_KEY).await;
        let rival = ClobBot::connect(&rig.proxy, venue, RIVAL_KEY).await;
        let id = bot.place().await;
        bot.sees(&id, "live").await;
        rig.sandbox
            .fill(venue, &rig.sandbox.orders(venue)[0].id, dec("5"));
        let trades = async |bot: &ClobBot, query: &str| {
            let page = bot.get(&format!("/data/trades{query}")).await.ok();
            column(&page["data"], "id")
        };
        until("the trade", async || trades(&bot, "").await.len() == 1).await;
        let by_id = format!("?id={}", trades(&bot, "").await[0]);
        assert_eq!(trades(&bot, &by_id).await.len(), 1);

        assert!(trades(&rival, "").await.is_empty());
        assert!(trades(&rival, &by_id).await.is_empty());
        assert_eq!(rival.open_orders().await, json!([]));
        rival.get(&format!("/data/order/{id}")).await.failed(404);
        for (target, body) in [("/orders", json!([id])), ("/cancel-all", json!({}))] {
            let answer = rival.call("DELETE", target, body).await.ok();
            assert_eq!(answer["canceled"], json!([]));
        }
        assert_eq!(column(&bot.open_orders().await, "id"), [id]);
        assert_eq!(rig.open_at(venue), 1);
    }

    let id = XtBot::new(&rig.proxy, BOT_XT_KEYS).place(&item("a")).await;
    let rival = XtBot::new(&rig.proxy, RIVAL_XT_KEYS);
    for method in ["GET", "DELETE"] {
        let route = format!("/order/{id}");
        rival.refused("ORDER_005", method, &route, "").await;
    }
    assert_eq!(rival.get("/open-order").await, json!([]));
    rival.result("DELETE", "/open-order", json!({})).await;
    until("the order", async || rig.open_at(Venue::Xt) == 1).await;
    assert_eq!(rig.count(Venue::Xt, Route::Cancel), 0);
}

#[tokio::test]
async fn only_listed_routes_reach_the_venue() {
    let rig = with_bots().start().await;
    let bot = ClobBot::connect(&rig.proxy, Venue::Polymarket, BOT_KEY).await;
    let book = bot
        .get(&format!("/book?token_id={}", markets::POLYMARKET))
        .await;
    assert_eq!(book.ok()["asset_id"], markets::POLYMARKET);
    let unlisted = [
        ("DELETE", "/auth/api-key"),
        ("POST", "/auth/readonly-api-key"),
        ("POST", "/rfq/request"),
        ("GET", "/notifications"),
        ("GET", "/markets/..%2Fnotifications"),
    ];
    for (method, target) in unlisted {
        let refusal = bot.call(method, target, "").await.failed(404);
        assert_says(&refusal, "does not serve");
    }
    let xt = XtBot::new(&rig.proxy, BOT_XT_KEYS);
    let unlisted = [
        ("POST", "/withdraw"),
        ("POST", "/balance/transfer"),
        ("POST", "/ws-token"),
        ("PUT", "/order/1"),
        ("GET", "/public/withdraw"),
    ];
    for (method, route) in unlisted {
        assert_says(
            &xt.send(method, route, "").await.failed(404),
            "does not serve",
        );
    }
    for venue in [Venue::Polymarket, Venue::Xt] {
        for request in rig.sandbox.requests(venue) {
            assert!(
                !["PUT", "DELETE"].contains(&&*request.method),
                "{request:?}"
            );
            for word in ["readonly", "rfq", "notifications", "withdraw", "transfer"] {
                assert!(!request.path.contains(word), "{request:?}");
            }
        }
    }

    let echo = Fault::EchoHeaders;
    rig.sandbox
        .inject(Venue::Polymarket, Route::Any, echo, 1000);
    let reply = bot.get("/balance-allowance?asset_type=COLLATERAL").await;
    assert_ne!(reply.status, 200);
    assert!(!reply.text.contains(keys::CLOB_API_PASSPHRASE), "{reply:?}");
}

#[tokio::test]
async fn scope_rate_and_size_are_held_as_in_the_api() {
    let setup = with_bots()
        .set("clients.bot", "requests_per_second = 1")
        .set("clients.rival", "scopes = ['read']");
    let rig = setup.start().await;
    let reader = ClobBot::connect(&rig.proxy, Venue::Polymarket, RIVAL_KEY).await;
    reader.open_orders().await;
    assert_says(
        &reader.post(&reader.resting()).await.failed(403),
        "trade scope",
    );
    reader
        .call("POST", "/orders", " ".repeat(3 << 20))
        .await
        .failed(413);

    let bot = ClobBot::connect(&rig.proxy, Venue::Polymarket, BOT_KEY).await;
    until("a refusal", async || {
        let reply = bot.get("/data/orders").await;
        reply.status == 429 && reply.headers.contains_key("retry-after")
    })
    .await;
    bot.call("DELETE", "/cancel-all", "").await.ok();
}

#[tokio::test]
async fn unsound_door_keys_are_named() {
    let stage = Setup::default().stage().await;
    let shared_address = format!("door_address = '{BOT_ADDRESS}'");
    let cases = [
        ("door_secret", "door_secret"),
        (
            "door_address\ndoor_key",
            "needs `door_address` or `door_key`",
        ),
        ("door_address = 'me'", "0x and 40 hex digits"),
        (&shared_address, "door_address: is also that of bot"),
        (
            "door_key = { env = 'TOKEN_DESK' }",
            "door_key: is also that of bot",
        ),
    ];
    for (lines, words) in cases {
        stage.write(&with_bots().set("clients.rival", lines));
        let log = Proxy::try_start(&stage.file(), "true").await.err().unwrap();
        assert!(log.contains(words), "{words:?} in {log}");
    }
}
