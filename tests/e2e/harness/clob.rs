//! What the tests of Polymarket, Kuest and Forkast share.

pub use ordermux_sandbox::{OrderError, Quirk};

use super::*;

pub const CLOBS: [Venue; 3] = [Venue::Polymarket, Venue::Kuest, Venue::Forkast];
/// The two that know a lost order only by its fingerprint.
pub const KUEST_AND_FORKAST: [Venue; 2] = [Venue::Kuest, Venue::Forkast];

/// Runs the scenario for these venues side by side.
pub async fn on<const N: usize>(venues: [Venue; N], scenario: impl AsyncFn(Venue)) {
    futures_util::future::join_all(venues.map(|venue| scenario(venue))).await;
}

/// A resting buy with these fields, whose id is unique to the venue.
pub fn order(venue: Venue, id: &str, fields: Value) -> Value {
    with(resting(venue, &format!("{venue:?} {id}")), fields)
}

pub fn venue_id(result: &Value) -> &str {
    result.text(&["venue_order_id"])
}

impl Rig {
    /// Places a buy of 20 at 0.30, and waits until it is open.
    pub async fn rest(&self, venue: Venue, id: &str) -> Value {
        let placed = self.desk().placed(order(venue, id, json!({}))).await;
        self.desk().sees(&placed, json!({"status": "open"})).await
    }

    pub async fn place_into(&self, venue: Venue, fault: Fault, order: Value) -> Value {
        self.sandbox.inject(venue, Route::Place, fault, 1);
        self.desk().place(order).await
    }

    /// Places an order whose outcome the fault leaves unknown.
    pub async fn lose(&self, venue: Venue, fault: Fault, order: Value) -> Value {
        let result = self.place_into(venue, fault, order).await;
        assert_eq!(verdict(&result), "unknown no_answer", "{result}");
        result
    }

    pub async fn replace(&self, old: &Value, new: Value) -> Value {
        let pair = json!({"cancel": {"order_id": old["order_id"]}, "place": new});
        let body = json!({"orders": [pair]});
        let reply = self.desk().post("/v1/orders/replace", body).await;
        reply.results().remove(0)
    }

    pub async fn status_of(&self, result: &Value) -> String {
        self.desk().order(result).await.text(&["status"]).to_owned()
    }

    /// The venue's entry in `/v1/venues`.
    pub async fn venue(&self, venue: Venue) -> Value {
        let all = self.admin().get("/v1/venues").await.ok();
        let mut all = all.list(&["venues"]).unwrap().iter();
        all.find(|own| own["name"] == venue.name()).unwrap().clone()
    }
}
