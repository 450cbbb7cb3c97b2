//! The log lines for what the engine has to tell the operator.

use crate::engine::Notice;
use crate::order::record::AuditEntry;

pub fn log(notice: Notice) {
    match notice {
        Notice::Audit(entry) => log_audit(&entry),
        Notice::Abandoned(orders) => tracing::warn!(
            orders,
            "looking for orders that were in flight when a process stopped"
        ),
        Notice::Stranded(account, orders) => tracing::error!(
            %account,
            orders,
            "no venue here can follow these orders; restore it, or set `account` on its successor"
        ),
        Notice::Hidden(account, order) => tracing::error!(
            %account,
            %order,
            "this order was placed with other API credentials, and cannot be followed until they are back"
        ),
        Notice::CutOff(account, problem) => {
            tracing::error!(%account, %problem, "the venue is cut off");
        }
        Notice::AnswersAgain(account) => tracing::info!(%account, "the venue answers again"),
        Notice::CancelFailed(account, orders, problem) => {
            tracing::warn!(%account, orders, %problem, "a cancel failed and will be tried again");
        }
        Notice::TurnedUp(account, order) => tracing::error!(
            %account,
            %order,
            "an order that was presumed not placed has turned up; its fills count, and its rest is cancelled"
        ),
        Notice::Differs(difference) => tracing::warn!(
            venue = %difference.venue,
            market = difference.market,
            kind = ?difference.kind,
            ours = %difference.ours,
            theirs = %difference.theirs,
            "the venue differs from ordermux; see `ordermux reconcile`"
        ),
        Notice::JournalFailed(error) => tracing::error!(error, "the journal cannot be written"),
        Notice::JournalMended => tracing::info!("the journal can be written again"),
    }
}

pub fn log_audit(entry: &AuditEntry) {
    tracing::info!(by = entry.by, action = entry.action, detail = ?entry.detail, "audit");
}
