//! The adapters' way to the engine's rate budgets.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use arc_swap::ArcSwapOption;
use async_trait::async_trait;
use ordermux_core::budget::Permit;
use ordermux_core::{Code, Cost, Gate, Lane, Problem};

use super::term::Term;
use crate::engine::{Ask, Input};

/// Adapters are made before the first engine and outlive each, so this leads to the current one.
#[derive(Default)]
pub struct EngineGate {
    term: ArcSwapOption<Term>,
    slot: AtomicU64,
}

impl EngineGate {
    pub fn set_term(&self, term: Arc<Term>) {
        self.term.store(Some(term));
    }

    pub fn set_slot(&self, slot: u64) {
        self.slot.store(slot, Ordering::Relaxed);
    }
}

#[async_trait]
impl Gate for EngineGate {
    async fn admit(
        &self,
        account: &str,
        lane: Lane,
        cost: &Cost,
        weights: &[u32],
    ) -> Result<Permit, Problem> {
        while let Some(term) = self.term.load_full()
            && !term.ended.is_cancelled()
        {
            let ask = Ask {
                account: account.into(),
                lane,
                cost: cost.clone(),
                weights: weights.to_vec(),
            };
            // The engine bounds the wait. If its term ends first, the next one is asked.
            let Ok(grant) = term.ask(ask).await else {
                continue;
            };
            let grant = grant?;
            return Ok(Permit {
                granted: grant.granted,
                on_answer: Some(Box::new(move || term.feed(Input::Spent(grant.hold)))),
            });
        }
        let message = "ordermux is starting or stopping";
        Err(Problem::new(Code::VenueUnavailable, message))
    }

    fn pause(&self, account: &str, lane: Lane, duration: Duration) {
        tracing::warn!(account, ?lane, ?duration, "the venue asked for quiet");
        if let Some(term) = self.term.load_full() {
            term.feed(Input::Pause(account.into(), lane, duration));
        }
    }

    fn slot(&self) -> u64 {
        self.slot.load(Ordering::Relaxed)
    }
}
