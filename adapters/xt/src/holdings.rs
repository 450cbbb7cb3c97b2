//! What the account holds: its spot balances and its resting orders.

use std::collections::BTreeMap;

use ordermux_core::holdings::{Balance, Holding, OpenOrder};
use ordermux_core::json::Fields;
use ordermux_core::{Code, Decimal, Lane, Problem};
use serde_json::Value;

use crate::Xt;
use crate::client::Request;

impl Xt {
    /// Margin accounts are left out: each pair has its own, and nothing lists them.
    pub(crate) async fn read_balances(&self) -> Result<Vec<Balance>, Problem> {
        let request = Request::get("/balances", &[]);
        let cost = &self.costs.balances;
        let result = self.request(Lane::Background, cost, request).await?;
        let unreadable = || Problem::unreadable("balances");
        let mut balances = Vec::new();
        for row in result.list(&["assets"]).ok_or_else(unreadable)? {
            let balance = balance(row).ok_or_else(unreadable)?;
            if !balance.total.is_zero() {
                balances.push(balance);
            }
        }
        Ok(balances)
    }

    pub(crate) async fn read_holdings(&self) -> Result<Vec<Holding>, Problem> {
        let holding = |balance: Balance| Holding {
            asset: balance.asset,
            size: balance.total,
            tolerance: Decimal::ZERO,
        };
        let balances = self.read_balances().await?;
        Ok(balances.into_iter().map(holding).collect())
    }

    /// Whether a list without `bizType` has the margin orders is unverified, so each is asked for.
    pub(crate) async fn read_open_orders(&self) -> Result<Vec<OpenOrder>, Problem> {
        let mut orders = self.list_open("SPOT").await?;
        match self.list_open("LEVER").await {
            Ok(margin) => orders.extend(margin),
            Err(problem) if bars_margin(&problem) => {}
            Err(problem) => return Err(problem),
        }
        Ok(orders.into_values().collect())
    }

    /// By order id.
    async fn list_open(&self, biz_type: &str) -> Result<BTreeMap<String, OpenOrder>, Problem> {
        let query = [("bizType", biz_type)];
        let request = Request::get("/open-order", &query);
        let cost = &self.costs.open_orders;
        let rows = self.request(Lane::Background, cost, request).await?;
        let unreadable = || Problem::unreadable("list of orders");
        let mut orders = BTreeMap::new();
        for row in rows.as_array().ok_or_else(unreadable)? {
            // A market order never rests, and a buy's figures are in the quote currency.
            if row.text(&["type"]) != "MARKET" {
                let order = open_order(row).ok_or_else(unreadable)?;
                orders.insert(order.venue_order_id.clone(), order);
            }
        }
        Ok(orders)
    }
}

/// An account that may not trade on margin has no such orders.
fn bars_margin(problem: &Problem) -> bool {
    let lacks_permission = problem.venue_code.as_deref() == Some("AUTH_106");
    lacks_permission || problem.code == Code::VenueRefused
}

fn balance(row: &Value) -> Option<Balance> {
    let currency = Some(row.text(&["currency"])).filter(|name| !name.is_empty())?;
    Some(Balance {
        asset: currency.to_ascii_uppercase(),
        total: row.decimal(&["totalAmount"])?,
        available: row.decimal(&["availableAmount"])?,
    })
}

fn open_order(row: &Value) -> Option<OpenOrder> {
    let left = row.amount(&["leavingQty"])?;
    Some(OpenOrder {
        venue_order_id: row.id(&["orderId"])?.to_owned(),
        market: row.id(&["symbol"])?.to_ascii_lowercase(),
        price: row.amount(&["price"]),
        remaining: match row.text(&["side"]) {
            "BUY" => left,
            "SELL" => -left,
            _ => return None,
        },
    })
}
