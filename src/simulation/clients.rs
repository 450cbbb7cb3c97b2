//! The clients and the admin, and what they ask for.

use ordermux_core::{Code, Decimal, Problem, Side, TimeInForce, money};

use super::dice::{MS, SECOND, Time, duration};
use super::requests::Submission;
use super::setup::{ADMIN, CLIENTS, INSTRUMENT, MARKETS, PLACES};
use super::trading::BUSY_SIZE;
use super::world::{Event, World};
use crate::engine::{Caller, Cancel, CancelAll, Command, Place, Replace, Replacement, Target};
use crate::order::record::{Receipt, time_text};
use crate::order::{BatchId, Halt, HaltId, Intent, Mode, NewOrder, OrderId, OrderType};

/// In units of the last decimal place.
const LOWEST_PRICE: i64 = 40_000;
/// No venue has this market.
pub const MISSPELT_MARKET: &str = "rian";

/// One order as its client means it, however many times it is asked for. The trace calls it `#n`.
pub struct Ticket {
    pub client: usize,
    /// Its price tells its number, so that it is known on the wire even if it has no id.
    pub order: NewOrder,
    /// Later tickets with the same terms, which all have ids.
    pub twins: Vec<usize>,
    pub size: i64,
    /// `None` for an order by instrument.
    pub venue: Option<usize>,
    /// No market's rules admit it.
    pub is_invalid: bool,
    pub in_spread: bool,
    pub replaces: Option<usize>,
    pub deduct_filled: bool,
    pub created_at: Time,
    /// The requests that carried it to an engine.
    pub copies: Vec<usize>,
    pub placements: Vec<usize>,
    /// What its client has been told.
    pub order_id: Option<OrderId>,
    pub not_sent_at: Option<Time>,
    /// The stops that name it by its client's id.
    pub stops: Vec<usize>,
    /// A cancel or a replace has named it.
    pub was_targeted: bool,
}

fn caller(client: usize) -> Caller {
    Caller {
        name: CLIENTS[client].into(),
        is_admin: false,
    }
}

impl World {
    /// The first ticket with this price.
    pub fn ticket_priced(&self, price: Decimal) -> Option<usize> {
        let units = money::to_units(price, PLACES)?;
        let number = usize::try_from(units - i128::from(LOWEST_PRICE)).ok()?;
        (number < self.tickets.len()).then_some(number)
    }

    /// The ticket behind an order that is not a leg.
    pub fn ticket_for(&self, intent: &Intent) -> Option<usize> {
        let first = self.ticket_priced(intent.price?)?;
        let twins = &self.tickets[first].twins;
        let has_id =
            |twin: &usize| self.tickets[*twin].order.client_order_id == intent.client_order_id;
        Some(twins.iter().copied().find(has_id).unwrap_or(first))
    }

    pub fn act_as_client(&mut self) {
        if !self.is_busy() {
            return;
        }
        self.within(0, 400 * MS, Event::Client);
        if self.dice.percent(30) {
            self.resume_one();
        }
        let client = self.dice.index(CLIENTS.len());
        match self.dice.between(1, 100) {
            1..=42 => self.place(client, Mode::Independent),
            43..=49 => self.place(client, Mode::StopOnFailure),
            50..=56 => self.place(client, Mode::CancelOnFailure),
            57..=72 => self.replace(client),
            73..=87 => self.cancel(client),
            88..=92 => self.cancel_all(Some(client)),
            93 => self.cancel_all(None),
            94..=95 => self.halt(client),
            _ => self.arm_timer(client % 2),
        }
    }

    fn new_ticket(&mut self, client: usize, venue: Option<usize>, has_id: bool) -> usize {
        let number = self.tickets.len();
        let is_invalid = venue.is_some() && self.dice.between(1, 100) == 1;
        let mut size = self.dice.between(2, 20);
        let mut side = Side::Buy;
        let mut market = None;
        if let Some(venue) = venue {
            side = self.dice.pick(&[Side::Buy, Side::Sell]);
            market = Some(self.dice.pick(&MARKETS).to_owned());
            if self.venues[venue].has_deadline && self.dice.percent(2) {
                size = BUSY_SIZE;
            }
        }
        let off_step = Decimal::new(5 * i64::from(is_invalid), 1);
        let time_in_force = match self.dice.between(1, 10) {
            1..=2 => TimeInForce::Ioc,
            3 => TimeInForce::Fok,
            _ => TimeInForce::Gtc,
        };
        let order = NewOrder {
            client_order_id: has_id.then(|| format!("#{number}").as_str().into()),
            venue: venue.map(|venue| self.venues[venue].policy.name.to_string()),
            market,
            instrument: venue.is_none().then(|| INSTRUMENT.to_owned()),
            side,
            order_type: OrderType::Limit,
            price: Some(Decimal::new(LOWEST_PRICE + number as i64, PLACES).normalize()),
            size: Some((Decimal::from(size) + off_step).normalize()),
            notional: None,
            time_in_force,
            expires_at: None,
            post_only: false,
            reduce_only: false,
            round: false,
            options: Default::default(),
        };
        self.tickets.push(Ticket {
            client,
            order,
            twins: Vec::new(),
            size,
            venue,
            is_invalid,
            in_spread: false,
            replaces: None,
            deduct_filled: false,
            created_at: self.now,
            copies: Vec::new(),
            placements: Vec::new(),
            order_id: None,
            not_sent_at: None,
            stops: Vec::new(),
            was_targeted: false,
        });
        number
    }

