//! One request's worth of orders, each under a client id that is never used again.

use std::sync::Arc;

use async_trait::async_trait;
use http::Method;
use ordermux_core::{
    Decimal, Handle, Lane, OrderRequest, Outcome, Problem, Shaped, Side, Staged, TimeInForce,
};
use serde_json::{Map, Value};

use crate::client::Request;
use crate::client_id::ClientIds;
use crate::refusal::{BAD_TIMESTAMP, has_code};
use crate::{Xt, reply};

struct Entry {
    client_id: String,
    item: Value,
}

pub struct Batch {
    xt: Arc<Xt>,
    entries: Vec<Entry>,
    /// The signed timestamp, which fixes the moment after which the request is refused.
    stamped_at: i64,
}

impl Batch {
    pub fn new(xt: Arc<Xt>, orders: &[&Shaped]) -> Result<Self, Problem> {
        let client_ids = ClientIds::new()?;
        let mut entries = Vec::new();
        for (index, shaped) in orders.iter().enumerate() {
            let client_id = client_ids.get(index, biz_type(&shaped.order)? == "LEVER");
            let item = xt.item(shaped, &client_id)?;
            entries.push(Entry { client_id, item });
        }
        Ok(Self {
            stamped_at: xt.clock.now_ms(),
            xt,
            entries,
        })
    }

    /// Acts on the venue's warnings.
    fn conclude(&self, outcome: Outcome) -> Outcome {
        if let Outcome::Rejected(problem) | Outcome::Unknown { problem, .. } = &outcome {
            self.xt.heed(problem);
        }
        match outcome {
            // Signing it again would move the deadline that the journal holds.
            Outcome::Rejected(problem) if has_code(&problem, BAD_TIMESTAMP) => {
                Outcome::refused_for_the_clock(problem)
            }
            outcome => outcome,
        }
    }
}

pub fn biz_type(order: &OrderRequest) -> Result<&'static str, Problem> {
    let read = |value: &Value| match value.as_str()?.to_ascii_uppercase().as_str() {
        "SPOT" => Some("SPOT"),
        "LEVER" | "MARGIN" => Some("LEVER"),
        _ => None,
    };
    let given = order
        .options
        .read("biz_type", "\"spot\" or \"lever\"", read)?;
    Ok(given.unwrap_or("SPOT"))
}

/// The broker that the order is credited to.
pub fn media(order: &OrderRequest) -> Result<Option<String>, Problem> {
    let read = |value: &Value| value.as_str().map(str::to_owned);
    order.options.read("media", "text", read)
}

impl Xt {
    /// XT's own market orders take no worst price, so an order that has one goes as a limit.
    pub(crate) fn item(&self, shaped: &Shaped, client_id: &str) -> Result<Value, Problem> {
        let order = &shaped.order;
        let side = match order.side {
            Side::Buy => "BUY",
            Side::Sell => "SELL",
        };
        let order_type = match order.price {
            Some(_) => "LIMIT",
            None => "MARKET",
        };
        let time_in_force = match order.time_in_force {
            TimeInForce::Ioc => "IOC",
            TimeInForce::Fok => "FOK",
            _ if order.post_only => "GTX",
            _ => "GTC",
        };
        let words = [
            ("symbol", shaped.market.name.as_str()),
            ("clientOrderId", client_id),
            ("side", side),
            ("type", order_type),
            ("timeInForce", time_in_force),
            ("bizType", biz_type(order)?),
        ];
        let amounts = [
            ("price", order.price),
            ("quantity", order.size),
            ("quoteQty", order.notional),
        ];
        let mut item = Map::new();
        for (name, word) in words {
            item.insert(name.to_owned(), word.into());
        }
        for (name, amount) in amounts {
            if let Some(amount) = amount {
                item.insert(name.to_owned(), self.amount(amount));
            }
        }
        if let Some(media) = media(order)? {
            item.insert("media".to_owned(), media.into());
        }
        Ok(Value::Object(item))
    }

    fn amount(&self, amount: Decimal) -> Value {
        let text = amount.normalize().to_string();
        match text.parse() {
            Ok(number) if !self.quotes_amounts => Value::Number(number),
            _ => Value::String(text),
        }
    }
}

#[async_trait]
impl Staged for Batch {
    fn handles(&self) -> Vec<Handle> {
        let handle = |entry: &Entry| Handle {
            key: entry.client_id.clone(),
            stamped_at: self.stamped_at,
            deadline: Some(self.stamped_at + self.xt.signer.recv_window_ms),
            placed_by: None,
        };
        self.entries.iter().map(handle).collect()
    }

    fn signs_each_order(&self) -> bool {
        false
    }

    async fn send(&self, chosen: &[usize]) -> Vec<Outcome> {
        let mut items = Vec::new();
        let mut client_ids = Vec::new();
        for entry in chosen.iter().filter_map(|index| self.entries.get(*index)) {
            items.push(entry.item.to_string());
            client_ids.push(entry.client_id.clone());
        }
        let request = if self.xt.batches {
            let body = format!(r#"{{"items":[{}]}}"#, items.join(","));
            Request::with_body(Method::POST, "/batch-order", body)
        } else {
            Request::with_body(Method::POST, "/order", items.concat())
        };
        let call = self.xt.call(request, self.stamped_at);
        let outcomes = match self.xt.transport.send(Lane::Order, call).await {
            Ok(reply) => reply::decode(&reply, &client_ids),
            Err(failure) => vec![failure.outcome(); client_ids.len()],
        };
        outcomes
            .into_iter()
            .map(|outcome| self.conclude(outcome))
            .collect()
    }
}
