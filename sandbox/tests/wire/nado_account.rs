//! Nado's balances, positions and health.

use ordermux_sandbox::{Venue, keys};
use rust_decimal::{Decimal, dec};
use serde_json::{Value, json};

use crate::client::{Client, json};
use crate::signing::{DEFAULT, IOC, REDUCE_ONLY, nado, subaccount};

const VENUE: Venue = Venue::Nado;
const ISOLATED: u128 = 256;

async fn funded(cash: Decimal) -> Client {
    let client = Client::start().await;
    client.sandbox.clear_holdings(VENUE);
    assert!(client.sandbox.set_balance(VENUE, "USDT0", cash));
    client
}

async fn read(client: &Client, kind: &str) -> Value {
    let path = format!(
        "/query?type={kind}&subaccount={}",
        subaccount(keys::ADDRESS)
    );
    client.get(VENUE, &path).await["data"].take()
}

async fn place(client: &Client, amount: Decimal, price: Decimal, appendix: u128) -> Value {
    client.send(VENUE, nado(amount, price, appendix)).await["error"].take()
}

fn figure(x18: &Value) -> Decimal {
    Decimal::from_i128_with_scale(x18.as_str().unwrap().parse().unwrap(), 18)
}

#[tokio::test]
async fn a_perp_position_is_signed_and_goes_through_zero() {
    let client = funded(dec!(1000)).await;
    place(&client, dec!(0.01), dec!(65010), IOC).await;
    place(&client, dec!(-0.03), dec!(64990), IOC).await;
    let info = read(&client, "subaccount_info").await;
    let perp = &info["perp_balances"][0]["balance"];
    assert_eq!(figure(&perp["amount"]), dec!(-0.02));
    // 1949.70 less 650.10, and less 3.5 basis points of both.
    assert_eq!(figure(&perp["v_quote_balance"]), dec!(1298.69007));
    let healths = [0, 1, 2].map(|kind| figure(&info["healths"][kind]["health"]));
    assert_eq!(healths, [dec!(868.69007), dec!(933.69007), dec!(998.69007)]);
    assert_eq!(figure(&info["health_contributions"][2][2]), dec!(-1.30993));

    let query = json!({"matches": {"subaccounts": [subaccount(keys::ADDRESS).to_string()]}});
    let request = client.http.post(client.sandbox.archive_url());
    let request = request.header("accept-encoding", "deflate");
    let request = request.header("content-type", "application/json");
    let newest = json(request.body(query.to_string())).await["matches"][0].take();
    assert_eq!(newest["is_taker"], true);
    let before = &newest["pre_balance"]["base"]["perp"];
    assert_eq!(before["product_id"], 2);
    assert_eq!(figure(&before["balance"]["amount"]), dec!(0.01));
    assert_eq!(newest["post_balance"]["base"]["perp"]["balance"], *perp);
    assert_eq!(figure(&newest["realized_pnl"]), dec!(-0.2));
}

#[tokio::test]
async fn a_small_first_fill_is_charged_on_the_minimum() {
    let client = funded(dec!(1000)).await;
    place(&client, dec!(0.001), dec!(65010), IOC).await;
    let perp = read(&client, "subaccount_info").await["perp_balances"][0].take();
    assert_eq!(figure(&perp["balance"]["v_quote_balance"]), dec!(-65.045));
}

#[tokio::test]
async fn orders_need_initial_margin_unless_they_close() {
    let client = funded(dec!(100)).await;
    let bid = || place(&client, dec!(0.01), dec!(60000), DEFAULT);
    assert_eq!(bid().await, Value::Null);
    assert!(bid().await.to_string().contains("account health"));
    let sandbox = &client.sandbox;
    assert!(sandbox.set_position(VENUE, "BTC-PERP", dec!(-1), dec!(65000)));
    assert_eq!(bid().await, Value::Null);
}

#[tokio::test]
async fn isolated_margin_moves_in_at_the_first_match_and_back_at_the_close() {
    let client = funded(dec!(1000)).await;
    let margin = 200_000_000 << 64;
    place(&client, dec!(0.01), dec!(65010), IOC + ISOLATED + margin).await;
    let info = read(&client, "subaccount_info").await;
    assert_eq!(info["perp_balances"][0]["balance"]["amount"], "0");
    assert_eq!(
        figure(&info["spot_balances"][0]["balance"]["amount"]),
        dec!(800)
    );
    let position = read(&client, "isolated_positions").await["isolated_positions"][0].take();
    assert_eq!(
        figure(&position["base_balance"]["balance"]["amount"]),
        dec!(0.01)
    );
    assert_eq!(
        figure(&position["quote_balance"]["balance"]["amount"]),
        dec!(200)
    );

    place(
        &client,
        dec!(-0.01),
        dec!(64990),
        IOC + ISOLATED + REDUCE_ONLY,
    )
    .await;
    let left = read(&client, "isolated_positions").await;
    assert_eq!(left["isolated_positions"], json!([]));
    // A loss of 0.20, and 0.455 in fees.
    assert_eq!(client.sandbox.balance(VENUE, "USDT0"), dec!(999.345));
}
