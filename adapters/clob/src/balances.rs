//! The account's collateral, and the open orders that hold part of it.

use std::collections::BTreeMap;

use http::Method;
use ordermux_core::holdings::{Balance, OpenOrder};
use ordermux_core::json::Fields;
use ordermux_core::transport::Reply;
use ordermux_core::{Decimal, Lane, Problem, Venue, money};
use serde_json::Value;

use crate::client::Clob;
use crate::dialect::Family;
use crate::records::{self, Record};
use crate::terms::PLACES;

struct Resting {
    order: OpenOrder,
    /// The collateral that it may still spend. `None` for a buy with no readable price.
    held: Option<Decimal>,
}

impl Clob {
    async fn get_for_account(&self, target: String) -> Result<Reply, Problem> {
        self.ready(Lane::Background).await?;
        let call = || self.signed_call(Method::GET, &target, String::new());
        self.services.account.fetch(call).await
    }

    pub(crate) async fn read_balances(&self) -> Result<Vec<Balance>, Problem> {
        if self.dialect.family == Family::Forkast {
            return Err(Problem::lacking("balances"));
        }
        // Without the type, the venue answers for the key's own address and not for its wallet.
        let signature_type = self.account.parties.wallet_type as u8;
        let target =
            format!("/balance-allowance?asset_type=COLLATERAL&signature_type={signature_type}");
        let reply = self.get_for_account(target).await?;
        if !reply.is_success() {
            return Err(reply.failure());
        }
        let total = read_units(&reply.json()).ok_or_else(|| Problem::unreadable("balance"))?;
        let mut available = total;
        for resting in self.read_resting().await? {
            let held = resting.held.ok_or_else(unreadable_list)?;
            available = available.saturating_sub(held);
        }
        Ok(vec![Balance {
            asset: self.dialect.collateral().to_owned(),
            total,
            available: available.max(Decimal::ZERO).normalize(),
        }])
    }

    pub(crate) async fn list_open_orders(&self) -> Result<Vec<OpenOrder>, Problem> {
        let resting = self.read_resting().await?;
        Ok(resting.into_iter().map(|resting| resting.order).collect())
    }

    async fn read_resting(&self) -> Result<Vec<Resting>, Problem> {
        // By id, since a list that grows between pages repeats rows.
        let mut orders = BTreeMap::new();
        let mut is_whole = true;
        let each = |row: &Value| {
            if !records::is_made_by(row, &self.account.maker_text) {
                return;
            }
            match self.read_resting_row(row) {
                Some(resting) => {
                    orders.insert(resting.order.venue_order_id.clone(), resting);
                }
                None => is_whole = false,
            }
        };
        let get = |target| self.get_for_account(target);
        self.read_pages("/data/orders", "", get, each).await?;
        if !is_whole {
            return Err(unreadable_list());
        }
        orders.retain(|_, resting| !resting.order.remaining.is_zero());
        Ok(orders.into_values().collect())
    }

    fn read_resting_row(&self, row: &Value) -> Option<Resting> {
        let record = Record::read(row, self.dialect.words)?;
        let left = row.amount(records::SIZE)?.saturating_sub(record.filled?);
        let left = left.max(Decimal::ZERO).normalize();
        let price = row.amount(&["price"]);
        let (remaining, held) = if records::buys(row)? {
            (left, price.map(|price| price.saturating_mul(left)))
        } else {
            (-left, Some(Decimal::ZERO))
        };
        let order = OpenOrder {
            venue_order_id: record.id,
            market: row.id(records::TOKEN)?.to_owned(),
            price,
            remaining,
        };
        Some(Resting { order, held })
    }
}

fn read_units(reply: &Value) -> Option<Decimal> {
    let units: u128 = reply.text(&["balance"]).parse().ok()?;
    money::from_units(units.try_into().ok()?, PLACES)
}

fn unreadable_list() -> Problem {
    Problem::unreadable("list of open orders")
}
