//! Cancels by digest and by product, and `cancel_and_place`.

use alloy_primitives::{Address, B256};
use serde_json::{Value, json};

use super::place::Item;
use super::products::{self, x18};
use super::records::open_record;
use super::signing::{self, ENDPOINT, Subaccount};
use super::{EXECUTE_WINDOWS, Outcome, fail, need, not_found, spend};
use crate::crypto::{self, hash_words, word};
use crate::engine::{Engine, Order};
use crate::json::Fields;
use crate::protocol::Context;
use crate::switches::Quirk;

const BY_DIGEST: &str =
    "Cancellation(bytes32 sender,uint32[] productIds,bytes32[] digests,uint64 nonce)";
const BY_PRODUCT: &str = "CancellationProducts(bytes32 sender,uint32[] productIds,uint64 nonce)";

struct Cancellation {
    sender: Subaccount,
    products: Vec<u32>,
    digests: Vec<B256>,
    nonce: u64,
}

pub fn by_digest(context: &mut Context, body: &Value) -> Outcome {
    let tx = Cancellation::read(body.field("tx"))?;
    spend(
        context,
        &tx.sender.budget(),
        tx.digests.len().max(1),
        &EXECUTE_WINDOWS,
    )?;
    tx.authorise(context.engine, body.field("signature"))?;
    tx.run(context.engine, body)
        .map(|cancelled| report(&cancelled))
}

pub fn by_product(context: &mut Context, body: &Value) -> Outcome {
    let tx = body.field("tx");
    let sender = Subaccount::read(tx.field("sender"))?;
    let products = signing::product_ids(tx, "productIds")?;
    let nonce: u64 = need(tx.quoted("nonce"))?;
    spend(
        context,
        &sender.budget(),
        if products.is_empty() {
            50
        } else {
            5 * products.len()
        },
        &EXECUTE_WINDOWS,
    )?;
    let fields = [
        sender.0,
        hash_words(products.iter().copied().map(word)),
        word(nonce),
    ];
    sender.authorise(
        signing::digest(ENDPOINT, BY_PRODUCT, &fields),
        body.field("signature"),
    )?;
    signing::check_deadline(context.engine, nonce)?;
    // An empty list means every product.
    let chosen = |order: &Order| {
        products.is_empty() || products.contains(&products::id(&order.terms.listing))
    };
    Ok(report(&context.engine.cancel_where(
        &sender.hex(),
        None,
        chosen,
    )))
}

/// Not atomic: the cancel stands even when the new order is dropped.
pub fn and_place(context: &mut Context, body: &Value) -> Outcome {
    let tx = Cancellation::read(body.field("cancel_tx"))?;
    let item = Item::read(body.field("place_order"))?;
    spend(
        context,
        &tx.sender.budget(),
        tx.digests.len() + item.weight(),
        &EXECUTE_WINDOWS,
    )?;
    if tx.authorise(context.engine, body.field("cancel_signature"))? != item.authorise()?
        || tx.sender != item.sender
    {
        return fail(
            2066,
            "The cancel and the order must have the same sender and signer.",
        );
    }
    let guarded = body.is_true("place_requires_unfilled");
    match tx.run(context.engine, body) {
        Ok(cancelled) if guarded && cancelled.iter().any(|order| !order.trades.is_empty()) => fail(
            2120,
            "The order was not placed because the cancelled order had been partially filled.",
        ),
        Err(_) if guarded => fail(2121, "The order was not placed because the cancel failed."),
        Err(failure) if body.has("required_unfilled_amount") => Err(failure),
        _ => Ok(json!({"digest": item.place(context, 0)?})),
    }
}

impl Cancellation {
    fn read(tx: &Value) -> Outcome<Self> {
        let digests = need(tx.list("digests"))?
            .iter()
            .map(|digest| crypto::bytes32(digest.as_str()?));
        Ok(Self {
            sender: Subaccount::read(tx.field("sender"))?,
            products: signing::product_ids(tx, "productIds")?,
            digests: need(digests.collect())?,
            nonce: need(tx.quoted("nonce"))?,
        })
    }

    fn authorise(&self, engine: &Engine, signature: &Value) -> Outcome<Address> {
        if self.products.len() != self.digests.len() {
            return fail(
                2039,
                "The 'digests' and 'productIds' arrays must have the same length.",
            );
        }
        let products = hash_words(self.products.iter().copied().map(word));
        let fields = [
            self.sender.0,
            products,
            hash_words(self.digests.iter().copied()),
            word(self.nonce),
        ];
        let signer = self
            .sender
            .authorise(signing::digest(ENDPOINT, BY_DIGEST, &fields), signature)?;
        signing::check_deadline(engine, self.nonce).map(|()| signer)
    }

    /// Leaves out digests that are not resting, and fails only when none is.
    fn run(&self, engine: &mut Engine, body: &Value) -> Outcome<Vec<Order>> {
        let resting = |(digest, product): (&B256, &u32)| {
            let order = engine.order(&digest.to_string());
            order.filter(|order| order.is_open() && products::id(&order.terms.listing) == *product)
        };
        let found: Vec<_> = self
            .digests
            .iter()
            .zip(&self.products)
            .filter_map(resting)
            .collect();
        if found
            .iter()
            .any(|order| order.terms.account != self.sender.hex())
        {
            return fail(2014, "The order belongs to another subaccount.");
        }
        let Some(first) = found.first() else {
            return not_found();
        };
        if engine.has(Quirk::MissingDigestFailsCancel) && found.len() < self.digests.len() {
            return not_found();
        }
        if let Some(required) = body.text("required_unfilled_amount") {
            if self.digests.len() != 1 {
                return fail(
                    2124,
                    "required_unfilled_amount applies to a single order only.",
                );
            }
            if required.trim_start_matches('-') != x18(first.unfilled()) {
                return fail(
                    2123,
                    "The order's unfilled amount differs from required_unfilled_amount.",
                );
            }
        }
        let keys: Vec<_> = found.iter().map(|order| order.key).collect();
        Ok(keys
            .into_iter()
            .filter_map(|key| engine.cancel(key).cloned())
            .collect())
    }
}

fn report(cancelled: &[Order]) -> Value {
    json!({"cancelled_orders": cancelled.iter().map(open_record).collect::<Value>()})
}
