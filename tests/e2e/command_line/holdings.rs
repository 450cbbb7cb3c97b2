//! `fills`, `positions`, `balances`, `reconcile`, `adjust` and `close`.

use super::*;

const RAIN: &str = "Will it rain in Oslo? · Yes";

async fn start() -> Rig {
    let stage = Setup::default().set("venues.*", "reconcile_lag = '1s'");
    let rig = stage.start().await;
    for venue in Venue::ALL {
        rig.sandbox.clear_holdings(venue);
    }
    rig
}

async fn buy(api: &Api, venue: Venue, id: &str, price: &str, size: &str) {
    let order = with(resting(venue, id), json!({"price": price, "size": size}));
    let result = api.placed(order).await;
    api.sees(&result, json!({"status": "filled"})).await;
}

fn words(line: &str) -> Vec<&str> {
    line.split(' ').collect()
}

#[tokio::test]
async fn a_trade_shows_in_fills_positions_and_balances() {
    let rig = start().await;
    expect(as_desk(&rig, &["fills"]).await, 0, &["No fills."]);
    expect(as_desk(&rig, &["positions"]).await, 0, &["No positions."]);
    buy(&rig.desk(), Venue::Polymarket, "=a", "0.52", "100").await;
    buy(&rig.desk(), Venue::Nado, "b", "65010", "0.01").await;

    for command in ["fills", "positions"] {
        until("the label is known", async || {
            let (_, text) = as_desk(&rig, &[command, "--venue", "polymarket"]).await;
            assert!(!text.contains("nado"), "{text}");
            [RAIN, " 0.52 ", " 100 "]
                .iter()
                .all(|part| text.contains(part))
        })
        .await;
    }
    let (code, page) = json_as_admin(&rig, &words("fills --limit 1")).await;
    assert_eq!((code, page["fills"].as_array().unwrap().len()), (0, 1));
    expect(
        as_desk(&rig, &words("fills --limit 1")).await,
        0,
        &["More with --cursor"],
    );
    expect(
        as_desk(&rig, &words("fills --to 2020-01-01")).await,
        0,
        &["No fills."],
    );

    let token_id = format!("\"'{}\"", market(Venue::Polymarket));
    let export = as_desk(&rig, &words("fills --csv")).await;
    let export = expect(export, 0, &["fill_id,", &token_id, "\"'=a\"", "BTC-PERP"]);
    assert_eq!(export.lines().count(), 3, "{export}");
    let refused = as_desk(&rig, &words("fills --csv --from soon")).await;
    expect(refused, 1, &["from must be"]);

    rig.sandbox.set_balance(Venue::Xt, "usdt", dec("1234.5"));
    let balances = as_desk(&rig, &words("balances --venue xt")).await;
    expect(balances, 0, &["USDT   1234.5  1234.5"]);
}

#[tokio::test]
async fn an_export_that_breaks_off_is_a_failure() {
    let export = async || {
        let rows = futures_util::stream::unfold(true, async |is_first| {
            if is_first {
                return Some((Ok("fill_id\r\n"), false));
            }
            tokio::task::yield_now().await;
            Some((Err(std::io::Error::other("gone")), false))
        });
        (
            [("content-type", "text/csv")],
            axum::body::Body::from_stream(rows),
        )
    };
    let url = serve(axum::Router::new().fallback(export)).await;
    let exported = run(&mut command_for(&url, DESK, &words("fills --csv"))).await;
    expect(exported, 1, &["fill_id", "cut short"]);
}

