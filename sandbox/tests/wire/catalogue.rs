//! Finding markets by name.

use ordermux_sandbox::{NamedMarket, Route, Venue, markets};
use reqwest::Method;
use serde_json::{Value, json};

use crate::client::{Client, status};

const OSLO: &str = "/catalogue/markets/slug/will-it-rain-in-oslo";

/// A list that came as JSON inside a string.
fn inner(list: &Value) -> Value {
    serde_json::from_str(list.as_str().unwrap()).unwrap()
}

fn column(rows: &Value, key: &str) -> Vec<Value> {
    let rows = rows.as_array().unwrap().iter();
    rows.map(|row| row[key].clone()).collect()
}

#[tokio::test]
async fn polymarket_finds_markets_by_slug_event_words_and_token() {
    let client = Client::start().await;
    let get = async |path: &str| client.get(Venue::Polymarket, path).await;
    let oslo = get(OSLO).await;
    assert_eq!(inner(&oslo["outcomes"]), json!(["Yes", "No"]));
    assert_eq!(inner(&oslo["clobTokenIds"])[0], markets::POLYMARKET);
    let ferry = get("/catalogue/markets/slug/will-the-night-ferry-sail").await;
    assert_eq!(ferry["version"], "v2");
    assert_eq!(inner(&ferry["positionIds"])[0], markets::POLYMARKET_V3);

    let event = get("/catalogue/events/slug/regatta-winner").await;
    assert_eq!(
        column(&event["markets"], "groupItemTitle"),
        ["Arctic Tern", "Blue Petrel"]
    );
    let found = get("/catalogue/public-search?q=OSLO+rain").await;
    assert_eq!(found["events"][0]["markets"], json!([oslo]));
    assert_eq!(
        get("/catalogue/public-search?q=zebra").await.get("events"),
        None
    );
    let no = inner(&oslo["clobTokenIds"])[1].as_str().unwrap().to_owned();
    let listed = get(&format!(
        "/catalogue/markets/keyset?clob_token_ids=1&clob_token_ids={no}"
    ))
    .await;
    assert_eq!(listed, json!({"markets": [oslo]}));
    let tokens = get(&format!(
        "/data-api/v2/tokens?token_id={no},{}",
        markets::POLYMARKET
    ))
    .await;
    assert_eq!(column(&tokens["data"], "outcome"), ["No", "Yes"]);

    let requests = client.sandbox.requests(Venue::Polymarket);
    assert!(requests.iter().all(|it| it.kind == Route::Catalogue));
}

#[tokio::test]
async fn polymarkets_listing_pages_by_cursor_and_hides_closed_markets() {
    let (client, venue) = (Client::start().await, Venue::Polymarket);
    assert!(client.sandbox.resolve_market(venue, markets::POLYMARKET));
    let path = "/catalogue/markets/keyset?limit=3";
    let first = client.get(venue, path).await;
    let cursor = first["next_cursor"].as_str().unwrap();
    let last = client
        .get(venue, &format!("{path}&after_cursor={cursor}"))
        .await;
    assert_eq!(
        column(&last["markets"], "slug"),
        ["will-it-snow-in-lisbon", "harbour-derby"]
    );
    assert_eq!(last.get("next_cursor"), None);
    let closed = client.get(venue, &format!("{path}&closed=true")).await;
    assert_eq!(column(&closed["markets"], "slug"), ["will-it-rain-in-oslo"]);
    let by_offset = client.request(venue, Method::GET, &format!("{path}&offset=1"), "");
    assert_eq!(status(by_offset).await, 422);
}

#[tokio::test]
async fn kuest_names_the_polymarket_market_that_it_mirrors() {
    let client = Client::start().await;
    let original = client.get(Venue::Polymarket, OSLO).await;
    let mirror = client.get(Venue::Kuest, OSLO).await;
    assert_eq!(inner(&mirror["clobTokenIds"])[0], markets::KUEST);
    assert_eq!(mirror["mirrorConditionId"], original["conditionId"]);
    assert_eq!(mirror["mirrorClobTokenIds"], original["clobTokenIds"]);
    let own = client
        .get(Venue::Kuest, "/catalogue/markets?mirror=false")
        .await;
    assert_eq!(column(&own, "slug"), ["harbour-derby"]);
    let clob = client.get(Venue::Kuest, "/markets?next_cursor=MA==").await;
    assert_eq!(
        clob["data"][0]["tokens"][0]["mirror_token_id"],
        markets::POLYMARKET
    );
}

#[tokio::test]
async fn a_market_can_be_added_and_renamed_with_any_text() {
    let client = Client::start().await;
    let question = "=1+1 <b>\"Tromsø\"</b>\u{1b}[2J?";
    let names = NamedMarket::new(question, "tromsø a+b&c/d");
    let path = "/catalogue/markets/slug/troms%C3%B8%20a+b&c%2Fd";
    for venue in [Venue::Polymarket, Venue::Kuest] {
        let tokens = client.sandbox.add_market(venue, names.clone()).unwrap();
        let market = client.get(venue, path).await;
        assert_eq!(market["question"], question);
        assert_eq!(inner(&market["clobTokenIds"]), json!(tokens));
        let book = client
            .get(venue, &format!("/book?token_id={}", tokens[1]))
            .await;
        assert_eq!(book["market"], market["conditionId"]);
    }
    assert_eq!(client.sandbox.add_market(Venue::Xt, names.clone()), None);

    let venue = Venue::Forkast;
    let search = async |words| {
        let path = format!("/catalogue/api/events?search={words}");
        client.get(venue, &path).await
    };
    let outcomes = search("rain+oslo").await[0]["markets"][0]["outcomes"].take();
    assert_eq!(outcomes[0]["token_id"], markets::FORKAST);
    assert!(client.sandbox.rename_market(venue, markets::FORKAST, names));
    assert_eq!(search("rain+oslo").await, json!([]));
    assert_eq!(search("troms").await[0]["title"], question);
}
