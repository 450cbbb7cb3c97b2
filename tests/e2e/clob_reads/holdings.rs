//! Balances, open orders, positions and payouts.

use ordermux_core::holdings::{Balance, OpenOrder};
use ordermux_sandbox::NamedMarket;

use super::*;

const RAIN: &str = "will-it-rain-in-oslo";

impl Direct {
    async fn held(&self) -> Vec<(String, Decimal)> {
        let holdings = self.adapter.holdings().await.unwrap().into_iter();
        holdings.map(|own| (own.asset, own.size)).collect()
    }

    fn hold(&self, token: &str, size: &str) {
        let sandbox = &self.sandbox;
        assert!(sandbox.set_position(self.venue, token, dec(size), dec("0.4")));
    }

    fn rest_outside(&self, buys: bool, price: &str, size: &str) -> String {
        let (sandbox, token) = (&self.sandbox, market(self.venue));
        let id = sandbox.rest_outside_order(self.venue, token, buys, dec(price), dec(size));
        id.unwrap()
    }
}

#[tokio::test]
async fn available_is_the_total_less_what_open_buys_still_hold() {
    on(POLYMARKET_AND_KUEST, async |venue| {
        let rig = Direct::start(venue).await;
        let cash = rig.sandbox.cash_asset(venue);
        let buy = rig.rest_outside(true, "0.3", "20");
        rig.rest_outside(false, "0.7", "50");
        rig.sandbox.fill(venue, &buy, dec("5")).unwrap();
        assert!(rig.sandbox.set_balance(venue, cash, dec("12.500001")));
        let expected = Balance {
            asset: cash.to_uppercase(),
            total: dec("12.500001"),
            available: dec("8.000001"),
        };
        assert_eq!(rig.adapter.balances().await.unwrap(), [expected]);

        rig.answer_once(Route::Balances, &json!({"allowances": {}}));
        rig.adapter.balances().await.unwrap_err();
    })
    .await;
}

#[tokio::test]
async fn the_balance_is_the_wallets_and_not_the_keys() {
    let rig = Direct::start(Venue::Polymarket).await;
    let safe = keys::POLYMARKET_SAFE_WALLET;
    let wallet = rig.sandbox.wallet(rig.venue, Some(safe));
    assert!(wallet.set_balance("pUSD", dec("77")));
    let adapter = rig.reopen(&format!("wallet_type = 'safe'\nwallet = '{safe}'"));
    assert_eq!(adapter.balances().await.unwrap()[0].total, dec("77"));
}

#[tokio::test]
async fn open_orders_are_read_to_the_last_page_or_not_at_all() {
    on(CLOBS, async |venue| {
        let rig = Direct::start(venue).await;
        let sell = rig.rest_outside(false, "0.7", "50");
        rig.sandbox.fill(venue, &sell, dec("7.5")).unwrap();
        for _ in 0..510 {
            rig.rest_outside(true, "0.3", "20");
        }
        let orders = rig.adapter.open_orders().await.unwrap();
        assert_eq!(orders.len(), 511);
        assert!(orders.contains(&OpenOrder {
            venue_order_id: sell,
            market: market(venue).into(),
            price: Some(dec("0.7")),
            remaining: dec("-42.5"),
        }));

        let page = json!({"data": [{"id": "0xa"}], "next_cursor": "LTE="});
        rig.answer_once(Route::Lookup, &page);
        rig.adapter.open_orders().await.unwrap_err();
    })
    .await;
}

