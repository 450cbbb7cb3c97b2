//! Which fault, if any, meets the next request, and what the odd-reply faults do to a reply.

use serde_json::{Value, json};

use crate::wire::{Payload, Reply};
use crate::{Chaos, Fault, Route};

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

#[derive(Default)]
pub struct Faults {
    injected: Vec<(Route, Fault, u32)>,
    /// Its seed doubles as the generator's state.
    pub chaos: Option<Chaos>,
}

impl Faults {
    pub fn inject(&mut self, route: Route, fault: Fault, times: u32) {
        if times > 0 && self.injected.len() < MAX_INJECTED {
            self.injected.push((route, fault, times));
        }
    }

    /// The oldest injected fault that matches, or else a throw of the dice.
    pub fn next(&mut self, route: Route) -> Option<Fault> {
        let Some((_, fault, times)) = self
            .injected
            .iter_mut()
            .find(|(on, ..)| *on == route || *on == Route::Any)
        else {
            return self.random(route);
        };
        let fault = fault.clone();
        if *times != u32::MAX {
            *times -= 1;
        }
        self.injected.retain(|(.., times)| *times > 0);
        Some(fault)
    }

    fn random(&mut self, route: Route) -> Option<Fault> {
        let chaos = self
            .chaos
            .as_mut()
            .filter(|_| matches!(route, Route::Place | Route::Cancel | Route::Lookup))?;
        if split_mix(&mut chaos.seed) % 1000 >= u64::from(chaos.per_mille) {
            return None;
        }
        let status = [500, 502, 503, 504]
            .into_iter()
            .nth((split_mix(&mut chaos.seed) % 4) as usize)?;
        let body = "upstream error".to_owned();
        Some(match split_mix(&mut chaos.seed) % 6 {
            0 => Fault::DropBefore,
            1 => Fault::DropAfter,
            2 => Fault::StallBefore(chaos.stall),
            3 => Fault::StallAfter(chaos.stall),
            4 => Fault::Reply {
                status,
                body,
                retry_after: None,
            },
            _ => Fault::ReplyAfter { status, body },
        })
    }
}

/// SplitMix64: a seed gives the same faults whatever the dependencies' versions.
fn split_mix(state: &mut u64) -> u64 {
    *state = state.wrapping_add(0x9e37_79b9_7f4a_7c15);
    let mixed = (*state ^ (*state >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    mixed ^ (mixed >> 31)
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
