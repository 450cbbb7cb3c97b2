//! Recent cancels and `not_sent` answers. An order that arrived before one of them, and reaches the
//! engine only after it, is stopped all the same.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use ordermux_core::clock::Monotonic;

use super::io::RequestId;
use crate::order::{ClientName, ClientOrderId, Filter};

/// Longer than any request may take to reach the engine.
const KEPT_FOR: Duration = Duration::from_secs(75);
const MAX_IDS: usize = 200_000;
const MAX_FILTERS: usize = 10_000;

type Id = (ClientName, ClientOrderId);

#[derive(Default)]
pub struct Stops {
    ids: BTreeMap<Id, Monotonic>,
    ids_by_age: VecDeque<(Monotonic, Id)>,
    /// The ids that each request will answer as `not_sent`, and how many requests will for each id.
    unsent_by_request: BTreeMap<RequestId, Vec<Id>>,
    unsent: BTreeMap<Id, usize>,
    filters: VecDeque<(Monotonic, Filter)>,
    /// Stands in for stops that are not known one by one: all of a client's orders, or with `None`
    /// everybody's, are stopped if they arrived by then.
    cutoffs: BTreeMap<Option<ClientName>, Monotonic>,
}

impl Stops {
    pub fn cut_off(&mut self, client: Option<ClientName>, at: Monotonic) {
        let cutoff = self.cutoffs.entry(client).or_insert(at);
        *cutoff = at.max(*cutoff);
    }

    pub fn add_id(&mut self, id: Id, now: Monotonic) {
        self.ids.insert(id.clone(), now);
        self.ids_by_age.push_back((now, id));
        if self.ids_by_age.len() > MAX_IDS
            && let Some((at, client)) = self.forget_oldest_id()
        {
            self.cut_off(Some(client), at);
        }
    }

    /// Stops every copy of the order until the request is answered, to keep its `not_sent` true.
    pub fn add_unsent(&mut self, request: RequestId, id: Id) {
        *self.unsent.entry(id.clone()).or_default() += 1;
        self.unsent_by_request.entry(request).or_default().push(id);
    }

    pub fn has_unsent(&self, request: RequestId) -> bool {
        self.unsent_by_request.contains_key(&request)
    }

    /// From here on, only the copies that have already arrived are stopped.
    pub fn note_answered(&mut self, request: RequestId, now: Monotonic) {
        for id in self.unsent_by_request.remove(&request).unwrap_or_default() {
            let count = self.unsent.remove(&id).unwrap_or_default();
            if count > 1 {
                self.unsent.insert(id.clone(), count - 1);
            }
            self.add_id(id, now);
        }
    }

    pub fn add_filter(&mut self, filter: Filter, now: Monotonic) {
        self.filters.push_back((now, filter));
        if self.filters.len() > MAX_FILTERS
            && let Some((at, oldest)) = self.filters.pop_front()
        {
            self.cut_off(oldest.client, at);
        }
    }

    fn forget_oldest_id(&mut self) -> Option<(Monotonic, ClientName)> {
        let (at, id) = self.ids_by_age.pop_front()?;
        if self.ids.get(&id) == Some(&at) {
            self.ids.remove(&id);
        }
        Some((at, id.0))
    }

    /// Whether the order is stopped, wherever it is going.
    pub fn stops_order(
        &self,
        client: &ClientName,
        id: Option<&ClientOrderId>,
        arrived_at: Monotonic,
    ) -> bool {
        let id = id.map(|id| (client.clone(), id.clone()));
        if id.as_ref().is_some_and(|id| self.unsent.contains_key(id)) {
            return true;
        }
        let by_id = id.and_then(|id| self.ids.get(&id));
        let for_client = self.cutoffs.get(&Some(client.clone()));
        let for_all = self.cutoffs.get(&None);
        let latest = by_id.max(for_client).max(for_all);
        latest.is_some_and(|at| *at >= arrived_at)
    }

    pub fn filters_since(&self, arrived_at: Monotonic) -> impl Iterator<Item = &Filter> {
        let newest_first = self.filters.iter().rev();
        let later = newest_first.take_while(move |(at, _)| *at >= arrived_at);
        later.map(|(_, filter)| filter)
    }

    pub fn forget_old(&mut self, now: Monotonic) {
        let oldest_kept = now - KEPT_FOR;
        let is_old = |at: &Monotonic| *at < oldest_kept;
        while self.ids_by_age.front().is_some_and(|(at, _)| is_old(at)) {
            self.forget_oldest_id();
        }
        while self.filters.front().is_some_and(|(at, _)| is_old(at)) {
            self.filters.pop_front();
        }
    }
}
