//! Which injected fault, if any, meets the next request, and what the odd-reply faults do to a reply.

use serde_json::{Value, json};

use crate::types::{Fault, Route};
use crate::wire::{Payload, Reply};

const MAX_INJECTED: usize = 10_000;
/// Where the venues keep the per-item part of a reply.
const ITEM_LISTS: [&str; 9] = [
    "",
    "/data",
    "/data/place_orders",
    "/data/cancelled_orders",
    "/result",
    "/result/items",
    "/canceled",
    "/cancelled",
    "/orders",
];

struct Injected {
    route: Route,
    fault: Fault,
    /// `u32::MAX` never runs out.
    times: u32,
}

#[derive(Default)]
pub struct Faults(Vec<Injected>);

impl Faults {
    pub fn inject(&mut self, route: Route, fault: Fault, times: u32) {
        if times > 0 && self.0.len() < MAX_INJECTED {
            self.0.push(Injected {
                route,
                fault,
                times,
            });
        }
    }

    /// The oldest fault that matches.
    pub fn next(&mut self, route: Route) -> Option<Fault> {
        let matches = |injected: &&mut Injected| [route, Route::Any].contains(&injected.route);
        let injected = self.0.iter_mut().find(matches)?;
        let fault = injected.fault.clone();
        if injected.times != u32::MAX {
            injected.times -= 1;
        }
        self.0.retain(|injected| injected.times > 0);
        Some(fault)
    }
}

/// Applies an odd-reply fault. A reply without a list counts as its own only item.
pub fn distort(fault: &Fault, reply: &mut Reply) {
    let Payload::Json(body) = &mut reply.payload else {
        return;
    };
    let list = ITEM_LISTS
        .into_iter()
        .find(|path| body.pointer(path).is_some_and(Value::is_array));
    match (
        fault,
        list.and_then(|path| body.pointer_mut(path)?.as_array_mut()),
    ) {
        (Fault::ShortReply, Some(items)) if !items.is_empty() => drop(items.remove(0)),
        (Fault::ShortReply, None) => *body = json!({}),
        (Fault::ReversedReply, Some(items)) => items.reverse(),
        (Fault::GarbledItem(index), Some(items)) => {
            if let Some(item) = items.get_mut(*index) {
                *item = json!("garbled");
            }
        }
        (Fault::GarbledItem(0), None) => *body = json!("garbled"),
        _ => {}
    }
}
