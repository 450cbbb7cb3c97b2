//! The search for each venue's share of an order.

use std::cmp::Reverse;

use ordermux_core::{Decimal, Side};

use super::depth::{Depth, DepthLevel};
use super::{Leg, Plan};

#[derive(Default)]
struct Split {
    size: Decimal,
    cost: Decimal,
    /// One for each book, in the search's order.
    shares: Vec<Decimal>,
}

pub struct Search<'a> {
    books: Vec<Depth<'a>>,
    wanted: Decimal,
    best: Split,
}

/// A share that is being moved, with the level of its book that it would take or give back next.
struct Cursor<'a> {
    book: &'a Depth<'a>,
    share: &'a mut Decimal,
    level: Option<usize>,
}

impl<'a> Cursor<'a> {
    fn level(&self) -> Option<(usize, &'a DepthLevel)> {
        let index = self.level?;
        Some((index, self.book.levels.get(index)?))
    }
}

fn total(shares: &[Decimal]) -> Decimal {
    let mut sum = Decimal::ZERO;
    for share in shares {
        sum = sum.saturating_add(*share);
    }
    sum
}

impl<'a> Search<'a> {
    /// Among equally good venues, the first offer wins.
    pub fn from_best_single_venue(books: Vec<Depth<'a>>, wanted: Decimal) -> Self {
        let winner = books.iter().max_by_key(|book| {
            let size = book.round_down(wanted);
            (size, -book.cost(size), Reverse(book.offer))
        });
        let mut best = Split::default();
        if let Some(winner) = winner {
            best.size = winner.round_down(wanted);
            best.cost = winner.cost(best.size);
            for book in &books {
                let is_winner = book.offer == winner.offer;
                let share = if is_winner { best.size } else { Decimal::ZERO };
                best.shares.push(share);
            }
        }
        Self {
            books,
            wanted,
            best,
        }
    }

    pub fn try_splits(&mut self) {
        let mut shares = vec![Decimal::ZERO; self.books.len()];
        self.balance(&mut shares, 0);
        self.fit_to_grids(shares.clone(), 0);
        // If grids left some unfilled, the venues may do better fixed in the opposite order.
        if self.best.size < total(&shares) {
            self.books.reverse();
            self.best.shares.reverse();
            shares.reverse();
            self.fit_to_grids(shares, 0);
        }
    }

    pub fn best_plan(&self, side: Side) -> Plan {
        let mut plan = Plan::default();
        for (book, &size) in self.books.iter().zip(&self.best.shares) {
            if size.is_zero() {
                continue;
            }
            let cost = match side {
                Side::Buy => book.cost(size),
                Side::Sell => -book.cost(size),
            };
            plan.size = plan.size.saturating_add(size).normalize();
            plan.cost = plan.cost.saturating_add(cost).normalize();
            if let Some(level) = book.levels.get(book.last_level(size)) {
                plan.legs.push(Leg {
                    offer: book.offer,
                    price: level.price,
                    size: size.normalize(),
                });
            }
        }
        plan.legs.sort_by_key(|leg| leg.offer);
        plan
    }

    /// Moves all but the first `fixed` shares, a level at a time, until they add up to what is wanted.
    fn balance(&self, shares: &mut [Decimal], fixed: usize) {
        let lacking = self.wanted.saturating_sub(total(shares));
        let mut cursors = Vec::with_capacity(shares.len());
        for (book, share) in self.books.iter().zip(shares).skip(fixed) {
            let level = if lacking > Decimal::ZERO {
                Some(book.next_level(*share))
            } else if share.is_zero() {
                None
            } else {
                Some(book.last_level(*share))
            };
            cursors.push(Cursor { book, share, level });
        }
        if lacking > Decimal::ZERO {
            take_cheapest(&mut cursors, lacking);
        } else {
            give_back_dearest(&mut cursors, -lacking);
        }
    }

    /// Makes each share from `next` on a size that its venue takes, trying both neighbours.
    fn fit_to_grids(&mut self, shares: Vec<Decimal>, next: usize) {
        let (Some(book), Some(&share)) = (self.books.get(next), shares.get(next)) else {
            return self.keep_if_best(shares);
        };
        let below = book.round_down(share);
        if below == share {
            return self.fit_to_grids(shares, next + 1);
        }
        let fixed = total(shares.get(..next).unwrap_or_default());
        let fits_the_order = |size: &Decimal| fixed.saturating_add(*size) <= self.wanted;
        let above = book.round_up(share).filter(fits_the_order);
        for size in [Some(below), above].into_iter().flatten() {
            let mut shares = shares.clone();
            if let Some(share) = shares.get_mut(next) {
                *share = size;
            }
            self.balance(&mut shares, next + 1);
            self.fit_to_grids(shares, next + 1);
        }
    }

    /// First offers any remainder to each venue once more.
    fn keep_if_best(&mut self, mut shares: Vec<Decimal>) {
        let mut size = total(&shares);
        let mut cost = Decimal::ZERO;
        for (book, share) in self.books.iter().zip(&mut shares) {
            if size < self.wanted {
                let larger = book.round_down(share.saturating_add(self.wanted - size));
                size = size.saturating_add(larger - *share);
                *share = larger;
            }
            cost = cost.saturating_add(book.cost(*share));
        }
        let fills_more = size > self.best.size;
        let is_cheaper = size == self.best.size && cost < self.best.cost;
        if size <= self.wanted && (fills_more || is_cheaper) {
            self.best = Split { size, cost, shares };
        }
    }
}

fn take_cheapest(cursors: &mut [Cursor], mut lacking: Decimal) {
    while !lacking.is_zero() {
        let movable = cursors.iter_mut().filter_map(with_level);
        let Some((index, level, cursor)) = movable.min_by_key(|(_, level, _)| level.unit_cost)
        else {
            return;
        };
        let available = level.cumulative_size.saturating_sub(*cursor.share);
        let taken = available.min(lacking);
        *cursor.share = cursor.share.saturating_add(taken);
        cursor.level = Some(index + 1);
        lacking = lacking.saturating_sub(taken);
    }
}

fn give_back_dearest(cursors: &mut [Cursor], mut excess: Decimal) {
    while !excess.is_zero() {
        let movable = cursors.iter_mut().filter_map(with_level);
        let Some((index, _, cursor)) = movable.max_by_key(|(_, level, _)| level.unit_cost) else {
            return;
        };
        let held = cursor.share.saturating_sub(cursor.book.size_before(index));
        let returned = held.min(excess);
        *cursor.share = cursor.share.saturating_sub(returned);
        cursor.level = index.checked_sub(1);
        excess = excess.saturating_sub(returned);
    }
}

fn with_level<'a, 'c>(
    cursor: &'c mut Cursor<'a>,
) -> Option<(usize, &'a DepthLevel, &'c mut Cursor<'a>)> {
    let (index, level) = cursor.level()?;
    Some((index, level, cursor))
}
