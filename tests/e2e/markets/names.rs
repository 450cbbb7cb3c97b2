//! Searching, names in requests, and labels.

use super::*;

async fn search(api: &Api, query: &str) -> Value {
    api.get(&format!("/v1/markets?{query}")).await.ok()
}

fn texts(list: &Value, field: &str) -> Vec<String> {
    let text = |item: &Value| item.text(&[field]).to_owned();
    list.as_array().unwrap().iter().map(text).collect()
}

#[tokio::test]
async fn a_search_spans_the_callers_venues_and_lists_those_that_fail() {
    let rig = start(Setup::default().set("clients.other", "venues = ['kuest', 'xt']")).await;
    let found = search(&rig.desk(), "q=BERGEN+yes").await;
    let venues = texts(&found["markets"], "venue");
    assert_eq!(venues, ["forkast", "kuest", "polymarket"], "{found}");
    let mirror = json!({"venue": "kuest", "market": markets::KUEST, "label": LABEL, "name": YES,
        "tradable": true, "mirror_of": markets::POLYMARKET, "mirror_venue": "polymarket"});
    assert_eq!(found["markets"][1], mirror);
    assert_eq!(found["errors"], json!([]));

    for words in [YES, markets::POLYMARKET] {
        let found = search(&rig.desk(), &format!("venue=polymarket&q={words}")).await;
        assert_eq!(texts(&found["markets"], "name"), [YES]);
    }
    let symbols = search(&rig.desk(), "venue=xt&q=btc&limit=1").await;
    assert_eq!(texts(&symbols["markets"], "market"), ["btc_usdt"]);

    let other = rig.proxy.api(OTHER);
    let found = search(&other, "q=bergen+yes").await;
    let unpaired = with(mirror, json!({"mirror_venue": null}));
    assert_eq!(found["markets"], json!([unpaired]));
    for (query, status) in [("venue=nado", 403), ("venue=x", 404), ("words=a", 400)] {
        let path = format!("/v1/markets?{query}");
        other.get(&path).await.failed(status);
    }

    break_catalogue(&rig, Venue::Kuest);
    let found = search(&rig.desk(), "q=bergen+yes").await;
    assert_eq!(texts(&found["markets"], "venue"), ["forkast", "polymarket"]);
    assert_eq!(texts(&found["errors"], "venue"), ["kuest"]);
}

#[tokio::test]
async fn a_name_is_taken_wherever_an_id_is() {
    let rig = start(Setup::default()).await;
    let desk = rig.desk();
    for venue in [POLYMARKET, Venue::Kuest, Venue::Forkast] {
        let order = named(venue, venue.name(), "SNOW-in-bergen:yes");
        let result = desk.placed(order).await;
        assert_eq!(result["market"], market(venue));
        assert_eq!(result["label"], LABEL);
        assert_eq!(rig.sandbox.orders(venue)[0].market, market(venue));
    }
    let pair = json!({"cancel": {"client_order_id": "kuest"},
        "place": named(Venue::Kuest, "moved", YES)});
    let replaced = desk.post("/v1/orders/replace", json!({"orders": [pair]}));
    let replaced = replaced.await.results().remove(0);
    assert_eq!(verdict(&replaced["place"]), "accepted", "{replaced}");
    assert_eq!(replaced["cancel"]["label"], LABEL);
    desk.placed(resting(POLYMARKET, "by id")).await;
    let no = named(POLYMARKET, "no", "snow-in-bergen:No");
    desk.placed(no).await;

    let rules = desk.get(&format!("/v1/venues/kuest/markets/{YES}")).await;
    let rules = rules.ok();
    assert_eq!(rules["market"], markets::KUEST);
    assert_eq!(rules["label"], LABEL);

    let first = desk.get(&format!("/v1/orders?market={YES}&limit=2")).await;
    let first = first.ok();
    let ids = |page: &Value| texts(&page["orders"], "client_order_id");
    assert_eq!(ids(&first), ["by id", "moved"]);
    let cursor = first.text(&["next_cursor"]);
    let rest = format!("/v1/orders?market={YES}&cursor={cursor}");
    let rest = desk.get(&rest).await.ok();
    assert_eq!(ids(&rest), ["forkast", "kuest", "polymarket"]);
    assert_eq!(rest["next_cursor"], Value::Null);

    let filter = json!({"venue": "forkast", "market": YES});
    assert_eq!(desk.cancel_all(filter).await.results().len(), 1);
    assert_eq!(rig.open_at(Venue::Kuest), 1);
    let filter = json!({"venue": "kuest", "market": YES, "whole_account": true});
    let wiped = rig.admin().cancel_all(filter).await.ok();
    assert_eq!(wiped["wiped"], json!([{"venue": "kuest", "error": null}]));
    desk.cancel_all(json!({"market": YES})).await.ok();
    until("the cancels", async || {
        [POLYMARKET, Venue::Kuest, Venue::Forkast].map(|venue| rig.open_at(venue)) == [1, 0, 0]
    })
    .await;
    assert!(rig.sandbox.orders(POLYMARKET).last().unwrap().open);
}

