//! Each trade's fee, liquidity and time, from lookups and from the stream.

use ordermux_core::outcome::{Liquidity, Settlement};
use ordermux_core::venue::StreamEvent;
use ordermux_core::{FeePaid, Finding, OrderRequest, Placed, Side, Trade};

use super::*;

const BUILDER: &str = "0x00000000000000000000000000000000000000b1";

fn buy(price: &str, size: &str) -> OrderRequest {
    OrderRequest::limit(Side::Buy, dec(price), dec(size))
}

fn estimate(amount: &str, asset: &str) -> FeePaid {
    FeePaid {
        amount: dec(amount),
        asset: Some(asset.to_owned()),
        estimated: true,
    }
}

fn total_fee(trades: &[Trade]) -> Decimal {
    trades.iter().map(|trade| trade.fees[0].amount).sum()
}

impl Direct {
    async fn place(&self, order: &OrderRequest) -> Placed {
        self.adapter.ready(Lane::Order).await.unwrap();
        let rules = self.rules(market(self.venue)).await;
        direct::place(self.adapter.clone(), &rules, order).await
    }

    fn offer(&self, asks: &[(&str, &str)]) {
        let level = |(price, size): &(&str, &str)| (dec(price), dec(size));
        let asks: Vec<_> = asks.iter().map(level).collect();
        let bids = [(dec("0.4"), dec("100"))];
        let token = market(self.venue);
        self.sandbox.set_book(self.venue, token, &bids, &asks);
    }
}

async fn trades_of(adapter: &Clob, order: &Placed) -> Vec<Trade> {
    adapter.ready(Lane::Order).await.unwrap();
    let orders = std::slice::from_ref(order);
    match adapter.look_up(orders, Lane::Background).await.remove(0) {
        Finding::Seen(report) => report.trades,
        finding => panic!("{finding:?}"),
    }
}

async fn priced_trades_of(adapter: &Clob, order: &Placed) -> Vec<Trade> {
    let mut trades = Vec::new();
    until("the fees", async || {
        trades = trades_of(adapter, order).await;
        !trades.is_empty() && trades.iter().all(|trade| !trade.fees.is_empty())
    })
    .await;
    trades
}

#[tokio::test]
async fn a_sweep_pays_each_levels_fee_in_the_venues_asset() {
    on(CLOBS, async |venue| {
        let rig = Direct::start(venue).await;
        if venue == Venue::Polymarket {
            // One trade then holds both levels.
            rig.sandbox.set_quirk(venue, Quirk::NewEngine, true);
        }
        rig.offer(&[("0.5", "100"), ("0.8", "100")]);
        let order = rig.place(&buy("0.8", "200")).await;
        let trades = trades_of(&rig.adapter, &order).await;
        // At the average price of 0.65, Polymarket's would be 1.82.
        let (expected, asset) = match venue {
            Venue::Polymarket => ("1.64", "PUSD"),
            // 1 / 0.7 and 0.64 / 0.7, each rounded up.
            Venue::Kuest => ("2.34287", "USDC"),
            // 2% of 100 × 0.5 / 0.5, and of 100 × 0.2 / 0.8.
            _ => ("2.5", markets::FORKAST),
        };
        assert_eq!(total_fee(&trades), dec(expected), "{venue:?}");
        for trade in &trades {
            assert_eq!(trade.fees[0].asset.as_deref(), Some(asset));
            assert!(trade.fees[0].estimated);
            assert_eq!(trade.liquidity, Some(Liquidity::Taker));
            assert!(trade.at > Some(order.handle.stamped_at - 5000));
            assert_eq!(trade.fee, None);
        }

        let sell = OrderRequest::limit(Side::Sell, dec("0.4"), dec("100"));
        let cash = rig.sandbox.cash_asset(venue);
        let before = rig.sandbox.balance(venue, cash);
        let trades = trades_of(&rig.adapter, &rig.place(&sell).await).await;
        let charged = before + dec("40") - rig.sandbox.balance(venue, cash);
        let expected = estimate(&charged.to_string(), &cash.to_uppercase());
        assert_eq!(trades[0].fees, [expected]);
    })
    .await;
}

