//! Finding orders. The gateway knows only what rests and the archive only what matched, so an
//! order has ended only once the archive has caught up with the moment it was seen to be gone.

use std::collections::{BTreeSet, HashMap};

use futures_util::{StreamExt, stream};
use ordermux_core::json::Fields;
use ordermux_core::{Decimal, End, Finding, Lane, Placed, Progress, Report};
use serde_json::{Value, json};

use crate::Nado;
use crate::replace::OldOrder;
use crate::terms::{magnitude, signed};

const NOT_FOUND: &str = "2020";
/// For clock error and queueing, after an order's deadline or its acceptance.
const MARGIN_MS: i64 = 3000;
/// An order may be acknowledged before it is matched.
const MATCHING_MS: i64 = 1000;
const MAX_SINGLE_READS: usize = 100;
const PRODUCTS_PER_LISTING: usize = 20;
const DIGESTS_PER_ARCHIVE_READ: usize = 500;

/// `None` is the gateway's word that the order is not resting now.
type Resting<'a> = HashMap<&'a str, Option<Report>>;

impl Nado {
    pub(crate) async fn find(&self, orders: &[Placed], lane: Lane) -> Vec<Finding> {
        let asked_at = self.clock.now_ms();
        let resting = self
            .resting(
                &orders
                    .iter()
                    .filter(|order| !order.fills_are_final)
                    .collect::<Vec<_>>(),
                lane,
            )
            .await;
        let answered_at = self.clock.now_ms();
        let mut gone_since = HashMap::new();
        let mut matched = Vec::new();
        for order in orders {
            let digest = order.handle.key.as_str();
            match resting.get(digest) {
                Some(Some(report)) => {
                    self.gone_since.invalidate(digest);
                    matched.extend((report.filled > Some(order.settled)).then_some(digest));
                }
                Some(None) => {
                    if asked_at > can_still_appear_until(order) {
                        gone_since.insert(
                            digest,
                            self.gone_since.get_with_by_ref(digest, || answered_at),
                        );
                    }
                    matched.push(digest);
                }
                None => matched.extend(order.fills_are_final.then_some(digest)),
            }
        }
        // Read before the totals, so that they are at least as new as it says.
        let indexed_to = if gone_since.is_empty() {
            None
        } else {
            self.indexed_to(lane).await
        };
        let totals = self.totals(&matched, lane).await;
        let finding = |order: &Placed| {
            let digest = order.handle.key.as_str();
            let total = totals.get(digest);
            let was_cancelled = match self.old_orders.get(digest) {
                Some(OldOrder::Cancelled) => true,
                Some(OldOrder::CancelledUnlessResting) => resting.get(digest) == Some(&None),
                None => false,
            };
            let is_filled = matches!(total, Some(Some(total)) if total.filled >= order.size);
            if was_cancelled && !order.ended && !is_filled {
                // The final figure follows once the archive has caught up.
                return Finding::Seen(Report::new(digest, Progress::Ended(End::Cancelled)));
            }
            if let Some(Some(open)) = resting.get(digest) {
                let priced = total
                    .cloned()
                    .flatten()
                    .filter(|total| total.filled >= open.filled);
                return Finding::Seen(priced.map_or(open.clone(), |total| Report {
                    progress: open.progress,
                    ..total
                }));
            }
            let is_final = gone_since
                .get(digest)
                .zip(indexed_to)
                .is_some_and(|(gone, indexed)| indexed > gone + MATCHING_MS);
            let ended = |end, report| {
                Finding::Seen(Report {
                    progress: Progress::Ended(end),
                    ..report
                })
            };
            match total.cloned() {
                Some(Some(total)) if total.filled >= order.size => ended(End::Filled, total),
                Some(Some(total)) if is_final => ended(End::Cancelled, total),
                Some(Some(total)) => Finding::Seen(total),
                Some(None) if is_final && order.venue_order_id.is_none() => Finding::Absent,
                Some(None) if is_final && order.filled.is_zero() => ended(
                    End::Cancelled,
                    Report {
                        filled: Some(Decimal::ZERO),
                        ..Report::new(digest, Progress::Taken)
                    },
                ),
                _ => Finding::Nothing,
            }
        };
        orders.iter().map(finding).collect()
    }