#[tokio::test]
async fn a_name_that_fits_none_or_several_is_refused_with_the_candidates() {
    let rig = start(Setup::default()).await;
    for slug in ["bake-apple", "bake-bun"] {
        let names = NamedMarket {
            event_slug: "bake".to_owned(),
            ..NamedMarket::new("Who wins?", slug)
        };
        rig.sandbox.add_market(POLYMARKET, names).unwrap();
    }
    let desk = rig.desk();
    for (venue, name, expected) in [
        (
            POLYMARKET,
            "bake:Yes",
            r#""bake-apple:Yes", "bake-bun:Yes""#,
        ),
        (
            POLYMARKET,
            "bake-bun:Ja",
            r#""bake-bun:Yes", "bake-bun:No""#,
        ),
        (POLYMARKET, "nothing:Yes", "GET /v1/markets"),
        (Venue::Xt, YES, "give the market's id"),
    ] {
        let result = desk.place(named(venue, "a", name)).await;
        assert_eq!(verdict(&result), "not_sent unknown_market");
        assert!(message(&result).contains(expected), "{result}");
    }
    let unsafe_slug = desk.place(named(POLYMARKET, "a", "../a:Yes")).await;
    assert_eq!(verdict(&unsafe_slug), "not_sent invalid_order");
    assert_eq!(rig.count(POLYMARKET, Route::Place), 0);

    let failures = [
        (desk.get("/v1/orders?market=bake:Yes").await, 422),
        (desk.cancel_all(json!({"market": "bake:Yes"})).await, 422),
        (
            desk.get("/v1/venues/polymarket/markets/bake:Yes").await,
            404,
        ),
    ];
    for (reply, status) in failures {
        let failure = reply.failed(status);
        assert!(failure.text(&["detail"]).contains("bake-apple:Yes"));
    }
    desk.placed(named(POLYMARKET, "a", "bake-bun:Yes")).await;
}

#[tokio::test]
async fn an_order_by_id_is_labelled_wherever_it_is_shown() {
    let rig = start(Setup::default()).await;
    let desk = rig.desk();
    let order = resting(POLYMARKET, "a");
    let result = desk.placed(order.clone()).await;
    desk.sees(&result, json!({"label": LABEL})).await;

    let dry_run = json!({"dry_run": true});
    let preview = desk.batch(&[resting(POLYMARKET, "b")], dry_run).await;
    assert_eq!(preview[0]["label"], LABEL);
    assert_eq!(desk.place(order).await["label"], LABEL);
    assert_eq!(desk.all_orders("").await[0]["label"], LABEL);
    assert_eq!(desk.events(0, 1).await[0].1["label"], LABEL);
    assert_eq!(desk.cancel("a").await["label"], LABEL);

    for (venue, label) in [(Venue::Xt, "BTC/USDT"), (Venue::Nado, "BTC-PERP")] {
        assert_eq!(desk.placed(resting(venue, label)).await["label"], label);
        let found = search(&desk, &format!("venue={}&q={label}", venue.name())).await;
        assert_eq!(found["markets"][0]["label"], label);
    }
}

