//! The routes that serve books.

use super::*;

#[tokio::test]
async fn a_book_is_served_best_first_by_id_or_by_name() {
    let rig = start(Setup::default().set("clients.other", "venues = ['xt']")).await;
    let desk = rig.desk();
    on_every_venue(async |venue| {
        let (bids, asks) = if is_prediction(venue) {
            (["0.4×10", "0.3×20"], ["0.6×30", "0.7×40"])
        } else {
            (["64000×1", "63000×2"], ["66000×3", "67000×4"])
        };
        set_book(&rig, venue, &bids, &asks);
        let path = format!("{}/book", market_path(venue));
        let book = desk.get(&path).await.ok();
        assert_eq!(levels(&book["bids"]), bids);
        assert_eq!(levels(&book["asks"]), asks);
        assert!(book.text(&["as_of"]).parse::<jiff::Timestamp>().is_ok());
        let top = desk.get(&format!("{path}?depth=1")).await.ok();
        assert_eq!(levels(&top["asks"]), asks[..1]);
    })
    .await;

    let path = format!("/v1/venues/kuest/markets/{YES}/book");
    let book = desk.get(&path).await.ok();
    assert_eq!(book["market"], markets::KUEST);
    assert_eq!(book["label"], LABEL);
    desk.get(&format!("{path}?depth=0")).await.failed(400);
    rig.proxy.api(OTHER).get(&path).await.failed(403);
    let unknown = "/v1/venues/xt/markets/no_such/book";
    desk.get(unknown).await.failed(404);
}

#[tokio::test]
async fn an_instruments_books_are_merged_and_the_missing_ones_listed() {
    let listed = [POLYMARKET, Venue::Kuest, Venue::Forkast].map(|venue| (venue, market(venue)));
    let setup = Setup::default()
        .set("instruments.snow", &instrument(&listed))
        .set("clients.other", "venues = ['kuest']")
        .set("clients.reader", "venues = ['xt']");
    let rig = start(setup).await;
    set_book(&rig, POLYMARKET, &["0.4×1", "0.2×2"], &["0.6×3"]);
    set_book(&rig, Venue::Kuest, &["0.3×4"], &["0.5×5", "0.6×6"]);
    let down = reply(503, "down");
    rig.sandbox.inject(Venue::Forkast, Route::Book, down, 99);

    let path = "/v1/instruments/SNOW/book?depth=2";
    let book = rig.desk().get(path).await.ok();
    assert_eq!(levels(&book["bids"]), ["0.4×1 polymarket", "0.3×4 kuest"]);
    assert_eq!(levels(&book["asks"]), ["0.5×5 kuest", "0.6×3 polymarket"]);
    assert_eq!(book["errors"][0]["venue"], "forkast");

    let own = rig.proxy.api(OTHER).get(path).await.ok();
    assert_eq!(levels(&own["bids"]), ["0.3×4 kuest"]);
    assert_eq!(own["errors"], json!([]));
    rig.proxy.api(READER).get(path).await.failed(403);
    let unknown = "/v1/instruments/rain/book";
    rig.desk().get(unknown).await.failed(404);
}