    /// An order that could not be asked about is left out.
    pub(crate) async fn resting<'a>(&self, orders: &[&'a Placed], lane: Lane) -> Resting<'a> {
        let product = |order: &Placed| order.native_id.parse::<u32>().ok();
        let products: Vec<u32> = orders
            .iter()
            .filter_map(|order| product(order))
            .collect::<BTreeSet<_>>()
            .into_iter()
            .collect();
        let mut listed = HashMap::new();
        for products in products
            .chunks(PRODUCTS_PER_LISTING)
            .filter(|_| orders.len() > 2 * products.len())
        {
            let query =
                json!({"type": "orders", "sender": self.signer.sender, "product_ids": products});
            let Ok(data) = self.query(lane, 2 * products.len() as u32, query).await else {
                break;
            };
            let records = data.list(&["product_orders"]).unwrap_or_default().iter();
            let reports = records
                .flat_map(|product| product.list(&["orders"]).unwrap_or_default())
                .filter_map(open_record);
            listed.extend(reports.map(|report| (report.venue_order_id.clone(), report)));
        }
        let mut resting = Resting::new();
        let mut reads = Vec::new();
        for order in orders {
            let digest = order.handle.key.as_str();
            // An isolated order may be listed under another subaccount, so only a single read says "gone".
            match listed.remove(digest) {
                Some(report) => resting.extend([(digest, Some(report))]),
                None if reads.len() < MAX_SINGLE_READS => {
                    let query =
                        json!({"type": "order", "product_id": product(order), "digest": digest});
                    reads.push(async move { (digest, self.query(lane, 1, query).await) });
                }
                None => {}
            }
        }
        for (digest, answer) in stream::iter(reads)
            .buffer_unordered(16)
            .collect::<Vec<_>>()
            .await
        {
            resting.extend(match answer {
                Ok(record) => open_record(&record)
                    .filter(|report| report.venue_order_id == digest)
                    .map(|report| (digest, Some(report))),
                Err(problem) => {
                    (problem.venue_code.as_deref() == Some(NOT_FOUND)).then_some((digest, None))
                }
            });
        }
        resting
    }

    /// The time of the newest match that the archive has, taking it to index in order.
    async fn indexed_to(&self, lane: Lane) -> Option<i64> {
        let newest = self
            .archive(
                lane,
                json!({"matches": {"product_ids": [self.busy_product], "limit": 1}}),
            )
            .await
            .ok()?;
        newest
            .list(&["txs"])?
            .iter()
            .filter_map(|tx| tx.integer(&["timestamp"])?.checked_mul(1000))
            .max()
    }

    /// `None` is the archive's word that it has no match for the digest.
    async fn totals<'a>(
        &self,
        digests: &[&'a str],
        lane: Lane,
    ) -> HashMap<&'a str, Option<Report>> {
        let mut totals = HashMap::new();
        for digests in digests.chunks(DIGESTS_PER_ARCHIVE_READ) {
            let answer = self
                .archive(
                    lane,
                    json!({"orders": {"digests": digests, "limit": digests.len()}}),
                )
                .await;
            let read = |answer: Value| {
                answer
                    .list(&["orders"])?
                    .iter()
                    .map(archived)
                    .collect::<Option<Vec<_>>>()
            };
            let Some(reports) = answer.ok().and_then(read) else {
                break;
            };
            let mut reports: HashMap<_, _> = reports
                .into_iter()
                .map(|report| (report.venue_order_id.clone(), report))
                .collect();
            totals.extend(
                digests
                    .iter()
                    .map(|digest| (*digest, reports.remove(*digest))),
            );
        }
        totals
    }
}

/// Until then, "not resting" may only mean "not yet".
fn can_still_appear_until(order: &Placed) -> i64 {
    match order.venue_order_id {
        Some(_) if order.time_in_force.is_immediate() => 0,
        Some(_) => order.handle.stamped_at.saturating_add(MARGIN_MS),
        None => order
            .handle
            .deadline
            .unwrap_or(i64::MAX)
            .saturating_add(MARGIN_MS),
    }
}

pub fn open_record(record: &Value) -> Option<Report> {
    let filled =
        magnitude(record.at("amount"))?.checked_sub(magnitude(record.at("unfilled_amount"))?)?;
    let report = Report::new(
        record.id(&["digest"])?.to_ascii_lowercase(),
        Progress::Resting,
    );
    Some(Report {
        filled: Some(filled.max(Decimal::ZERO).normalize()),
        ..report
    })
}

fn archived(record: &Value) -> Option<Report> {
    let fee = signed(record.at("fee"))?;
    Some(Report {
        filled: Some(magnitude(record.at("base_filled"))?),
        // The signed quote has the fee taken out already.
        quote: Some(
            signed(record.at("quote_filled"))?
                .checked_add(fee)?
                .abs()
                .normalize(),
        ),
        fee: Some(fee),
        fee_asset: Some("USDT0".to_owned()),
        ..Report::new(
            record.id(&["digest"])?.to_ascii_lowercase(),
            Progress::Taken,
        )
    })
}
