//! Asking the gateway which orders rest.

use std::collections::{BTreeSet, HashMap};

use futures_util::{StreamExt, stream};
use ordermux_core::json::Fields;
use ordermux_core::{Lane, Placed, Problem, Report};
use serde_json::{Value, json};

use crate::records::open_record;
use crate::{Nado, refusal};

const MAX_SINGLE_READS: usize = 100;
const SINGLE_READS_AT_ONCE: usize = 16;
pub const PRODUCTS_PER_LISTING: usize = 20;

pub enum AtGateway {
    Resting(Report),
    /// It may be on its way, filled, cancelled or never received.
    NotResting,
}

pub fn product_of(order: &Placed) -> Option<u32> {
    order.native_id.parse().ok()
}

impl Nado {
    /// By digest. An order that could not be asked about is left out.
    pub(crate) async fn ask_gateway(
        &self,
        orders: &[&Placed],
        lane: Lane,
    ) -> HashMap<String, AtGateway> {
        let mut listed = self.list_resting(orders, lane).await;
        let mut answers = HashMap::new();
        let mut reads = Vec::new();
        for order in orders {
            // An isolated order may be listed under another subaccount, so only a single read can
            // say that an order is not resting.
            if let Some((digest, report)) = listed.remove_entry(&order.handle.key) {
                answers.insert(digest, AtGateway::Resting(report));
            } else if reads.len() < MAX_SINGLE_READS {
                reads.push(self.read_order(order, lane));
            }
        }
        let mut reads = stream::iter(reads).buffer_unordered(SINGLE_READS_AT_ONCE);
        while let Some(answer) = reads.next().await {
            answers.extend(answer);
        }
        answers
    }

    /// Empty if single reads would weigh less.
    async fn list_resting(&self, orders: &[&Placed], lane: Lane) -> HashMap<String, Report> {
        let products: BTreeSet<u32> = orders
            .iter()
            .filter_map(|order| product_of(order))
            .collect();
        let products = Vec::from_iter(products);
        let mut listed = HashMap::new();
        if orders.len() <= 2 * products.len() {
            return listed;
        }
        for products in products.chunks(PRODUCTS_PER_LISTING) {
            let Ok(data) = self.read_resting(products, lane).await else {
                break;
            };
            for product in data.list(&["product_orders"]).unwrap_or_default() {
                let records = product.list(&["orders"]).unwrap_or_default();
                for report in records.iter().filter_map(open_record) {
                    listed.insert(report.venue_order_id.clone(), report);
                }
            }
        }
        listed
    }

    pub(crate) async fn read_resting(
        &self,
        products: &[u32],
        lane: Lane,
    ) -> Result<Value, Problem> {
        let sender = self.signer.sender;
        let query = json!({"type": "orders", "sender": sender, "product_ids": products});
        self.query(lane, 2 * products.len() as u32, query).await
    }

    async fn read_order(&self, order: &Placed, lane: Lane) -> Option<(String, AtGateway)> {
        let digest = order.handle.key.clone();
        let query = json!({"type": "order", "product_id": product_of(order), "digest": digest});
        let answer = match self.query(lane, 1, query).await {
            Ok(record) => {
                let report = open_record(&record).filter(|own| own.venue_order_id == digest)?;
                AtGateway::Resting(report)
            }
            Err(problem) if refusal::is_not_found(&problem) => AtGateway::NotResting,
            Err(_) => return None,
        };
        Some((digest, answer))
    }
}
