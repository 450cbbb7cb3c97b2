//! Which adapter reads or cancels an order. Usually it is the one that follows the account, but
//! two venues may share an account and each see only the orders of its own credentials.

use std::sync::Arc;

use futures_util::future::join_all;
use ordermux_core::{Placed, Problem};

use crate::runtime::venue_client::VenueClient;

/// A job whose venue has no client fails like any other.
pub type Client = Result<Arc<VenueClient>, Problem>;

pub struct Reach {
    pub follower: Client,
    /// Of every configured venue on the account.
    pub configured: Vec<Arc<VenueClient>>,
}

/// The orders for one adapter, and where each stands in the job.
struct Share {
    client: Client,
    positions: Vec<usize>,
    orders: Vec<Placed>,
}

impl Reach {
    /// One answer for each order, in order. It is `None` if its adapter gave too few or too many.
    pub async fn ask<T, F: Future<Output = Vec<T>>>(
        self,
        orders: Vec<Placed>,
        work: impl Fn(Client, Vec<Placed>) -> F,
    ) -> Vec<Option<T>> {
        let mut answers: Vec<Option<T>> = orders.iter().map(|_| None).collect();
        let mut all_positions = Vec::new();
        let mut requests = Vec::new();
        for share in self.share_out(orders) {
            all_positions.push(share.positions);
            requests.push(work(share.client, share.orders));
        }
        for (positions, given) in all_positions.into_iter().zip(join_all(requests).await) {
            // With one missing, any of the others might be for the wrong order.
            if given.len() != positions.len() {
                continue;
            }
            for (position, answer) in positions.into_iter().zip(given) {
                if let Some(place) = answers.get_mut(position) {
                    *place = Some(answer);
                }
            }
        }
        answers
    }

    fn share_out(self, orders: Vec<Placed>) -> Vec<Share> {
        let others = self.configured.into_iter().map(Ok);
        let mut shares = Vec::new();
        for client in [self.follower].into_iter().chain(others) {
            shares.push(Share {
                client,
                positions: Vec::new(),
                orders: Vec::new(),
            });
        }
        for (position, order) in orders.into_iter().enumerate() {
            let can_see = |share: &Share| {
                let client = share.client.as_ref();
                client.is_ok_and(|client| !client.adapter.may_be_hidden(&order))
            };
            let first = shares.iter().position(can_see).unwrap_or(0);
            if let Some(share) = shares.get_mut(first) {
                share.positions.push(position);
                share.orders.push(order);
            }
        }
        shares.retain(|share| !share.orders.is_empty());
        shares
    }
}