#[tokio::test]
async fn a_catalogue_that_hangs_holds_up_nothing_that_is_given_by_id() {
    let rig = start(Setup::default().set("venues.polymarket", "cut_off_after = 1")).await;
    let hang = Fault::StallBefore(millis(60_000));
    let sandbox = &rig.sandbox;
    sandbox.inject(POLYMARKET, Route::Catalogue, hang, u32::MAX);
    let desk = rig.desk();
    for id in ["old by id", "old by name"] {
        let result = desk.placed(resting(POLYMARKET, id)).await;
        assert_eq!(result["label"], Value::Null);
    }

    let orders = [named(POLYMARKET, "a", YES), resting(POLYMARKET, "b")];
    let pairs = json!({"orders": [
        {"cancel": {"client_order_id": "old by name"}, "place": named(POLYMARKET, "c", YES)},
        {"cancel": {"client_order_id": "old by id"}, "place": resting(POLYMARKET, "d")}]});
    let replacing = desk.post("/v1/orders/replace", pairs);
    let both = futures_util::future::join(desk.place_all(&orders), replacing);
    let mut both = std::pin::pin!(both);
    let are_sent = async || sandbox.orders(POLYMARKET).len() == 4;
    tokio::select! {
        biased;
        () = until("the orders by id", are_sent) => {}
        _ = &mut both => panic!("the orders by id waited for the catalogue"),
    }
    let (placed, replaced) = both.await;
    let expected = ["not_sent venue_unavailable", "accepted"];
    assert_eq!(verdicts(&placed), expected);
    let replaced = replaced.results();
    assert_eq!([0, 1].map(|at| verdict(&replaced[at]["place"])), expected);
    assert_eq!(replaced[0]["cancel"]["cancel_requested"], false);
    // The venue itself has not failed.
    desk.placed(resting(POLYMARKET, "e")).await;
}

#[tokio::test]
async fn a_cancel_by_id_stops_an_order_whose_name_is_being_resolved() {
    let rig = start(Setup::default()).await;
    let slow = Fault::StallBefore(millis(2000));
    rig.sandbox.inject(POLYMARKET, Route::Catalogue, slow, 1);
    let desk = rig.desk();
    let cancel = async {
        let is_asked = async || rig.count(POLYMARKET, Route::Catalogue) > 0;
        until("the lookup", is_asked).await;
        let filter = json!({"market": markets::POLYMARKET});
        desk.cancel_all(filter).await.results()
    };
    let (result, cancelled) = tokio::join!(desk.place(named(POLYMARKET, "a", YES)), cancel);
    // Only a cancel that came too late to stop the order finds it.
    if cancelled.is_empty() {
        assert_eq!(result["outcome"], "not_sent", "{result}");
        assert_eq!(rig.count(POLYMARKET, Route::Place), 0);
    }
    until("the cancel", async || rig.open_at(POLYMARKET) == 0).await;
}

#[tokio::test]
async fn a_cancel_by_name_warns_of_live_orders_at_a_venue_that_denies_the_name() {
    let rig = start(Setup::default()).await;
    for venue in [Venue::Kuest, Venue::Forkast] {
        let names = NamedMarket::new("Did it snow?", "renamed");
        assert!(rig.sandbox.rename_market(venue, market(venue), names));
    }
    let desk = rig.desk();
    for venue in [POLYMARKET, Venue::Kuest, Venue::Xt] {
        desk.placed(resting(venue, venue.name())).await;
    }
    let other = rig.proxy.api(OTHER);
    other.placed(resting(Venue::Forkast, "not ours")).await;

    let answer = desk.cancel_all(json!({"market": YES})).await.ok();
    assert_eq!(texts(&answer["results"], "venue"), ["polymarket"]);
    let warning = answer.text(&["warning"]);
    assert!(warning.starts_with("kuest does not know"), "{answer}");
    assert!(!warning.contains("Also"), "{answer}");

    desk.cancel("kuest").await;
    let answer = desk.cancel_all(json!({"market": YES})).await.ok();
    assert_eq!(answer["warning"], Value::Null);
}
