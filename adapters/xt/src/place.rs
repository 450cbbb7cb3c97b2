//! One request's worth of orders, each under a client id that is never used again.

use std::sync::Arc;

use async_trait::async_trait;
use http::Method;
use ordermux_core::wallet::random_u64;
use ordermux_core::{
    Decimal, Handle, Lane, OrderRequest, Outcome, Problem, Shaped, Side, Staged, TimeInForce,
};
use serde_json::Value;

use crate::client::Request;
use crate::{Xt, reply};

pub struct Batch {
    xt: Arc<Xt>,
    client_ids: Vec<String>,
    items: Vec<Value>,
    /// The signed timestamp, which fixes the moment after which the request is refused.
    stamped_at: i64,
}

impl Batch {
    pub fn new(xt: Arc<Xt>, orders: &[&Shaped]) -> Result<Self, Problem> {
        // 22 characters, the shortest limit that any page gives.
        let (high, low) = (random_u64()?, random_u64()? & 0xffff);
        let client_ids: Vec<_> = (0..orders.len())
            .map(|index| format!("{high:016x}{low:04x}{index:02x}"))
            .collect();
        let items = orders
            .iter()
            .zip(&client_ids)
            .map(|(order, id)| xt.item(order, id));
        let items = items.collect::<Result<Vec<_>, _>>()?;
        Ok(Self {
            stamped_at: xt.clock.now_ms(),
            xt,
            client_ids,
            items,
        })
    }
}

pub fn biz_type(order: &OrderRequest) -> Result<&'static str, Problem> {
    let read = |value: &Value| match value.as_str()?.to_ascii_uppercase().as_str() {
        "SPOT" => Some("SPOT"),
        "LEVER" | "MARGIN" => Some("LEVER"),
        _ => None,
    };
    Ok(order
        .options
        .read("biz_type", "\"spot\" or \"lever\"", read)?
        .unwrap_or("SPOT"))
}

impl Xt {
    /// XT's own market orders take no worst price, so an order that has one goes as a limit.
    pub(crate) fn item(
        &self,
        Shaped { order, market, .. }: &Shaped,
        client_id: &str,
    ) -> Result<Value, Problem> {
        let time_in_force = match order.time_in_force {
            TimeInForce::Ioc => "IOC",
            TimeInForce::Fok => "FOK",
            _ if order.post_only => "GTX",
            _ => "GTC",
        };
        let words = [
            ("symbol", market.name.as_str()),
            ("clientOrderId", client_id),
            (
                "side",
                if order.side == Side::Buy {
                    "BUY"
                } else {
                    "SELL"
                },
            ),
            (
                "type",
                if order.price.is_some() {
                    "LIMIT"
                } else {
                    "MARKET"
                },
            ),
            ("timeInForce", time_in_force),
            ("bizType", biz_type(order)?),
        ];
        let amount = |value: Decimal| {
            let text = value.normalize().to_string();
            text.parse()
                .ok()
                .filter(|_| !self.quotes_amounts)
                .map_or(Value::String(text), Value::Number)
        };
        let amounts = [
            ("price", order.price),
            ("quantity", order.size),
            ("quoteQty", order.notional),
        ];
        let amounts = amounts
            .into_iter()
            .filter_map(|(name, value)| Some((name, amount(value?))));
        Ok(words
            .into_iter()
            .map(|(name, word)| (name, word.into()))
            .chain(amounts)
            .collect())
    }
}

#[async_trait]
impl Staged for Batch {
    fn handles(&self) -> Vec<Handle> {
        let (stamped_at, deadline) = (
            self.stamped_at,
            Some(self.stamped_at + self.xt.signer.recv_window_ms),
        );
        self.client_ids
            .iter()
            .map(|id| Handle {
                key: id.clone(),
                stamped_at,
                deadline,
            })
            .collect()
    }

    fn signs_each_order(&self) -> bool {
        false
    }

    async fn send(&self, chosen: &[usize]) -> Vec<Outcome> {
        let pick = |index: &usize| {
            Some((
                self.items.get(*index)?.to_string(),
                self.client_ids.get(*index)?.clone(),
            ))
        };
        let (items, client_ids): (Vec<String>, Vec<String>) =
            chosen.iter().filter_map(pick).unzip();
        let (route, body) = match self.xt.batches {
            true => (
                "/batch-order",
                format!(r#"{{"items":[{}]}}"#, items.join(",")),
            ),
            false => ("/order", items.concat()),
        };
        let call = self.xt.call(
            Request::with_body(Method::POST, route, body),
            self.stamped_at,
        );
        let outcomes = match self.xt.transport.send(Lane::Order, call).await {
            Ok(reply) => reply::decode(&reply, &client_ids),
            Err(failure) => vec![failure.outcome(); client_ids.len()],
        };
        if let Some(Outcome::Rejected(problem) | Outcome::Unknown { problem, .. }) =
            outcomes.first()
        {
            self.xt.heed(problem);
        }
        outcomes
    }
}
