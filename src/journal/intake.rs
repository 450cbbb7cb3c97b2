//! Writing intents: the one place where an id becomes used and a limit's room is reserved.

use std::sync::Arc;

use ordermux_core::{Code, Problem};

use super::db::{Cell, Cells, Result, cells};
use super::{Tx, controls, orders};
use crate::order::{Change, Order, Stage};
use crate::risk::Rules;

pub enum Admission {
    Admitted,
    /// The client's id already names this order.
    Taken(Arc<Order>),
    Refused(Problem),
}

/// One client's orders for one venue.
pub struct Intake {
    pub orders: Arc<[Arc<Order>]>,
    pub rules: Rules,
    /// None follows a failure.
    pub in_sequence: bool,
    pub received_us: i64,
}

pub(super) const INSERT: &str = "INSERT INTO orders \
    (id, client, client_order_id, account, parent, replica, version, stage, status, updated_at, intent, state) \
    VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11, ?12)";

pub(super) fn row<'a>(
    order: &'a Order,
    replica: i64,
    at: i64,
    intent: Cell<'a>,
    state: Cell<'a>,
) -> Cells<'a> {
    let (client, client_order_id) = (
        &*order.intent.client,
        order.intent.client_order_id.as_deref(),
    );
    let (account, parent) = (&*order.intent.account, order.intent.parent);
    let (version, stage, status) = (order.version, order.stage() as i64, order.status().name());
    cells![
        order.id,
        client,
        client_order_id,
        account,
        parent,
        replica,
        version,
        stage,
        status,
        at,
        intent,
        state
    ]
}

impl Tx<'_> {
    pub fn admit(&mut self, intake: &Intake) -> Result<Vec<Admission>> {
        let Intake {
            orders: ref new,
            ref rules,
            in_sequence,
            received_us,
        } = *intake;
        let Some(first) = new.first().map(|order| &order.intent) else {
            return Ok(Vec::new());
        };
        let ids = new
            .iter()
            .filter_map(|order| order.intent.client_order_id.as_ref());
        let taken = orders::by_client_ids(self.db, &first.client, ids)?;
        let halt = controls::halts(self.db)?
            .iter()
            .find_map(|halt| halt.stops(&first.client, &first.venue));
        let is_barred = self.barriers(&first.client, received_us)?;
        let parents = orders::by_ids(self.db, new.iter().filter_map(|order| order.intent.parent))?;
        let (mut admissions, mut rows, mut legs) = (
            Vec::with_capacity(new.len()),
            Vec::with_capacity(new.len()),
            Vec::new(),
        );
        for order in new.iter() {
            let intent = &order.intent;
            let parent = parents
                .iter()
                .find(|parent| Some(parent.id) == intent.parent);
            let wants_legs = |parent: &Arc<Order>| {
                parent.stage() == Stage::Sending && !parent.state.cancel_requested
            };
            self.usage.load(self.db, order)?;
            admissions.push(
                if let Some(known) = taken
                    .iter()
                    .find(|known| known.intent.client_order_id == intent.client_order_id)
                {
                    Admission::Taken(known.clone())
                } else if in_sequence && rows.len() < admissions.len() {
                    Admission::Refused(Problem::new(
                        Code::Skipped,
                        "an earlier order was not accepted",
                    ))
                } else if is_barred(intent)
                    || (intent.parent.is_some() && !parent.is_some_and(wants_legs))
                {
                    Admission::Refused(Problem::new(
                        Code::Skipped,
                        "a cancel, or a later repeat, overtook the order",
                    ))
                } else if let Some(problem) =
                    halt.clone().or_else(|| rules.overrun(&self.usage, order))
                {
                    Admission::Refused(problem)
                } else {
                    self.usage.shift(None, Some(order));
                    legs.extend(parent.map(|parent| {
                        (parent.clone(), Change::Leg(order.id, Some(order.as_leg())))
                    }));
                    rows.push(row(
                        order,
                        self.replica,
                        self.now,
                        serde_json::to_string(intent)?.into(),
                        "{}".into(),
                    ));
                    Admission::Admitted
                },
            );
        }
        self.db.execute_each(INSERT, &rows)?;
        self.apply(&legs)?;
        Ok(admissions)
    }
}
