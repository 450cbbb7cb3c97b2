//! Compares what callers were told, and what ordermux knows, with the sandbox's own records.

use super::*;

impl Run {
    /// What is wrong, given every order that ordermux knows.
    pub fn judge(&self, known: &[Value]) -> Vec<String> {
        let mut faults = Vec::new();
        let by_id: HashMap<_, _> = known
            .iter()
            .map(|order| (order.text(&["client_order_id"]), order))
            .collect();
        for (id, told) in self.told.borrow().iter() {
            let kept = match (told.text(&["outcome"]), by_id.get(id.as_str())) {
                ("not_sent", now) => now.is_none(),
                (_, None) => false,
                ("accepted", Some(now)) => now["venue_order_id"] == told["venue_order_id"],
                ("rejected", Some(now)) => now["outcome"] == "rejected",
                _ => true,
            };
            faults.extend((!kept).then(|| {
                format!(
                    "a caller was told {told}, and now it is {:?}",
                    by_id.get(id.as_str())
                )
            }));
        }
        for venue in Venue::ALL {
            let terms = |order: &Value| (order.decimal(&["price"]), order.decimal(&["size"]));
            let (mut owners, mut cover) = (HashMap::new(), HashMap::<_, [i32; 2]>::new());
            for order in known.iter().filter(|order| order["venue"] == venue.name()) {
                if let Some(id) = order["venue_order_id"].as_str() {
                    faults.extend(
                        owners
                            .insert(id, order)
                            .map(|_| format!("two orders have the id {id}")),
                    );
                }
                let counts = cover.entry(terms(order)).or_default();
                counts[0] += i32::from(order["status"] == "unknown");
                counts[1] += i32::from(order["status"] == "not_placed");
            }
            for held in self.stage.sandbox.orders(venue) {
                let Some(order) = owners.remove(held.id.as_str()) else {
                    // `not_placed` means not live and nothing filled. A leader can cancel an
                    // order and die before its id is recorded, and then no search finds it.
                    let counts = cover.entry((held.price, held.size)).or_default();
                    let spare = &mut counts
                        [usize::from(!held.open && held.filled.is_zero() && counts[1] > 0)];
                    *spare -= 1;
                    faults.extend(
                        (*spare < 0)
                            .then(|| format!("placed twice, or live and not known: {held:?}")),
                    );
                    continue;
                };
                let is_live = ["open", "pending"].contains(&order.text(&["status"]));
                if terms(order) != (held.price, held.size)
                    || is_live != held.open
                    || order.decimal(&["filled_size"]) != Some(held.filled)
                {
                    faults.push(format!("{order} differs from {held:?}"));
                }
            }
            faults.extend(
                owners
                    .values()
                    .map(|order| format!("the venue never had {order}")),
            );
        }
        faults
    }

    /// Where fills do not add up to their orders, or the clients' positions to the venue's.
    pub async fn judge_holdings(&self, admin: &Api, known: &[Value]) -> Vec<String> {
        let mut faults = Vec::new();
        let export = admin.get("/v1/fills?format=csv").await.text;
        let mut filled: HashMap<String, Decimal> = HashMap::new();
        for row in csv::Reader::from_reader(export.as_bytes()).deserialize() {
            let row: HashMap<String, String> = row.unwrap();
            *filled.entry(row["order_id"].clone()).or_default() += dec(&row["size"]);
        }
        // Every order is a buy that rests, and so pays no fee.
        let mut bought: HashMap<_, Decimal> = HashMap::new();
        for order in known {
            let size = filled.remove(order.text(&["order_id"])).unwrap_or_default();
            if size != order.decimal(&["filled_size"]).unwrap_or_default() {
                faults.push(format!("fills of {size} belong to {order}"));
            }
            let owner = (order.text(&["client"]), order.text(&["venue"]));
            *bought.entry(owner).or_default() += size;
        }
        faults.extend(filled.keys().map(|id| format!("fills of no order: {id}")));

        let answer = admin.get("/v1/positions").await.ok();
        let mut held: HashMap<_, Decimal> = HashMap::new();
        for position in answer.list(&["positions"]).unwrap() {
            let size = position.decimal(&["size"]).unwrap();
            let venue = position.text(&["venue"]);
            if bought.get(&(position.text(&["client"]), venue)) != Some(&size) {
                faults.push(format!("{position} is not the sum of its fills"));
            }
            *held.entry(venue).or_default() += size;
        }
        for venue in Venue::ALL {
            let ours = held.remove(venue.name()).unwrap_or_default();
            let theirs = self.stage.sandbox.position(venue, market(venue));
            if ours != theirs {
                faults.push(format!("{venue:?} holds {theirs}, and its clients {ours}"));
            }
        }
        faults
    }
}
