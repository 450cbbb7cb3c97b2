//! What an order asks of the journal on its way. Each goes by the inbox where it can, and else by the tables.

use std::sync::Arc;

use futures_util::future::BoxFuture;
use ordermux_core::clock::now_ms;

use super::inbox::Declined;
use super::intake::{Admission, Intake};
use super::usage::{Scope, Usage};
use super::writer::Reach;
use super::{Journal, Result, Survives, Update, backlog, orders};
use crate::order::{DAY_MS, Order};

/// Whose use of their limits is wanted.
pub struct Limited {
    pub client: Option<String>,
    pub venues: Vec<String>,
}

impl Limited {
    fn scopes(&self) -> Vec<Scope<'_>> {
        self.venues
            .iter()
            .map(|venue| Scope::Venue(venue))
            .chain(self.client.as_deref().map(Scope::Client))
            .collect()
    }
}

impl Journal {
    /// The orders that the client's ids name, and the use of the limits today.
    pub async fn recall(
        &self,
        client: &str,
        ids: Vec<String>,
        limited: Limited,
    ) -> Result<(Vec<Arc<Order>>, Usage)> {
        let inbox = self.shared.inbox.as_ref();
        if let Some(usage) =
            inbox.and_then(|inbox| inbox.usage_if_free(client, &ids, &limited.scopes()))
        {
            return Ok((Vec::new(), usage));
        }
        let client = client.to_owned();
        self.glance(ids.len(), move |db| {
            let mut usage = Usage::default();
            usage.load_scopes(db, &limited.scopes(), now_ms() / DAY_MS)?;
            Ok((orders::by_client_ids(db, &client, &ids)?, usage))
        })
        .await
    }

    /// Starts at once to make the intents durable. After an error they may have been written all the same.
    pub fn admit(&self, intake: Intake) -> BoxFuture<'_, Result<Vec<Admission>>> {
        let by_the_tables = |intake: Intake| {
            self.queue((Reach::Orders, Survives::PowerLoss), move |tx| {
                tx.admit(&intake)
            })
        };
        let (inbox, count) = (self.shared.inbox.as_ref(), intake.orders.len());
        let synced = move |reply| async move {
            self.shared
                .wait(reply)
                .await
                .map(|()| (0..count).map(|_| Admission::Admitted).collect())
        };
        match inbox.map(|inbox| (inbox, inbox.admit(&intake))) {
            Some((_, Ok(reply))) => Box::pin(synced(reply)),
            Some((inbox, Err(Declined::Closed))) => Box::pin(async move {
                match inbox.when_open(|| inbox.admit(&intake)).await {
                    Some(reply) => synced(reply).await,
                    None => by_the_tables(intake).await,
                }
            }),
            _ => Box::pin(by_the_tables(intake)),
        }
    }

    /// Saves rate meters as `latest` gives them, ahead of any intent that follows. With `at_once` they
    /// do not wait for one, and outlive this process once the result has come.
    pub fn keep_meters(
        &self,
        at_once: bool,
        latest: impl Fn() -> Result<Vec<(String, String)>> + Send + 'static,
    ) -> BoxFuture<'_, Result<()>> {
        match self
            .shared
            .inbox
            .as_ref()
            .and_then(|inbox| inbox.keep_meters(latest().ok()?, at_once).ok())
        {
            Some(None) if !at_once => Box::pin(async { Ok(()) }),
            Some(written) => Box::pin(self.shared.wait(written)),
            None => Box::pin(self.queue((Reach::Fold, Survives::OurCrash), move |tx| {
                tx.save_meters(
                    latest()?
                        .iter()
                        .map(|(name, meter)| (name.as_str(), meter.as_str())),
                )
            })),
        }
    }

    /// Applies the changes and returns each order as it then stands. If they cannot be written
    /// now, they are kept and written when they can.
    pub async fn record(&self, updates: Vec<Update>) -> Vec<Arc<Order>> {
        if updates.is_empty() {
            return Vec::new();
        }
        if let Some(inbox) = &self.shared.inbox {
            match inbox
                .when_open(|| inbox.answer(&updates, self.shared.changes.receiver_count() > 0))
                .await
            {
                Some((orders, written)) => {
                    // If the file fails, the answers still reach the tables with the next fold.
                    let _ = self.shared.wait(written).await;
                    return orders;
                }
                None => inbox.forget(&updates),
            }
        }
        let updates: Arc<[Update]> = updates.into();
        let unwritten = |_| {
            updates
                .iter()
                .map(|(order, change)| backlog::in_memory(order, change))
                .collect()
        };
        self.write_or_keep(updates.clone())
            .await
            .unwrap_or_else(unwritten)
    }
}
