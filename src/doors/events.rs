//! A bot's events. Each stream reads the journal at its reader's pace, as the API's do.

use std::sync::Arc;
use std::time::Duration;

use moka::sync::Cache;
use ordermux_core::door::{BotFill, Event};
use ordermux_core::outcome::Settlement;
use ordermux_core::{Code, Decimal, Problem, Trade};
use tokio::sync::{Semaphore, mpsc};
use tokio::time::sleep;

use super::overdue::Owner;
use super::visit::{Visit, unavailable, unreadable};
use super::{reading, view};
use crate::config::Client;
use crate::journal::EventSubject;

const MAX_STREAMS: usize = 256;
const MAX_UNREAD: usize = 64;
const MAX_PENDING_FILLS: u64 = 10_000;
/// Lets a burst of changes share one read.
const PAUSE_BETWEEN_READS: Duration = Duration::from_millis(5);
/// How soon a quiet stream notices that its client is gone.
const CHECK_CLIENT_EVERY: Duration = Duration::from_secs(1);

static STREAMS: Semaphore = Semaphore::const_new(MAX_STREAMS);

pub async fn subscribe(
    visit: &Visit,
    client: &Arc<Client>,
) -> Result<mpsc::Receiver<Event>, Problem> {
    let Ok(permit) = STREAMS.try_acquire() else {
        return Err(Problem::new(Code::RateLimited, "too many streams are open"));
    };
    let start = visit.runtime.journal().event_start(None).await;
    let start = start.map_err(unreadable)?;
    let (sender, receiver) = mpsc::channel(MAX_UNREAD);
    let mut reader = Reader {
        visit: visit.clone(),
        client: client.clone(),
        after: start.ok_or_else(|| unavailable("the journal has no events"))?,
        pending: Cache::new(MAX_PENDING_FILLS),
        sender,
    };
    let stopping = visit.runtime.stopping().clone();
    tokio::spawn(async move {
        let _permit = permit;
        stopping.run_until_cancelled(reader.run()).await;
    });
    Ok(receiver)
}

struct Reader {
    visit: Visit,
    client: Arc<Client>,
    /// The last event that has been read, whoever's it was.
    after: i64,
    /// The size of each fill that may still fail.
    pending: Cache<String, Decimal>,
    sender: mpsc::Sender<Event>,
}

impl Reader {
    /// Ends with `None` as soon as an event would be missed.
    async fn run(&mut self) -> Option<()> {
        let own = Owner(self.client.name.clone(), self.visit.venue.name.clone());
        let mut changes = self.visit.runtime.changes();
        let mut never_left = self.visit.overdue.announcements();
        while self.is_still_authorized() {
            changes.mark_unchanged();
            let before = self.after;
            self.read().await?;
            if self.after != before {
                changes.mark_changed();
            }
            tokio::select! {
                changed = changes.changed() => changed.ok()?,
                announced = never_left.recv() => {
                    let (owner, order) = announced.ok()?;
                    if owner == own {
                        self.sender.send(Event::Order(Box::new(order))).await.ok()?;
                    }
                    continue;
                }
                () = self.sender.closed() => return None,
                () = sleep(CHECK_CLIENT_EVERY) => {}
            }
            sleep(PAUSE_BETWEEN_READS).await;
        }
        None
    }

    /// A reload may have removed the client, or changed its keys or its venues.
    fn is_still_authorized(&self) -> bool {
        let config = self.visit.runtime.config();
        let Some(current) = config.clients.get(&self.client.name) else {
            return false;
        };
        let keys = Option::zip(current.door.as_ref(), self.client.door.as_ref());
        keys.is_some_and(|(now, then)| now.has_credentials_of(then))
            && current.may_use(&self.visit.venue.name)
    }

    async fn read(&mut self) -> Option<()> {
        let name = self.client.name.clone();
        let journal = self.visit.runtime.journal();
        let events = journal.events(self.after, Some(name.clone()), true).await;
        let events = events.ok()?;
        let own = reading::own_orders(&self.visit, &name);
        for event in events.items {
            let event = match event.subject {
                EventSubject::Order(order, snapshot) if own.matches(&order) => {
                    Event::Order(Box::new(view::of_snapshot(&order, &snapshot)))
                }
                EventSubject::Order(..) => continue,
                EventSubject::Fill(fill) => {
                    let order = reading::own_order(&self.visit, &name, fill.order_id).await;
                    let Some(order) = order.ok()? else {
                        continue;
                    };
                    let trade = self.with_size(view::of_fill(&fill));
                    Event::Fill(Box::new(BotFill { trade, order }))
                }
            };
            self.sender.send(event).await.ok()?;
        }
        self.after = events.through;
        Some(())
    }

    /// The event of a fill that failed has size zero, and a bot needs the size to take it back.
    fn with_size(&self, mut trade: Trade) -> Trade {
        match trade.settlement {
            Settlement::Pending => self.pending.insert(trade.id.clone(), trade.size),
            Settlement::Failed => trade.size = self.pending.get(&trade.id).unwrap_or(trade.size),
            Settlement::Confirmed => self.pending.invalidate(&trade.id),
        }
        trade
    }
}
