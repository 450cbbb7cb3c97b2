//! Searching, names and labels.

use ordermux_core::catalogue::Listing;
use ordermux_sandbox::NamedMarket;

use super::*;

fn names(listings: Result<Vec<Listing>, Problem>) -> Vec<String> {
    let listings = listings.unwrap().into_iter();
    listings.map(|listing| listing.name).collect()
}

#[tokio::test]
async fn words_a_slug_and_an_id_lead_to_the_same_listing() {
    on(CLOBS, async |venue| {
        let rig = Direct::start(venue).await;
        let adapter = &rig.adapter;
        let yes = Listing {
            market: market(venue).into(),
            label: "Will it rain in Oslo? · Yes".into(),
            name: "will-it-rain-in-oslo:Yes".into(),
            tradable: true,
            mirror_of: (venue == Venue::Kuest).then(|| markets::POLYMARKET.into()),
        };
        let found = adapter.search("OSLO rain", 10).await.unwrap();
        assert_eq!(found.len(), 2);
        assert_eq!(found[0], yes);
        assert_eq!(found[1].market, rig.token("will-it-rain-in-oslo", "No"));
        assert_eq!(
            adapter.outcomes("Will-It-Rain-In-Oslo").await.unwrap(),
            found
        );
        assert_eq!(
            adapter.search("will-it-rain-in-oslo", 10).await.unwrap(),
            found
        );
        assert_eq!(adapter.listing(market(venue)).await, Ok(Some(yes)));

        assert_eq!(adapter.search("rain&q=#é/", 10).await, Ok(Vec::new()));
        assert_eq!(adapter.outcomes("no-such-market").await, Ok(Vec::new()));
        assert_eq!(adapter.listing("123456789").await, Ok(None));
        let requests = rig.sandbox.requests(venue).len();
        for slug in ["../../time", "..", "a?b", ""] {
            assert_eq!(adapter.outcomes(slug).await, Ok(Vec::new()));
        }
        assert_eq!(rig.sandbox.requests(venue).len(), requests);
    })
    .await;
}

#[tokio::test]
async fn an_event_has_every_candidate_and_a_search_only_those_that_fit() {
    let rig = Direct::start(Venue::Polymarket).await;
    let all = [
        "will-arctic-tern-win-the-regatta:Yes",
        "will-arctic-tern-win-the-regatta:No",
        "will-blue-petrel-win-the-regatta:Yes",
        "will-blue-petrel-win-the-regatta:No",
    ];
    assert_eq!(names(rig.adapter.outcomes("regatta-winner").await), all);
    assert_eq!(names(rig.adapter.search("petrel", 10).await), all[2..]);
    assert_eq!(names(rig.adapter.search("regatta", 3).await), all[..3]);
}

#[tokio::test]
async fn a_search_goes_on_to_later_pages() {
    on(CLOBS, async |venue| {
        let rig = Direct::start(venue).await;
        for number in 0..105 {
            let names = NamedMarket::new("Heads?", format!("toss-{number}"));
            rig.sandbox.add_market(venue, names).unwrap();
        }
        assert_eq!(names(rig.adapter.search("heads", 120).await).len(), 120);
        let all = names(rig.adapter.search("", 1000).await);
        assert!(all.contains(&"toss-104:No".to_owned()), "{venue:?}");
    })
    .await;
}

#[tokio::test]
async fn a_position_id_and_a_closed_market_have_listings() {
    let rig = Direct::start(Venue::Polymarket).await;
    let token = markets::POLYMARKET_V3;
    for tradable in [true, false] {
        let listing = rig.adapter.listing(token).await.unwrap().unwrap();
        assert_eq!(listing.name, "will-the-night-ferry-sail:Yes");
        assert_eq!(listing.tradable, tradable);
        rig.sandbox.resolve_market(rig.venue, token);
    }
}

#[tokio::test]
async fn the_catalogue_is_not_believed_over_the_question_or_the_order_book() {
    on(POLYMARKET_AND_KUEST, async |venue| {
        let rig = Direct::start(venue).await;
        let herons = rig.token("harbour-derby", "Herons");
        let otters = rig.token("harbour-derby", "Otters");
        let swapped = json!({
            "slug": "harbour-derby", "question": "Who wins?", "acceptingOrders": true,
            "conditionId": rig.rules(&herons).await.native_id,
            "outcomes": ["Otters", "Herons"], "clobTokenIds": [herons, otters],
        });
        rig.answer_once(Route::Catalogue, &swapped);
        let outcomes = rig.adapter.outcomes("harbour-derby").await.unwrap();
        assert_eq!(outcomes[0].market, herons);
        assert_eq!(outcomes[0].name, "harbour-derby:Herons");

        rig.answer_once(Route::Catalogue, &swapped);
        let outcomes = rig.adapter.outcomes("will-it-rain-in-oslo").await;
        assert!(outcomes.unwrap_err().message.contains("another slug"));

        // As if the filter were ignored.
        for _ in 0..2 {
            rig.answer_once(Route::Catalogue, &json!({"markets": [swapped]}));
        }
        assert_eq!(rig.adapter.listing(market(venue)).await, Ok(None));
    })
    .await;
}