    /// Gives a ticket the terms of a recent one, which may be another client's.
    fn make_twin(&mut self, twin: usize) {
        let first = twin.saturating_sub(1 + self.dice.index(3));
        let original = &self.tickets[first];
        let own_price = Decimal::new(LOWEST_PRICE + first as i64, PLACES);
        let is_original = original.order.price == Some(own_price) && first != twin;
        if !is_original || original.venue.is_none() || original.is_invalid {
            return;
        }
        let order = original.order.clone();
        let size = original.size;
        let venue = original.venue;
        self.tickets[first].twins.push(twin);
        let ticket = &mut self.tickets[twin];
        ticket.order = NewOrder {
            client_order_id: ticket.order.client_order_id.take(),
            ..order
        };
        ticket.size = size;
        ticket.venue = venue;
        ticket.is_invalid = false;
    }

    fn any_venue(&mut self) -> usize {
        self.dice.index(self.venues.len())
    }

    fn max_wait(&mut self) -> std::time::Duration {
        duration(self.dice.pick(&[0, SECOND, SECOND, 5 * SECOND]))
    }

    fn place(&mut self, client: usize, mode: Mode) {
        let count = match mode {
            Mode::Independent => self.dice.pick(&[1, 2, 5, 15, 25, 40]),
            Mode::StopOnFailure | Mode::CancelOnFailure => self.dice.between(2, 4),
        };
        let has_ids = self.dice.percent(85);
        let mut venue = self.any_venue();
        let mut tickets = Vec::new();
        for _ in 0..count {
            if self.dice.between(1, count) == 1 {
                venue = self.any_venue();
            }
            let by_instrument = self.dice.between(1, 5 * count.max(2)) == 1;
            let ticket = self.new_ticket(client, (!by_instrument).then_some(venue), has_ids);
            if has_ids && self.dice.percent(8) {
                self.make_twin(ticket);
            }
            self.tickets[ticket].in_spread = mode != Mode::Independent;
            tickets.push(ticket);
        }
        let order = |ticket: &usize| Ok(self.tickets[*ticket].order.clone());
        let mut orders: Vec<_> = tickets.iter().map(order).collect();
        if self.dice.percent(2) {
            let at = self.dice.index(orders.len());
            orders[at] = Err(Problem::new(Code::InvalidOrder, "it cannot be read"));
            self.tickets[tickets[at]].is_invalid = true;
        }
        let key = Receipt {
            name: format!("key {}", tickets[0]),
            digest: "body".to_owned(),
            expires_at: i64::MAX,
        };
        let place = Place {
            client: CLIENTS[client].into(),
            batch_id: BatchId(self.ids.next(self.wall_ms())),
            orders,
            mode,
            max_wait: self.max_wait(),
            wait_for_fills: self.dice.percent(15),
            dry_run: self.dice.percent(2),
            idempotency_key: (has_ids && self.dice.percent(10)).then_some(key),
        };
        let mut submission = Submission::new(Command::Place(place), tickets);
        submission.may_repeat = has_ids;
        self.submit(submission);
    }

    /// Some of the client's recent tickets, each with a name that the client has for it.
    fn targets(&mut self, client: usize, count: usize) -> Vec<(usize, Target)> {
        let mut targets: Vec<(usize, Target)> = Vec::new();
        let reach = self.dice.pick(&[10, 60, 200]).min(self.tickets.len());
        for _ in 0..(3 * count).min(reach) {
            let number = self.tickets.len() - 1 - self.dice.index(reach);
            let ticket = &self.tickets[number];
            if ticket.client != client || targets.iter().any(|(other, _)| *other == number) {
                continue;
            }
            let by_own_id = ticket.order.client_order_id.clone();
            let by_own_id = by_own_id.map(Target::ClientOrderId);
            let by_our_id = ticket.order_id.map(Target::OrderId);
            let target = if self.dice.percent(50) {
                by_own_id.or(by_our_id)
            } else {
                by_our_id.or(by_own_id)
            };
            targets.extend(target.map(|target| (number, target)));
        }
        targets
    }

