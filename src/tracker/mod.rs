//! Following every order that is not finished: finding the lost, polling, streaming, and carrying
//! out remembered cancels. One replica at a time follows each account.

mod follow;
pub mod inquire;
mod schedule;
mod unwritten;
mod upkeep;
mod watchlist;

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::{Mutex, RwLock};
use tokio::sync::{Notify, watch};
use tokio::task::AbortHandle;
use ulid::Ulid;
pub use upkeep::{cancel_matching, start};
use watchlist::Watchlist;

use crate::app::App;
use crate::config::Config;
use crate::link::Link;
use crate::order::Order;

/// Longer than an order can be on its way when its venue is removed.
const RETIREMENT: Duration = Duration::from_secs(180);

#[derive(Clone)]
struct Post {
    link: Arc<Link>,
    /// Whether this replica is the one to follow the account.
    leased: bool,
}

pub struct Account {
    post: watch::Sender<Post>,
    watchlist: Watchlist,
    /// Has the watchlist read from the journal again.
    reload: Notify,
}

struct Enrolled {
    account: Arc<Account>,
    task: AbortHandle,
    /// When it was last in the configuration or had work.
    needed_at: Instant,
}

#[derive(Default)]
pub struct Tracker {
    /// An account outlives its venue's removal from the configuration, until its orders are done.
    accounts: RwLock<HashMap<String, Enrolled>>,
    /// Orders for which a cancel is on its way from this process.
    cancelling: Mutex<HashSet<Ulid>>,
}

impl Tracker {
    fn account(&self, id: &str) -> Option<Arc<Account>> {
        self.accounts
            .read()
            .get(id)
            .map(|enrolled| enrolled.account.clone())
    }

    pub fn link(&self, account: &str) -> Option<Arc<Link>> {
        self.account(account)
            .map(|account| account.post.borrow().link.clone())
    }

    /// `None` if another replica follows the account.
    pub fn is_streaming(&self, account: &str) -> Option<bool> {
        self.account(account)
            .filter(|account| account.post.borrow().leased)
            .map(|account| account.watchlist.is_streaming())
    }

    fn leased(&self) -> Vec<String> {
        self.accounts
            .read()
            .iter()
            .filter(|(_, enrolled)| enrolled.account.post.borrow().leased)
            .map(|(id, _)| id.clone())
            .collect()
    }

    fn hear(&self, orders: &[Arc<Order>]) {
        for run in orders.chunk_by(|a, b| a.intent.account == b.intent.account) {
            run.first()
                .and_then(|order| self.account(&order.intent.account))
                .into_iter()
                .for_each(|account| account.watchlist.update(run));
        }
    }

    /// Lets go of removed accounts that have nothing left to follow, and returns the others.
    fn roll_call(&self, config: &Config) -> Vec<String> {
        let mut accounts = self.accounts.write();
        accounts.retain(|id, enrolled| {
            let is_configured = config
                .venues
                .values()
                .any(|venue| venue.link.account() == id);
            if is_configured
                || !enrolled.account.post.borrow().leased
                || !enrolled.account.watchlist.is_empty()
            {
                enrolled.needed_at = Instant::now();
            }
            let needed = enrolled.needed_at.elapsed() < RETIREMENT;
            if !needed {
                enrolled.task.abort();
            }
            needed
        });
        accounts.keys().cloned().collect()
    }

    fn assign(&self, leases: &[String]) {
        for (id, enrolled) in self.accounts.read().iter() {
            let leased = leases.contains(id);
            enrolled
                .account
                .post
                .send_if_modified(|post| std::mem::replace(&mut post.leased, leased) != leased);
        }
    }
}

/// Makes sure that each configured account is followed, through its current adapter.
pub fn enrol(app: &Arc<App>, config: &Config) {
    let links: HashMap<&str, &Arc<Link>> = config
        .venues
        .values()
        .rev()
        .map(|venue| (venue.link.account(), &venue.link))
        .collect();
    let mut accounts = app.tracker.accounts.write();
    for (id, link) in links {
        let enrolled = accounts.entry(id.to_owned()).or_insert_with(|| {
            let post = watch::Sender::new(Post {
                link: link.clone(),
                leased: !app.journal.is_shared(),
            });
            let account = Arc::new(Account {
                post,
                watchlist: Watchlist::default(),
                reload: Notify::new(),
            });
            let task = tokio::spawn(follow::supervise(app.clone(), account.clone())).abort_handle();
            Enrolled {
                account,
                task,
                needed_at: Instant::now(),
            }
        });
        enrolled.account.post.send_if_modified(|post| {
            !Arc::ptr_eq(&std::mem::replace(&mut post.link, link.clone()), link)
        });
    }
}
