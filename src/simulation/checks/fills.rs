//! No fill is lost: one that the engine is told of shows in the same step.

use ordermux_core::venue::CancelAnswer;
use ordermux_core::{Decimal, Finding, Outcome, Report};

use crate::engine::Input;
use crate::simulation::dice::{SECOND, Time};
use crate::simulation::process::Epoch;
use crate::simulation::venue::LATE_TRADE;
use crate::simulation::world::World;

/// An engine that runs undisturbed for this long has recorded what it heard.
const RECORDED_WITHIN: Time = 5 * SECOND;

pub struct Told {
    booking: usize,
    matched: Decimal,
}

/// A fill after its order's end, which a leader has heard of.
pub struct LateFill {
    epoch: Epoch,
    heard_at: Time,
    had_time: bool,
}

fn reports_in(input: &Input) -> Vec<&Report> {
    let mut reports = Vec::new();
    match input {
        Input::Pushed(_, pushed) => reports.extend(pushed),
        Input::Answered(_, outcomes) => {
            for outcome in outcomes {
                if let Outcome::Accepted(report) = outcome {
                    reports.push(report);
                }
            }
        }
        Input::Found(_, findings) => {
            for finding in findings {
                if let Finding::Seen(report) = finding {
                    reports.push(report);
                }
            }
        }
        Input::CancelAnswered(_, answers) => {
            for answer in answers {
                if let CancelAnswer::Confirmed(report) = answer {
                    reports.push(report);
                }
            }
        }
        _ => {}
    }
    reports
}

impl World {
    pub(super) fn fills_in(&mut self, epoch: Epoch, input: &Input) -> Vec<Told> {
        let mut told = Vec::new();
        for report in reports_in(input) {
            let by_trade = report.trades.first().map(|trade| trade.size);
            let matched = report.filled.or(by_trade).unwrap_or_default();
            if matched.is_zero() && !self.trace.is_on() {
                continue;
            }
            let booking = self.find_booking(&report.venue_order_id).unwrap();
            let number = self.ticket_of(booking);
            let progress = report.progress;
            note!(
                self,
                [number],
                "#{number}: engine {epoch} hears {progress:?}, {matched} matched"
            );
            if matched.is_zero() {
                continue;
            }
            let is_late = report
                .trades
                .iter()
                .any(|one| one.id.starts_with(LATE_TRADE));
            if is_late && epoch == self.journal.epoch {
                self.ledger.late_fills.entry(booking).or_insert(LateFill {
                    epoch,
                    heard_at: self.now,
                    had_time: false,
                });
            }
            for trade in &report.trades {
                if !trade.id.starts_with(LATE_TRADE) {
                    let heard = self.ledger.heard_trades.entry(booking).or_default();
                    heard.insert(trade.id.clone());
                }
            }
            told.push(Told { booking, matched });
        }
        told
    }

    /// An order that is out of memory, or whose id is not known yet, is checked at rest.
    pub(super) fn check_fills_were_taken(&mut self, epoch: Epoch, told: &[Told]) {
        let process = &self.processes[&epoch];
        if process.is_deposed {
            return;
        }
        for fill in told {
            let booking = &self.bookings[fill.booking];
            let sent = &self.placements[booking.placement];
            let Some(family) = process.engine.family(sent.order.id) else {
                continue;
            };
            let state = &family.order.state;
            let is_known = state.venue_order_id.as_deref() == Some(&booking.id);
            if is_known && state.matched() < Some(fill.matched) {
                let number = sent.ticket;
                fail!(self, [number], "a fill of #{number} is dropped");
            }
        }
    }

    pub(super) fn age_late_fills(&mut self) {
        for fill in self.ledger.late_fills.values_mut() {
            let was_undisturbed = self.upset_until < fill.heard_at;
            fill.had_time |= was_undisturbed && self.now > fill.heard_at + RECORDED_WITHIN;
        }
    }

    /// Exception: an order that has its final figure is looked up no more. So a later fill is lost
    /// if it is pushed while no leader listens, or to one that dies before it can record it. It
    /// can also pass for an earlier trade of the same size, of which no push or lookup has told.
    pub(super) fn is_late_fill_owed(&self, booking: usize) -> bool {
        let fill = self.ledger.late_fills.get(&booking);
        let trades = self.bookings[booking].matches.iter();
        let earlier = trades.filter(|trade| !trade.is_late).count();
        let heard = self
            .ledger
            .heard_trades
            .get(&booking)
            .map_or(0, |ids| ids.len());
        heard >= earlier
            && fill.is_some_and(|fill| fill.had_time || fill.epoch == self.journal.epoch)
    }
}
