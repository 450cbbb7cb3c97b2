//! XT's pages, which run from an id in either direction, cut from a list that runs newest first.

use std::collections::VecDeque;

use ordermux_core::door::Request;
use serde_json::{Value, json};

use super::envelope::{Answer, Refusal, ok};

const DEFAULT_LIMIT: usize = 20;
const MAX_LIMIT: usize = 100;

pub struct Pager<'a> {
    limit: usize,
    from_id: Option<&'a str>,
    wants_newer: bool,
    has_met_from_id: bool,
    has_more: bool,
    rows: VecDeque<Value>,
}

impl<'a> Pager<'a> {
    pub fn new(request: &'a Request) -> Result<Self, Refusal> {
        let limit = request.param("limit").map_or(Ok(DEFAULT_LIMIT), str::parse);
        let Ok(limit @ 1..=MAX_LIMIT) = limit else {
            return Err(Refusal::invalid(format!("limit must be 1 to {MAX_LIMIT}")));
        };
        let from_id = request.param("fromId");
        Ok(Self {
            limit,
            from_id,
            wants_newer: from_id.is_some() && request.param("direction") == Some("PREV"),
            has_met_from_id: false,
            has_more: false,
            rows: VecDeque::new(),
        })
    }

    /// The id after which the page begins, if it runs to older rows.
    pub fn older_than(&self) -> Option<&str> {
        self.from_id.filter(|_| !self.wants_newer)
    }

    pub fn is_done(&self) -> bool {
        if self.wants_newer {
            self.has_met_from_id
        } else {
            self.has_more
        }
    }

    /// Takes the list's next item. Its row is `None` if the filters leave it out.
    pub fn offer(&mut self, id: &str, row: Option<Value>) {
        if self.is_done() {
            return;
        }
        if self.from_id == Some(id) {
            self.has_met_from_id = true;
            return;
        }
        if self.older_than().is_some() && !self.has_met_from_id {
            return;
        }
        self.rows.extend(row);
        if self.rows.len() <= self.limit {
            return;
        }
        self.has_more = true;
        if self.wants_newer {
            self.rows.pop_front();
        } else {
            self.rows.pop_back();
        }
    }

    pub fn finish(self) -> Answer {
        if self.from_id.is_some() && !self.has_met_from_id {
            return Err(Refusal::invalid("fromId is not in this list"));
        }
        let (has_prev, has_next) = if self.wants_newer {
            (self.has_more, true)
        } else {
            (self.from_id.is_some(), self.has_more)
        };
        ok(&json!({"hasPrev": has_prev, "hasNext": has_next, "items": self.rows}))
    }
}