    fn replace(&mut self, client: usize) {
        let count = self.dice.pick(&[1, 3, 10]);
        let targets = self.targets(client, count);
        if targets.is_empty() {
            return;
        }
        self.replace_these(client, &targets);
        if self.dice.percent(25) {
            self.replace_these(client, &targets);
        }
    }

    fn replace_these(&mut self, client: usize, targets: &[(usize, Target)]) {
        let mut tickets = Vec::new();
        let mut replacements = Vec::new();
        for (old, target) in targets {
            let mut venue = self.tickets[*old].venue;
            if self.dice.percent(10) {
                venue = Some(self.any_venue());
            }
            let has_id = self.dice.percent(70);
            let number = self.new_ticket(client, venue, has_id);
            let ticket = &mut self.tickets[number];
            ticket.replaces = Some(*old);
            ticket.deduct_filled = self.dice.percent(35);
            tickets.push(number);
            replacements.push(Replacement {
                cancel: Ok(target.clone()),
                place: Ok(ticket.order.clone()),
                deduct_filled: ticket.deduct_filled,
            });
        }
        let replace = Replace {
            caller: caller(client),
            replacements,
            max_wait: self.max_wait(),
        };
        self.submit(Submission::new(Command::Replace(replace), tickets));
    }

    fn cancel(&mut self, client: usize) {
        let count = self.dice.pick(&[1, 3, 15]);
        let (tickets, targets): (Vec<_>, Vec<_>) = self.targets(client, count).into_iter().unzip();
        if tickets.is_empty() {
            return;
        }
        let cancel = Cancel {
            caller: caller(client),
            targets: targets.into_iter().map(Ok).collect(),
        };
        self.submit(Submission::new(Command::Cancel(cancel), tickets));
    }

    /// With no client, it wipes the account.
    fn cancel_all(&mut self, client: Option<usize>) {
        let venue = self.any_venue();
        let name = self.venues[venue].policy.name.clone();
        let mut cancel_all = CancelAll {
            by: client.map_or(ADMIN, |client| CLIENTS[client]).into(),
            client: client.map(|client| CLIENTS[client].into()),
            venue: self.dice.percent(60).then_some(name),
            market: None,
        };
        if cancel_all.venue.is_some() && self.dice.percent(40) {
            let markets = [MARKETS[0], MARKETS[1], MISSPELT_MARKET];
            let choices = if client.is_some() { 3 } else { 2 };
            cancel_all.market = Some(self.dice.pick(&markets[..choices]).to_owned());
        }
        self.submit(Submission::new(Command::CancelAll(cancel_all), Vec::new()));
    }

    fn halt(&mut self, client: usize) {
        let venue = self.any_venue();
        let venue = self.dice.percent(75).then_some(&self.venues[venue].policy);
        let halt = Halt {
            halt_id: HaltId(self.ids.next(self.wall_ms())),
            reason: "simulated".to_owned(),
            venue: venue.map(|venue| venue.name.clone()),
            account: venue.map(|venue| venue.account.clone()),
            client: self.dice.percent(40).then(|| CLIENTS[client].into()),
            cancel_open: self.dice.percent(50),
            allow_reducing: false,
            by: ADMIN.into(),
            at: time_text(self.wall_ms()),
        };
        let mut submission = Submission::new(Command::Halt(halt), Vec::new());
        // A repeat that came after the resume would be a new halt.
        submission.may_repeat = false;
        self.submit(submission);
    }

    fn resume_one(&mut self) {
        let Some(halt_id) = self.ledger.halt_to_resume(self.now) else {
            return;
        };
        let by = ADMIN.into();
        let mut submission = Submission::new(Command::Resume { halt_id, by }, Vec::new());
        submission.may_repeat = false;
        self.submit(submission);
    }

    fn arm_timer(&mut self, client: usize) {
        let command = Command::ArmDeadMan {
            client: CLIENTS[client].into(),
            timeout_ms: self.dice.pick(&[0, 1000, 2000, 5000]),
        };
        // Never late and never repeated, so that the moment at which it runs out is known.
        if self.leader().is_some() {
            self.submit_at_once(command, Vec::new());
        }
    }
}