#[tokio::test]
async fn a_maker_pays_nothing_and_that_is_said() {
    on(CLOBS, async |venue| {
        let rig = Direct::start(venue).await;
        let order = rig.place(&buy("0.3", "20")).await;
        let id = order.venue_order_id.as_deref().unwrap();
        rig.sandbox.fill(venue, id, dec("20")).unwrap();
        let trades = trades_of(&rig.adapter, &order).await;
        assert_eq!(trades[0].liquidity, Some(Liquidity::Maker));
        assert_eq!(total_fee(&trades), Decimal::ZERO);
    })
    .await;
}

#[tokio::test]
async fn a_trade_does_not_wait_for_a_rate_and_gets_its_fee_at_a_later_lookup() {
    on(POLYMARKET_AND_KUEST, async |venue| {
        let rig = Direct::start(venue).await;
        rig.offer(&[("0.5", "100")]);
        let mut order = rig.place(&buy("0.5", "100")).await;
        let restarted = rig.reopen("");
        let outage = reply(500, "");
        rig.sandbox.inject(venue, Route::Market, outage, 1000);
        let trades = trades_of(&restarted, &order).await;
        assert_eq!((trades[0].size, trades[0].fees.len()), (dec("100"), 0));

        // Only the missing fee is left to read the trades for.
        order.filled = dec("100");
        order.settled = dec("100");
        rig.sandbox.clear_faults();
        let expected = if venue == Venue::Kuest {
            "1.42858"
        } else {
            "1"
        };
        let trades = priced_trades_of(&restarted, &order).await;
        assert_eq!(total_fee(&trades), dec(expected));
    })
    .await;
}

#[tokio::test]
async fn a_pushed_fill_is_reported_again_once_its_builders_rate_is_read() {
    on(POLYMARKET_AND_KUEST, async |venue| {
        let rig = Direct::start(venue).await;
        let mut order = buy("0.3", "100");
        order.options.0.insert("builder".into(), BUILDER.into());
        let order = rig.place(&order).await;
        let (events, mut inbox) = mpsc::channel(256);
        let adapter = rig.adapter.clone();
        tokio::spawn(async move { adapter.stream(&events).await });
        assert!(matches!(inbox.recv().await, Some(StreamEvent::Live)));

        // The next request is the read of the builder's rates.
        let (rates, asset) = match venue {
            Venue::Polymarket => (
                json!({"builder_taker_fee_rate_bps": 100, "builder_maker_fee_rate_bps": 50}),
                "PUSD",
            ),
            _ => (
                json!({"builder_taker_fee_share_bps": 3000, "builder_maker_flat_fee_bps": 50}),
                "USDC",
            ),
        };
        rig.answer_once(Route::Any, &rates);
        rig.sandbox.hold_settlement(venue, true);
        let id = order.venue_order_id.as_deref().unwrap();
        rig.sandbox.fill(venue, id, dec("100")).unwrap();
        let mut trades = Vec::new();
        until("the fill and its repeat", async || {
            while let Ok(event) = inbox.try_recv() {
                if let StreamEvent::Report(report) = event
                    && report.venue_order_id == id
                {
                    trades.extend(report.trades);
                }
            }
            trades.len() == 2
        })
        .await;
        assert_eq!(trades[0].fees, []);
        assert_eq!(trades[1].id, trades[0].id);
        assert_eq!(trades[1].fees, [estimate("0.15", asset)]);
        assert_eq!(trades[1].liquidity, Some(Liquidity::Maker));
        assert_eq!(trades[1].settlement, Settlement::Pending);
        assert_eq!(trades_of(&rig.adapter, &order).await, trades[1..]);
    })
    .await;
}

#[tokio::test]
async fn an_order_shows_its_fee_through_the_proxy() {
    let rig = Setup::default().start().await;
    rig.streams_up().await;
    on(CLOBS, async |venue| {
        let asks = [(dec("0.5"), dec("100"))];
        rig.sandbox.set_book(venue, market(venue), &[], &asks);
        let taker = order(venue, "taker", json!({"price": "0.5", "size": "100"}));
        let placed = rig.desk().placed(taker).await;
        let (amount, asset) = match venue {
            Venue::Polymarket => ("1", "PUSD"),
            Venue::Kuest => ("1.42858", "USDC"),
            _ => ("2", markets::FORKAST),
        };
        let fees = json!([{"amount": amount, "asset": asset, "estimated": true}]);
        rig.desk().sees(&placed, json!({"fees": fees})).await;
    })
    .await;
}
