//! What the subaccount holds: its cross account, its isolated positions and its resting orders.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::try_join;
use ordermux_core::clock::monotonic;
use ordermux_core::holdings::{Balance, Holding, OpenOrder};
use ordermux_core::json::Fields;
use ordermux_core::{Decimal, Lane, Problem, symbols};
use serde_json::{Value, json};
use tokio::time::sleep;

use crate::Nado;
use crate::catalogue::Catalogue;
use crate::records::{QUOTE_ASSET, QUOTE_PRODUCT, digest_of, product_id};
use crate::resting::PRODUCTS_PER_LISTING;
use crate::terms::signed;

/// How old the catalogue may be when it lacks a product that the account holds.
const RECENT: Duration = Duration::from_secs(10);
/// Listing a product's orders weighs 2, so at this pace lists take half of the query budget.
const PAUSE_PER_PRODUCT: Duration = Duration::from_millis(100);

/// By product id. Negative for a loan or a short position.
#[derive(Default)]
struct Amounts(BTreeMap<u32, Decimal>);

impl Amounts {
    fn add(&mut self, row: &Value) -> Option<()> {
        let amount = signed(row.at("balance").at("amount"))?;
        let product = product_id(row)?;
        let total = self.of(product).checked_add(amount)?.normalize();
        // Every listed product has a row, whether or not it is held.
        if total.is_zero() {
            self.0.remove(&product);
        } else {
            self.0.insert(product, total);
        }
        Some(())
    }

    fn of(&self, product: u32) -> Decimal {
        self.0.get(&product).copied().unwrap_or_default()
    }
}

#[derive(Default)]
struct Account {
    cross_spot: Amounts,
    /// With the margin of the isolated positions.
    spot: Amounts,
    /// Cross and isolated together.
    perpetuals: Amounts,
}

impl Account {
    /// `None` unless every row is readable.
    fn read(cross: &Value, isolated: &Value) -> Option<Self> {
        let mut account = Self::default();
        for row in cross.list(&["spot_balances"])? {
            account.cross_spot.add(row)?;
            account.spot.add(row)?;
        }
        for row in cross.list(&["perp_balances"])? {
            account.perpetuals.add(row)?;
        }
        for position in isolated.list(&["isolated_positions"])? {
            account.perpetuals.add(position.at("base_balance"))?;
            account.spot.add(position.at("quote_balance"))?;
        }
        Some(account)
    }
}

fn asset(product: u32, catalogue: &Catalogue) -> String {
    match catalogue.get(&product) {
        Some(listing) => listing.market.to_ascii_uppercase(),
        None if product == QUOTE_PRODUCT => QUOTE_ASSET.to_owned(),
        // Collateral need not have a market.
        None => format!("PRODUCT-{product}"),
    }
}

fn open_order(record: &Value, catalogue: &Catalogue) -> Option<OpenOrder> {
    Some(OpenOrder {
        venue_order_id: digest_of(record)?,
        market: catalogue.get(&product_id(record)?)?.market.clone(),
        price: signed(record.at("price_x18")),
        remaining: signed(record.at("unfilled_amount"))?,
    })
}

impl Nado {
    /// Nado does not say what resting orders reserve, so all but isolated margin is available.
    pub(crate) async fn read_balances(&self) -> Result<Vec<Balance>, Problem> {
        let account = self.read_account().await?;
        let catalogue = self.catalogue_for(&account).await?;
        let mut balances = Vec::new();
        for (&product, &total) in &account.spot.0 {
            balances.push(Balance {
                asset: asset(product, &catalogue),
                total,
                available: account.cross_spot.of(product).max(Decimal::ZERO),
            });
        }
        Ok(balances)
    }

    pub(crate) async fn read_holdings(&self) -> Result<Vec<Holding>, Problem> {
        let account = self.read_account().await?;
        let catalogue = self.catalogue_for(&account).await?;
        let mut holdings = Vec::new();
        for amounts in [&account.spot, &account.perpetuals] {
            for (&product, &size) in &amounts.0 {
                holdings.push(Holding {
                    asset: asset(product, &catalogue),
                    size,
                    tolerance: Decimal::ZERO,
                });
            }
        }
        Ok(holdings)
    }

    async fn read_account(&self) -> Result<Account, Problem> {
        let ask = |kind: &str, weight| {
            let query = json!({"type": kind, "subaccount": self.signer.sender});
            self.query(Lane::Background, weight, query)
        };
        let reads = try_join(ask("subaccount_info", 2), ask("isolated_positions", 10));
        let (cross, isolated) = reads.await?;
        if cross.flag(&["exists"]) == Some(false) {
            return Ok(Account::default());
        }
        Account::read(&cross, &isolated).ok_or_else(|| Problem::unreadable("balances"))
    }

    async fn catalogue_for(&self, account: &Account) -> Result<Arc<Catalogue>, Problem> {
        let catalogue = self.catalogue(symbols::MAX_AGE).await?;
        let mut held = account.spot.0.keys().chain(account.perpetuals.0.keys());
        if held.all(|product| *product == QUOTE_PRODUCT || catalogue.contains_key(product)) {
            return Ok(catalogue);
        }
        self.catalogue(RECENT).await
    }

    /// No query lists a whole subaccount's orders, so every product is named.
    pub(crate) async fn read_open_orders(&self) -> Result<Vec<OpenOrder>, Problem> {
        let catalogue = self.catalogue(symbols::MAX_AGE).await?;
        let products: Vec<u32> = catalogue.keys().copied().collect();
        let mut not_before = self.next_order_listing.lock().await;
        sleep(not_before.since(monotonic())).await;
        *not_before = monotonic() + PAUSE_PER_PRODUCT * products.len() as u32;

        let unreadable = || Problem::unreadable("list of orders");
        let mut orders = Vec::new();
        for products in products.chunks(PRODUCTS_PER_LISTING) {
            let data = self.read_resting(products, Lane::Background).await?;
            for product in data.list(&["product_orders"]).ok_or_else(unreadable)? {
                for record in product.list(&["orders"]).ok_or_else(unreadable)? {
                    orders.push(open_order(record, &catalogue).ok_or_else(unreadable)?);
                }
            }
        }
        Ok(orders)
    }
}
