//! The journal's way to the engine. It runs on the journal's threads.

use std::sync::{Arc, OnceLock, Weak};

use super::Term;
use crate::engine::{Input, Role};
use crate::journal::{Appended, Listener};

/// Passes the writer's results to its term, which is made after the writer.
#[derive(Default)]
pub struct TermListener(OnceLock<Weak<Term>>);

impl TermListener {
    pub fn connect(&self, term: &Arc<Term>) {
        self.0.get_or_init(|| Arc::downgrade(term));
    }

    fn term(&self) -> Option<Arc<Term>> {
        self.0.get()?.upgrade()
    }
}

impl Listener for TermListener {
    fn appended(&self, result: Appended) {
        let Some(term) = self.term() else {
            return;
        };
        let result = match result {
            Appended::Written => Ok(()),
            Appended::Failed(error) => Err(error.to_string()),
            Appended::Fenced => {
                if term.role == Role::Alone {
                    tracing::error!("another process has taken the journal; stop this one");
                }
                return term.depose();
            }
        };
        term.feed_unless(&term.deposed, Input::Appended(result));
    }

    fn folded(&self, through: i64) {
        if let Some(term) = self.term() {
            term.feed_unless(&term.deposed, Input::Folded(through));
            term.services.changes.send_replace(());
        }
    }
}
