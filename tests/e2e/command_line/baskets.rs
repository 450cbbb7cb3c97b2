//! `place` with a CSV basket: all or nothing, and never twice.

use super::*;

const HEADER: &str = "venue,market,side,price,size\n";
const TWO_BIDS: &str = "xt,btc_usdt,buy,64000,0.001\nxt,btc_usdt,buy,63000,0.002\n";

async fn place_at(rig: &Rig, url: &str, basket: &str, flags: &[&str]) -> (i32, String) {
    std::fs::write(rig.folder.path().join("basket.csv"), basket).unwrap();
    let mut command = command_for(url, DESK, &["place", "basket.csv"]);
    run(command.args(flags).current_dir(rig.folder.path())).await
}

async fn place(rig: &Rig, rows: &str, flags: &[&str]) -> (i32, String) {
    place_at(rig, &rig.proxy.url, &format!("{HEADER}{rows}"), flags).await
}

#[tokio::test]
async fn a_basket_with_a_doubtful_or_a_refused_row_places_nothing() {
    let rig = Setup::default().start().await;

    let doubtful = format!("{TWO_BIDS}xt,btc_usdt,buy,\"64,000\",1\nxt,btc_usdt,hold,1,1\n");
    let doubtful = doubtful.replace("0.001", "1").replace("0.002", "2");
    let faults = ["row 4, column price", "64 or 64000", "row 5, column side"];
    expect(place(&rig, &doubtful, &[]).await, 1, &faults);

    let refused = format!("{TWO_BIDS}xt,btc_usdt,buy,64000.0001,0.001\nxy,btc_usdt,buy,1,1\n");
    let faults = [
        "row 4, column price: off_tick",
        "row 5, column venue",
        "placed nothing",
    ];
    expect(place(&rig, &refused, &[]).await, 3, &faults);

    assert!(rig.sandbox.orders(Venue::Xt).is_empty());
}

#[tokio::test]
async fn a_basket_that_is_run_again_doubles_nothing_unless_it_is_tagged() {
    let rig = Setup::default().start().await;
    let twins = format!("{TWO_BIDS}xt,btc_usdt,buy,63000,0.002\n");
    expect(place(&rig, &twins, &[]).await, 0, &["accepted"]);
    assert_eq!(rig.open_at(Venue::Xt), 3);

    let advice = ["3 of 3 orders had been sent", "row 2", "--resume", "--tag"];
    expect(place(&rig, &twins, &[]).await, 3, &advice);

    // Sorted, saved in another language, and with a row added.
    let edited = "Size;Price;Side;Market;Venue;Type\n0,002;63000;BUY;BTC_USDT;XT;limit\n\
        0,003;62000;buy;btc_usdt;xt;\n0,0010;64000,00;buy;btc_usdt;xt;\n";
    let url = &rig.proxy.url;
    expect(
        place_at(&rig, url, edited, &[]).await,
        3,
        &["2 of 3 orders"],
    );
    assert_eq!(rig.open_at(Venue::Xt), 3);
    let resumed = place_at(&rig, url, edited, &["--resume"]).await;
    expect(resumed, 0, &["not sent again: 2 orders"]);
    assert_eq!(rig.open_at(Venue::Xt), 4);

    expect(place(&rig, &twins, &["--tag", "tuesday"]).await, 0, &[]);
    expect(place(&rig, &twins, &["--tag", "tuesday"]).await, 3, &[]);
    assert_eq!(rig.open_at(Venue::Xt), 7);
}

#[tokio::test]
async fn a_baskets_own_ids_make_a_repeat_a_replay_and_a_changed_row_a_fault() {
    let rig = Setup::default().start().await;
    let url = &rig.proxy.url;
    let basket = format!("client order id,{HEADER}a,xt,btc_usdt,buy,64000,0.001\n");
    expect(place_at(&rig, url, &basket, &[]).await, 0, &[]);
    expect(place_at(&rig, url, &basket, &[]).await, 0, &["replayed"]);
    let tagged = place_at(&rig, url, &basket, &["--tag", "again"]).await;
    expect(tagged, 1, &["change the ids"]);

    let changed = basket.replace("64000", "63000") + "b,xt,btc_usdt,buy,62000,0.001\n";
    let fault = "row 2, column client_order_id: id_conflict";
    expect(place_at(&rig, url, &changed, &[]).await, 3, &[fault]);
    assert_eq!(rig.sandbox.orders(Venue::Xt).len(), 1);
}

