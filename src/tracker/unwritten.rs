//! Carrying out cancels for orders that the watchlists cannot know of, since the journal refuses writes.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use tokio::time::sleep;

use super::inquire;
use crate::app::App;
use crate::journal::orders;
use crate::order::Stage;

pub async fn keep_cancelling(app: Arc<App>) {
    loop {
        sleep(Duration::from_secs(1)).await;
        let in_hand = app.journal.unwritten(|_| true);
        if in_hand.is_empty() {
            continue;
        }
        // The wish may have been written where the outcome was not.
        let ids: Vec<_> = in_hand.iter().map(|order| order.id).collect();
        let stored = app
            .journal
            .read(move |db| orders::by_ids(db, ids.iter().copied()))
            .await;
        let mut orders = stored.map_or(in_hand, |stored| app.journal.with_unwritten(stored));
        orders.retain(|order| order.state.cancel_requested && order.stage() == Stage::Working);
        orders.sort_by(|a, b| a.intent.account.cmp(&b.intent.account));
        let each = orders
            .chunk_by(|a, b| a.intent.account == b.intent.account)
            .map(async |orders| {
                let link = app.tracker.link(&orders.first()?.intent.account)?;
                Some(inquire::cancel(&app, &link, orders.to_vec()).await)
            });
        join_all(each).await;
    }
}