#[tokio::test]
async fn positions_include_dust_and_leave_out_what_has_resolved() {
    on(CLOBS, async |venue| {
        let rig = Direct::start(venue).await;
        rig.sandbox.clear_holdings(venue);
        let quirk = match venue {
            Venue::Polymarket => Quirk::ShortPositionPages,
            _ => Quirk::PositionsByCondition,
        };
        rig.sandbox.set_quirk(venue, quirk, true);
        let mut expected = Vec::new();
        for outcome in ["Yes", "No"] {
            let tern = rig.token("will-arctic-tern-win-the-regatta", outcome);
            let size = if outcome == "Yes" { "0.05" } else { "16.9" };
            rig.hold(&tern, size);
            expected.push((tern, dec(size)));
            rig.hold(&rig.token(RAIN, outcome), "10");
        }
        assert_eq!(rig.held().await.len(), 4);
        assert!(rig.sandbox.resolve_market(venue, market(venue)));
        expected.sort();
        assert_eq!(rig.held().await, expected);
    })
    .await;
}

#[tokio::test]
async fn positions_are_read_past_a_full_page() {
    let rig = Direct::start(Venue::Forkast).await;
    rig.sandbox.clear_holdings(rig.venue);
    for number in 0..51 {
        let names = NamedMarket::new("Heads?", format!("toss-{number}"));
        for token in rig.sandbox.add_market(rig.venue, names).unwrap() {
            rig.hold(&token, "1");
        }
    }
    assert_eq!(rig.held().await.len(), 102);
}

#[tokio::test]
async fn a_doubtful_list_of_positions_is_an_error_and_its_numbers_are_exact() {
    let rig = Direct::start(Venue::Polymarket).await;
    let row = json!({"token_id": markets::POLYMARKET, "current_size": 1});
    let stranger = with(
        row.clone(),
        json!({"proxy_wallet": keys::KUEST_DEPOSIT_WALLET}),
    );
    for page in [
        json!({"error": "busy"}),
        json!({"data": [row], "pagination": {"has_more": true, "next_cursor": null}}),
        json!({"data": [{"token_id": markets::POLYMARKET, "total_size": 1}]}),
        json!({"data": [stranger]}),
    ] {
        rig.answer_once(Route::Positions, &page);
        assert!(rig.adapter.holdings().await.is_err(), "{page}");
    }

    let endless = json!({"data": [row], "pagination": {"has_more": true, "next_cursor": "a"}});
    rig.answer_once(Route::Positions, &endless);
    rig.answer_once(Route::Positions, &endless);
    rig.adapter.holdings().await.unwrap_err();

    let page = r#"{"data": [{"token_id": "7", "current_size": 90071992547409.9301}]}"#;
    let sandbox = &rig.sandbox;
    sandbox.inject(rig.venue, Route::Positions, reply(200, page), 1);
    assert_eq!(rig.held().await, [("7".into(), dec("90071992547409.9301"))]);
}

#[tokio::test]
async fn a_share_pays_only_once_its_market_has_resolved() {
    on(POLYMARKET_AND_KUEST, async |venue| {
        let rig = Direct::start(venue).await;
        let (yes, no) = (rig.token(RAIN, "Yes"), rig.token(RAIN, "No"));
        rig.sandbox.pause_market(venue, &yes, true);
        assert_eq!(rig.adapter.payout(&yes).await, Ok(None));
        assert!(rig.sandbox.resolve_market(venue, &no));
        assert_eq!(rig.adapter.payout(&yes).await, Ok(Some(dec("0"))));
        assert_eq!(rig.adapter.payout(&no).await, Ok(Some(dec("1"))));
    })
    .await;
}

#[tokio::test]
async fn the_opposite_token_costs_no_request() {
    on(CLOBS, async |venue| {
        let rig = Direct::start(venue).await;
        let (yes, no) = (rig.token(RAIN, "Yes"), rig.token(RAIN, "No"));
        let is_forkast = venue == Venue::Forkast;
        let first = rig.rules(&yes).await;
        assert_eq!(first.opposite, (!is_forkast).then(|| no.clone()));
        let requests = rig.sandbox.requests(venue).len();
        assert_eq!(requests, if is_forkast { 1 } else { 2 });
        assert_eq!(rig.rules(&no).await.opposite, Some(yes.clone()));
        assert_eq!(rig.rules(&yes).await.opposite, Some(no));
    })
    .await;
}
