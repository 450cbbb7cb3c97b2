//! `markets` and `book`.

use super::*;

const RAIN: &str = "will-it-rain-in-oslo:Yes";

#[tokio::test]
async fn the_lines_that_markets_prints_make_an_instrument_whose_book_is_merged() {
    let rig = Setup::default().start().await;
    let found = as_desk(&rig, &["markets", "RAIN", "oslo"]).await;
    let text = expect(found, 0, &["Will it rain in Oslo? · Yes", RAIN, "forkast"]);

    let lines = &text[text.find("[instruments.").unwrap()..=text.rfind(']').unwrap()];
    let pair = format!(
        "[instruments.will-it-rain-in-oslo-yes]\nmarkets = [\n  \
         {{ venue = \"polymarket\", market = \"{}\" }},\n  \
         {{ venue = \"kuest\", market = \"{}\" }},\n]",
        market(Venue::Polymarket),
        market(Venue::Kuest)
    );
    assert!(lines.contains(&pair), "{text}");
    let patient = lines.replace("markets = [", "book_timeout_ms = 10000\nmarkets = [");
    rig.rewrite_config(&(rig.config(&rig.setup) + &patient))
        .await;

    let book = ["book", "will-it-rain-in-oslo-yes", "--depth", "1"];
    let best = "ask   0.51   1000  kuest\nbid   0.48   1000  polymarket\n";
    expect(as_desk(&rig, &book).await, 0, &[best]);
    expect(
        as_desk(&rig, &["markets", "zeppelin"]).await,
        0,
        &["No market"],
    );
}

#[tokio::test]
async fn book_shows_falling_prices_and_says_what_it_cannot_find() {
    let rig = Setup::default().start().await;
    let book = ["book", "polymarket", RAIN, "--depth", "2"];
    let levels = "ask   0.53   1000\nask   0.52   1000\nbid   0.48   1000\nbid   0.47   1000\n";
    expect(
        as_desk(&rig, &book).await,
        0,
        &["Will it rain in Oslo? · Yes, at", levels],
    );
    let (code, answer) = json_as_admin(&rig, &book).await;
    assert_eq!((code, &answer["asks"][0]["price"]), (0, &json!("0.52")));

    let no_instrument = as_desk(&rig, &["book", "btc_usdt"]).await;
    expect(no_instrument, 1, &["ordermux book VENUE MARKET"]);
    let no_market = as_desk(&rig, &["book", "xt", "btc/usdt?"]).await;
    expect(no_market, 1, &["404", "btc/usdt?"]);
}

#[tokio::test]
async fn a_venues_label_cannot_steer_the_terminal() {
    let label = "Rain\u{1b}[2J\n\u{202e}?";
    let listing = json!({
        "venue": "kuest", "market": "1", "label": label, "name": "a\"]\n[b:Yes",
        "mirror_of": "2", "mirror_venue": "polymarket",
    });
    let down = json!({"venue": "xt", "error": {"code": "venue_unavailable", "message": label}});
    let answer = json!({"markets": [listing], "errors": [down]}).to_string();
    let url = serve(axum::Router::new().fallback(async move || answer)).await;

    let found = run(&mut command_for(&url, DESK, &["markets", "rain"])).await;

    let parts = [
        "Rain [2J  ?",
        "[instruments.a----b-yes]\n",
        "xt: venue_unavailable",
    ];
    let text = expect(found, 3, &parts);
    assert!(!text.contains(['\u{1b}', '\u{202e}']), "{text}");
}