#[tokio::test]
async fn reconcile_tells_a_difference_from_an_error_and_adjust_settles_it() {
    let rig = start().await;
    let reconcile = words("reconcile --venue xt");
    expect(as_admin(&rig, &reconcile).await, 0, &["No differences."]);

    rig.sandbox.set_balance(Venue::Xt, "btc", dec("2"));
    until("the difference shows", async || {
        as_admin(&rig, &reconcile).await.0 == 3
    })
    .await;
    expect(as_admin(&rig, &reconcile).await, 3, &["position  0     2"]);
    expect(
        as_admin(&rig, &["status"]).await,
        0,
        &["Differences from the venues: 1"],
    );

    // The first answer is lost, so the command asks again.
    let url = gateway(&rig.proxy, ADMIN, &[(504, "")]).await;
    let adjust = "adjust --client desk --venue xt --market btc_usdt --price 60000 --note in --size";
    let mut lost_once = command_for(&url, ADMIN, &words(&format!("{adjust} 3")));
    expect(run(&mut lost_once).await, 0, &[" 3 "]);
    expect(
        as_admin(&rig, &words(&format!("{adjust} -1"))).await,
        0,
        &[" 2 "],
    );
    expect(as_admin(&rig, &reconcile).await, 0, &["No differences."]);

    let down =
        r#"{"differences": [], "errors": [{"venue": "xt", "error": {"code": "no_answer"}}]}"#;
    let url = gateway(&rig.proxy, ADMIN, &[(200, down)]).await;
    let failed = run(&mut command_for(&url, ADMIN, &reconcile)).await;
    let text = expect(failed, 1, &["xt: no_answer"]);
    assert!(!text.contains("No differences"), "{text}");
}

#[tokio::test]
async fn close_passes_a_halt_that_allows_reducing_and_leaves_other_clients_alone() {
    let rig = start().await;
    buy(&rig.admin(), Venue::Nado, "a", "65010", "0.01").await;
    buy(&rig.desk(), Venue::Nado, "b", "65010", "0.02").await;
    let bid = with(resting(Venue::Nado, "c"), json!({"size": "0.01"}));
    rig.admin().placed(bid).await;
    let halt = as_admin(&rig, &words("halt --allow-reducing")).await;
    expect(halt, 0, &["  reducing", "unless they reduce"]);

    expect(as_admin(&rig, &["close"]).await, 2, &["--all"]);
    let closed = as_admin(&rig, &words("close --all --wait 60")).await;

    expect(closed, 0, &["--key", "No position and no order is left."]);
    assert_eq!(rig.open_at(Venue::Nado), 0);
    assert_eq!(rig.sandbox.position(Venue::Nado, "BTC-PERP"), dec("0.02"));
}

#[tokio::test]
async fn close_fails_while_a_position_is_left_and_its_key_sends_no_second_order() {
    let rig = start().await;
    buy(&rig.desk(), Venue::Nado, "a", "65010", "0.03").await;
    let thin = |size| {
        let (bids, asks) = ([(dec("64990"), dec(size))], [(dec("65010"), dec("1"))]);
        rig.sandbox.set_book(Venue::Nado, "BTC-PERP", &bids, &asks);
    };
    thin("0.01");

    let close = "close --venue nado --market BTC-PERP --wait";
    let first = as_desk(&rig, &words(&format!("{close} 0"))).await;
    let text = expect(first, 3, &["is left in"]);
    let (_, rest) = text.split_once("--key ").unwrap();
    let key = rest.lines().next().unwrap();

    thin("1");
    let repeat = as_desk(&rig, &words(&format!("{close} 0 --key {key}"))).await;
    expect(repeat, 3, &["replayed"]);
    assert_eq!(rig.sandbox.position(Venue::Nado, "BTC-PERP"), dec("0.02"));

    expect(as_desk(&rig, &words(&format!("{close} 60"))).await, 0, &[]);
    assert_eq!(rig.sandbox.position(Venue::Nado, "BTC-PERP"), dec("0"));
}

#[tokio::test]
async fn close_fails_while_an_order_may_be_live() {
    let rig = start().await;
    lose_an_order(&rig, resting(Venue::Forkast, "a")).await;
    let closed = as_desk(&rig, &words("close --venue forkast --wait 0")).await;
    expect(closed, 3, &["1 order may still be live"]);
}
