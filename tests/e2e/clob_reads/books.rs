//! The book stream. What single frames do is tested beside the adapter's code.

use std::collections::HashMap;

use ordermux_core::Book;
use ordermux_core::live_book::BookEvent;
use tokio::task::JoinHandle;

use super::*;

/// What a runtime would know from the stream's events.
struct Follower<'a> {
    rig: &'a Direct,
    wanted: watch::Sender<Vec<Arc<Market>>>,
    inbox: mpsc::Receiver<BookEvent>,
    stream: JoinHandle<Result<(), Problem>>,
    books: HashMap<String, Book>,
    losses: usize,
    tick: Option<Decimal>,
}

impl<'a> Follower<'a> {
    /// With the venue's usual market, whose book has arrived.
    async fn start(rig: &'a Direct) -> Self {
        let token = market(rig.venue);
        let (wanted, watching) = watch::channel(vec![rig.rules(token).await]);
        let (events, inbox) = mpsc::channel(256);
        let adapter = rig.adapter.clone();
        let mut follower = Self {
            rig,
            wanted,
            inbox,
            stream: tokio::spawn(async move { adapter.stream_books(watching, &events).await }),
            books: HashMap::new(),
            losses: 0,
            tick: None,
        };
        follower.catches_up(token).await;
        follower
    }

    fn take_events(&mut self) {
        while let Ok(event) = self.inbox.try_recv() {
            match event {
                BookEvent::Book(token, book) => {
                    assert!(book.bids[0].price < book.asks[0].price, "{book:?}");
                    self.books.insert(token, book);
                }
                BookEvent::Lost(token) => {
                    self.books.remove(&token);
                    self.losses += 1;
                }
                BookEvent::Tick(_, tick) => self.tick = Some(tick),
            }
        }
    }

    async fn sees(&mut self, what: &str, holds: impl Fn(&Self) -> bool) {
        let what = format!("{what} on {:?}", self.rig.venue);
        until(&what, async || {
            self.take_events();
            holds(self)
        })
        .await;
    }

    /// Waits until the streamed book is the one that REST gives.
    async fn catches_up(&mut self, token: &str) {
        let rules = self.rig.rules(token).await;
        let real = self.rig.adapter.book(&rules, Lane::Order).await.unwrap();
        let is_real = |book: &Book| book.bids == real.bids && book.asks == real.asks;
        self.sees("the book", |own| own.books.get(token).is_some_and(is_real))
            .await;
    }

    async fn loses_and_recovers(&mut self, cause: impl FnOnce()) {
        let before = self.losses;
        cause();
        self.sees("the loss", |own| own.losses > before).await;
        self.catches_up(market(self.rig.venue)).await;
    }
}

fn bid(rig: &Direct, token: &str, price: &str) {
    let sandbox = &rig.sandbox;
    let order = sandbox.rest_outside_order(rig.venue, token, true, dec(price), dec("9"));
    order.unwrap();
}

#[tokio::test]
async fn a_book_follows_its_changes_and_the_wanted_list() {
    on(POLYMARKET_AND_KUEST, async |venue| {
        let rig = Direct::start(venue).await;
        let mut follower = Follower::start(&rig).await;
        bid(&rig, market(venue), "0.49");
        follower.catches_up(market(venue)).await;

        let otters = rig.token("harbour-derby", "Otters");
        follower.wanted.send_replace(vec![rig.rules(&otters).await]);
        follower.catches_up(&otters).await;
        let followed = async || rig.sandbox.book_subscriptions(venue) == [otters.clone()];
        until("the old subscription's end", followed).await;

        rig.sandbox.drop_book_streams(venue);
        let problem = follower.stream.await.unwrap().unwrap_err();
        assert_eq!(problem.code, Code::VenueUnavailable);
    })
    .await;
}

#[tokio::test]
async fn a_gap_an_epoch_a_crossing_and_a_tick_each_bring_a_new_snapshot() {
    on(POLYMARKET_AND_KUEST, async |venue| {
        let rig = Direct::start(venue).await;
        let (sandbox, token) = (&rig.sandbox, market(venue));
        let mut follower = Follower::start(&rig).await;
        let gap = || {
            sandbox.lose_book_changes(venue, 1);
            bid(&rig, token, "0.11");
            bid(&rig, token, "0.12");
        };
        follower.loses_and_recovers(gap).await;
        let epoch = || {
            sandbox.new_book_epoch(venue);
            bid(&rig, token, "0.13");
        };
        follower.loses_and_recovers(epoch).await;
        let crossing = || assert!(sandbox.cross_book_stream(venue, token));
        follower.loses_and_recovers(crossing).await;
        let tick = || sandbox.set_tick(venue, token, dec("0.001"));
        follower.loses_and_recovers(tick).await;
        assert_eq!(follower.tick, Some(dec("0.001")));
        assert!(!follower.stream.is_finished());
    })
    .await;
}

#[tokio::test]
async fn kuest_need_not_send_snapshots_or_take_later_subscriptions() {
    let rig = Direct::start(Venue::Kuest).await;
    for quirk in [
        Quirk::NoBookOnSubscribe,
        Quirk::BookOperationsIgnored,
        Quirk::BookSequencePerToken,
    ] {
        rig.sandbox.set_quirk(rig.venue, quirk, true);
    }
    let mut follower = Follower::start(&rig).await;
    let other = markets::KUEST_OTHER;
    let rules = rig.rules(other).await;
    follower.wanted.send_modify(|wanted| wanted.push(rules));
    follower.catches_up(other).await;
    let followed = rig.sandbox.book_subscriptions(rig.venue);
    assert!(followed.contains(&other.to_owned()), "{followed:?}");
    bid(&rig, other, "0.49");
    follower.catches_up(other).await;
    follower.catches_up(markets::KUEST).await;
}