/// A gateway that halts trading after the first request that places orders.
async fn halting_gateway(rig: &Rig) -> String {
    let (desk, admin) = (rig.desk(), rig.admin());
    let relay = async move |body: String| {
        let reply = desk.post("/v1/orders", &body).await;
        if body.contains(r#""dry_run":false"#) {
            admin.post("/v1/halts", json!({"reason": "drill"})).await;
        }
        reply.text
    };
    serve(axum::Router::new().fallback(relay)).await
}

#[tokio::test]
async fn a_long_basket_stops_when_it_is_held_up_and_resumes_without_doubling() {
    let rig = Setup::default().start().await;
    let row = |number| format!("xt,btc_usdt,buy,{},0.001\n", 60_000 + number);
    let rows: String = (0..250).map(row).collect();

    let url = halting_gateway(&rig).await;
    let stopped = place_at(&rig, &url, &format!("{HEADER}{rows}"), &[]).await;
    let text = expect(stopped, 3, &["100 of 250 done", "not finished", "--resume"]);
    assert_eq!(text.matches("halted: ").count(), 100, "{text}");
    assert_eq!(text.matches("skipped: ").count(), 50, "{text}");
    assert_eq!(rig.open_at(Venue::Xt), 100);

    expect(as_admin(&rig, &["resume", "--all"]).await, 0, &[]);
    expect(place(&rig, &rows, &["--resume"]).await, 0, &["250 of 250"]);
    assert_eq!(rig.sandbox.orders(Venue::Xt).len(), 250);
}

#[tokio::test]
async fn a_dry_run_shows_each_cost_and_the_totals_for_csv_and_for_json() {
    let rig = Setup::default().start().await;
    let rows = format!("{TWO_BIDS}xt,btc_usdt,sell,70000,0.001\nnado,BTC-PERP,buy,60000,0.01\n");
    let text = expect(place(&rig, &rows, &["--dry-run"]).await, 0, &["dry run"]);
    let text = text.to_lowercase();
    for line in [
        "  64 usdt",
        "  126 usdt",
        "to buy: 190 usdt\n",
        "to sell: 70 usdt\n",
        "to buy: 600 ",
    ] {
        assert!(text.contains(line), "no {line:?} in {text}");
    }

    let order = resting(Venue::Xt, "a");
    for batch in [json!([order]), json!({"dry_run": false, "orders": [order]})] {
        let placed = place_at(&rig, &rig.proxy.url, &batch.to_string(), &["--dry-run"]).await;
        expect(placed, 0, &["Total to buy", "dry run"]);
    }
    assert!(rig.desk().all_orders("").await.is_empty());
}

#[tokio::test]
async fn results_are_saved_for_a_spreadsheet_and_never_over_another_file() {
    let rig = Setup::default().start().await;
    let url = &rig.proxy.url;
    let folder = rig.folder.path();
    let token_id = market(Venue::Kuest);
    let basket = format!("client_order_id,{HEADER}=1+1,kuest,{token_id},buy,0.4,10\n");
    std::fs::write(folder.join("notes.csv"), "mine").unwrap();
    std::os::unix::fs::symlink("basket.csv", folder.join("link.csv")).unwrap();

    for (file, why) in [
        ("./basket.csv", "is the file of orders"),
        ("link.csv", "is the file of orders"),
        ("notes.csv", "something other than results"),
        ("no/such/folder.csv", "cannot write"),
    ] {
        expect(
            place_at(&rig, url, &basket, &["--output", file]).await,
            1,
            &[why],
        );
    }
    assert_eq!(rig.open_at(Venue::Kuest), 0);

    let dry_run = ["--output", "out.csv", "--dry-run"];
    expect(place_at(&rig, url, &basket, &dry_run).await, 0, &[]);
    expect(place_at(&rig, url, &basket, &dry_run[..2]).await, 0, &[]);
    let saved = std::fs::read(folder.join("out.csv")).unwrap();
    let mut reader = csv::Reader::from_reader(saved.as_slice());
    let header = reader.headers().unwrap().clone();
    let rows: Vec<_> = reader.records().map(Result::unwrap).collect();
    let cell = |name| &rows[0][header.iter().position(|other| other == name).unwrap()];
    assert_eq!(rows.len(), 1);
    assert_eq!(
        [cell("row"), cell("outcome"), cell("price")],
        ["2", "accepted", "0.4"]
    );
    assert_eq!(cell("client_order_id"), "'=1+1");
    assert_eq!(cell("market"), format!("'{token_id}"));
}
