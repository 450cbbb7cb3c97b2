//! What each client and account has used of its risk limits.

use std::collections::BTreeMap;
use std::sync::Arc;

use ordermux_core::{Decimal, Problem};

use super::working::{Working, WorkingOrders};
use crate::order::record::Scope;
use crate::order::{AccountId, ClientName, Exposure, Order, VenueName};

/// An exposure, and whose limits it counts against.
#[derive(Clone, Debug, PartialEq)]
pub struct Usage {
    pub client: ClientName,
    pub venue: VenueName,
    pub account: AccountId,
    pub day: i64,
    pub exposure: Exposure,
    pub working: Working,
    /// For a new order: the market of the other outcome, and why it cannot be valued in dollars.
    pub opposite: Option<Arc<str>>,
    pub unvalued: Option<Box<Problem>>,
}

impl Usage {
    /// `None` for a parent, whose legs count in its place.
    pub fn of(order: &Order) -> Option<Self> {
        let destination = order.destination()?;
        Some(Self {
            client: order.intent.client.clone(),
            venue: destination.venue.clone(),
            account: destination.account.clone(),
            day: order.day(),
            exposure: order.exposure(),
            working: Working::of(order)?,
            opposite: None,
            unvalued: None,
        })
    }

    pub fn scopes(&self) -> [Scope; 2] {
        [
            Scope::Client(self.client.clone()),
            Scope::Venue(self.venue.clone(), Some(self.account.clone())),
        ]
    }

    pub fn negated(&self) -> Self {
        Self {
            exposure: self.exposure.negated(),
            working: self.working.negated(),
            ..self.clone()
        }
    }
}

/// Whose limits are being checked.
#[derive(Clone, Copy)]
pub enum Holder<'a> {
    Client(&'a ClientName),
    /// Orders count by account or by name, so that changing either one frees no room.
    Venue(&'a VenueName, &'a AccountId),
}

impl Holder<'_> {
    pub fn kind(self) -> &'static str {
        match self {
            Self::Client(_) => "client",
            Self::Venue(..) => "venue",
        }
    }

    fn covers(self, scope: &Scope) -> bool {
        match (self, scope) {
            (Self::Client(name), Scope::Client(other)) => name == other,
            (Self::Venue(name, account), Scope::Venue(other_name, other_account)) => {
                name == other_name || Some(account) == other_account.as_ref()
            }
            _ => false,
        }
    }
}

#[derive(Clone, Debug, Default)]
struct Total {
    open_orders: i64,
    open: Decimal,
    days: BTreeMap<i64, Decimal>,
}

#[derive(Clone, Debug, Default)]
pub struct Totals {
    by_scope: BTreeMap<Scope, Total>,
    pub working: WorkingOrders,
}

impl Totals {
    pub fn add(&mut self, usage: &Usage) {
        self.working
            .add(&usage.client, &usage.account, &usage.working);
        for scope in usage.scopes() {
            let total = self.by_scope.entry(scope).or_default();
            total.open_orders += usage.exposure.open_orders;
            total.open = total.open.saturating_add(usage.exposure.open);
            let day = total.days.entry(usage.day).or_default();
            *day = day.saturating_add(usage.exposure.day);
        }
    }

    pub fn add_to_day(&mut self, scope: Scope, day: i64, notional: Decimal) {
        let total = self.by_scope.entry(scope).or_default();
        let day = total.days.entry(day).or_default();
        *day = day.saturating_add(notional);
    }

    pub fn of_day(&self, scope: &Scope, day: i64) -> Decimal {
        let total = self
            .by_scope
            .get(scope)
            .and_then(|total| total.days.get(&day));
        total.copied().unwrap_or_default().normalize()
    }

    pub fn used_by(&self, holder: Holder, day: i64) -> Exposure {
        let mut used = Exposure::default();
        for (_, total) in self
            .by_scope
            .iter()
            .filter(|(scope, _)| holder.covers(scope))
        {
            used = used.plus(Exposure {
                open_orders: total.open_orders,
                open: total.open,
                day: total.days.get(&day).copied().unwrap_or_default(),
            });
        }
        used.open = used.open.normalize();
        used.day = used.day.normalize();
        used
    }

    pub fn forget_days_before(&mut self, first_kept: i64) {
        for total in self.by_scope.values_mut() {
            total.days.retain(|day, _| *day >= first_kept);
        }
    }
}
