//! The gauges for positions, profit and reconciliation. Their labels are configured names, and never
//! markets, of which there is no end.
//!
//! What the alerts need is for every reader. Amounts of money are only for those who may read the
//! positions behind them.

use ordermux_core::{Code, Decimal};

use super::gauges::Page;
use super::reconciliation::kind_name;
use crate::config::{Client, Config};
use crate::engine::{DifferenceKind, Overview, PositionTotals, Reconciliation};
use crate::order::{Limits, VenueName};

/// A client or a venue.
struct Holder<'a> {
    labels: String,
    positions: &'a PositionTotals,
    limits: &'a Limits,
    is_visible: bool,
}

pub fn add(page: &mut Page, config: &Config, overview: &Overview, caller: &Client) {
    let holders = holders(config, overview, caller);
    let mut by_holder = |name: &str, value: fn(&PositionTotals) -> Option<Decimal>| {
        page.declare(name);
        for holder in holders.iter().filter(|holder| holder.is_visible) {
            if let Some(value) = value(holder.positions) {
                page.sample(name, &holder.labels, value);
            }
        }
    };
    by_holder("open_positions", |own| Some(own.open.into()));
    by_holder("unmarked_positions", |own| Some(own.unmarked.into()));
    by_holder("position_notional", |own| Some(own.cost));
    by_holder("day_pnl", |own| own.day_pnl);
    add_loss_limits(page, &holders);

    let mut venues: Vec<_> = config.venues.keys().collect();
    venues.retain(|venue| caller.is_admin() || caller.may_use(venue));
    add_reconciliation(page, &overview.reconciliation, &venues);
}

fn holders<'a>(config: &'a Config, overview: &'a Overview, caller: &Client) -> Vec<Holder<'a>> {
    let mut holders = Vec::new();
    for (name, client) in &config.clients {
        if let Some(positions) = overview.client_positions.get(name) {
            holders.push(Holder {
                labels: format!(r#"{{client="{name}"}}"#),
                positions,
                limits: &client.limits,
                is_visible: caller.is_admin() || caller.name == *name,
            });
        }
    }
    for (name, venue) in &config.venues {
        if let Some(state) = overview.venues.get(name) {
            holders.push(Holder {
                labels: format!(r#"{{venue="{name}"}}"#),
                positions: &state.positions,
                limits: &venue.policy.limits,
                is_visible: caller.is_admin(),
            });
        }
    }
    holders
}

fn add_loss_limits(page: &mut Page, holders: &[Holder]) {
    let mut unchecked = 0;
    let mut passed = 0;
    for holder in holders {
        let Some(max_loss) = holder.limits.max_daily_loss else {
            continue;
        };
        match holder.positions.day_pnl {
            Some(profit) => passed += i64::from(-profit > max_loss),
            None => unchecked += 1,
        }
    }
    page.single("loss_limits_unchecked", unchecked);
    page.single("loss_limits_passed", passed);
}

fn add_reconciliation(page: &mut Page, found: &Reconciliation, venues: &[&VenueName]) {
    let name = "reconciliation_differences";
    page.declare(name);
    for &venue in venues {
        for kind in [DifferenceKind::Position, DifferenceKind::OutsideOrder] {
            let differences = found.differences.iter();
            let own = differences.filter(|own| own.venue == *venue && own.kind == kind);
            let labels = format!(r#"{{venue="{venue}",kind="{}"}}"#, kind_name(kind));
            page.sample(name, &labels, own.count());
        }
    }

    let name = "reconciliation_failing";
    page.declare(name);
    for &venue in venues {
        // A venue that offers no such list would otherwise alert for ever.
        let mut errors = found.errors.iter();
        let is_failing = errors.any(|(own, error)| own == venue && error.code != Code::Unsupported);
        page.sample(
            name,
            &format!(r#"{{venue="{venue}"}}"#),
            u8::from(is_failing),
        );
    }
}
