//! The trial itself. A step that leaves its orders in doubt, or sees a fill, is the last.

use std::sync::Arc;
use std::time::Duration;

use ordermux_core::venue::FoundBy;
use ordermux_core::{End, Finding, Lane, Progress, clock};

use super::answers::{check_resting, is_decided, sent, venue_words};
use super::desk::{Desk, MAX_WAIT, until, until_every};
use super::plan::Plan;
use super::report::{Report, venue_id};
use super::trace::{Trace, placed};
use crate::engine::{Cancel, Command, OrderResult, Replace, Replacement, Reply, Target};
use crate::order::{Order, OrderId, Status};

/// For a stream or a last read, which a venue may never give.
const SHORT_WAIT: Duration = Duration::from_secs(15);
const BETWEEN_LOOKUPS: Duration = Duration::from_millis(500);

/// What a step saw, or why it failed.
type Outcome = Result<String, String>;

pub struct Steps<'a> {
    desk: &'a Desk,
    plan: &'a Plan,
    report: &'a mut Report,
    pub trace: Trace,
}

impl<'a> Steps<'a> {
    pub fn new(desk: &'a Desk, plan: &'a Plan, report: &'a mut Report) -> Self {
        let trace = Trace::default();
        Self {
            desk,
            plan,
            report,
            trace,
        }
    }

    pub async fn run(&mut self) {
        self.await_stream().await;
        let outcome = self.place_one().await;
        if !self.report.step("order", outcome) {
            return;
        }
        let outcome = self.look_up(self.trace.first).await;
        if !self.report.step("lookup", outcome) {
            return;
        }
        let outcome = self.place_batch().await;
        if !self.report.step("batch", outcome) {
            return;
        }
        self.check_stream().await;
        let outcome = self.replace().await;
        if !self.report.step("replace", outcome) {
            return;
        }
        let outcome = self.cancel().await;
        if !self.report.step("cancel", outcome) {
            return;
        }
        match self.read_after_the_end().await.transpose() {
            Some(outcome) => {
                self.report.step("last read", outcome);
            }
            None => self
                .report
                .skipped("last read", "no lookup tells of the cancelled order"),
        }
    }

    fn short_wait(&self) -> Duration {
        self.desk.patience.min(SHORT_WAIT)
    }

    /// An order that is placed before the stream is up is never pushed.
    async fn await_stream(&self) {
        if self.desk.venue.policy.capabilities.stream {
            let stream = &self.desk.witness.stream;
            until(self.short_wait(), async || stream.lock().was_live).await;
        }
    }

    async fn place_one(&mut self) -> Outcome {
        let results = self.desk.place(&[&self.plan.sound_order], false).await?;
        let order = sent(results.first())?;
        self.trace.first = Some(order.id);
        self.await_resting(&order).await
    }

    async fn await_resting(&self, answered: &Order) -> Outcome {
        let order = self.desk.await_order(answered.id, is_decided).await?;
        check_resting(&order)?;
        let id = venue_id(&order);
        if answered.status() == Status::Unknown {
            return Ok(format!(
                "{id} got no clear answer, and was then found on the book"
            ));
        }
        Ok(format!("{id} rests on the book"))
    }

    async fn look_up(&mut self, id: Option<OrderId>) -> Outcome {
        let order = self.get(id).await?;
        let id = venue_id(&order);
        match self
            .await_progress(&order, self.desk.patience, Progress::Resting)
            .await
        {
            Some(Progress::Resting) => {
                self.trace.read_up_to = order.destination().map(|own| own.handle.stamped_at);
                Ok(format!("the venue shows {id}"))
            }
            Some(Progress::Ended(_)) => Err(format!("{id} has already left the book")),
            _ => Err(format!("no lookup shows {id} on the book")),
        }
    }

    /// What the last lookup showed, once the order has got this far or the time is up.
    async fn await_progress(
        &self,
        order: &Order,
        limit: Duration,
        wanted: Progress,
    ) -> Option<Progress> {
        let mut progress = None;
        let is_reached = async || {
            progress = self.progress_at_venue(order).await;
            progress >= Some(wanted)
        };
        until_every(BETWEEN_LOOKUPS, limit, is_reached).await;
        progress
    }

    async fn progress_at_venue(&self, order: &Order) -> Option<Progress> {
        let adapter = &self.desk.witness.adapter;
        let mut placed = placed(order)?;
        // The read that must be prompt is the one that would look for a lost order.
        let found_by = self.desk.venue.policy.capabilities.found_by;
        if found_by == FoundBy::ClientId && !placed.ended {
            placed.venue_order_id = None;
        }
        let findings = adapter.look_up(&[placed], Lane::Confirm).await;
        match findings.first()? {
            Finding::Seen(report) => Some(report.progress),
            _ => None,
        }
    }

    async fn place_batch(&mut self) -> Outcome {
        check_resting(&*self.get(self.trace.first).await?)?;
        let orders = [&self.plan.sound_order, &self.plan.unsound_order];
        let results = self.desk.place(&orders, false).await?;
        let sound = sent(results.first())?;
        let unsound = sent(results.get(1))?;
        self.trace.batch = Some([sound.id, unsound.id]);
        let resting = self.await_resting(&sound).await?;

        let flaw = self.plan.flaw;
        let unsound = self.desk.await_order(unsound.id, is_decided).await?;
        match unsound.status() {
            Status::Rejected | Status::NotPlaced => {
                let words = venue_words(&unsound);
                Ok(format!(
                    "{resting}, and the order that is {flaw} was refused{words}"
                ))
            }
            Status::Unknown => Err(format!(
                "the order that is {flaw} got no clear answer{}",
                venue_words(&unsound)
            )),
            _ => Err(format!(
                "the venue took {}, which is {flaw}",
                venue_id(&unsound)
            )),
        }
    }

    async fn check_stream(&mut self) {
        if !self.desk.venue.policy.capabilities.stream {
            let why = "the venue has none, or it is switched off; orders are polled";
            return self.report.skipped("stream", why);
        }
        let outcome = self.await_push().await;
        let advice = "; check `stream_url`, or set `stream = false` to poll";
        self.report
            .step("stream", outcome.map_err(|why| why + advice));
    }

    async fn await_push(&self) -> Outcome {
        let stream = &self.desk.witness.stream;
        if !stream.lock().was_live {
            let failure = stream.lock().last_failure.clone();
            return Err(failure.map_or("it did not log in".to_owned(), |why| why.to_string()));
        }
        let order = self.get(self.trace.second()).await?;
        let id = venue_id(&order);
        let is_pushed = async || stream.lock().pushed_ids.contains(id);
        if !until(self.short_wait(), is_pushed).await {
            return Err(format!("it is connected, but told nothing of {id}"));
        }
        Ok(format!("it told of {id}"))
    }

    async fn replace(&mut self) -> Outcome {
        let old = self.get(self.trace.first).await?;
        check_resting(&old)?;
        check_resting(&*self.get(self.trace.second()).await?)?;
        let deadline = clock::monotonic() + self.desk.patience;
        let new = loop {
            let result = self.send_replace(old.id).await?;
            // A replace is skipped for as long as the old order's fill is unknown.
            let may_repeat = match &result {
                Some(OrderResult::NotSent(unsent)) => {
                    unsent.error.as_ref().is_some_and(|why| why.retryable)
                }
                _ => false,
            };
            if !may_repeat || clock::monotonic() >= deadline {
                break sent(result.as_ref())?;
            }
            tokio::time::sleep(BETWEEN_LOOKUPS).await;
        };
        self.trace.replacement = Some(new.id);
        let resting = self.await_resting(&new).await?;
        let old = self.await_cancelled(old.id).await?;
        Ok(format!("{} is cancelled, and {resting}", venue_id(&old)))
    }

    async fn send_replace(&self, old: OrderId) -> Result<Option<OrderResult>, String> {
        let replace = Replace {
            caller: Desk::caller(),
            replacements: vec![Replacement {
                cancel: Ok(Target::OrderId(old)),
                place: Ok(self.plan.sound_order.clone()),
                deduct_filled: false,
            }],
            max_wait: MAX_WAIT,
        };
        match self.desk.run(Command::Replace(replace)).await? {
            Reply::Replaced(pairs) => Ok(pairs.into_iter().next().map(|pair| pair.place)),
            _ => Ok(None),
        }
    }

    /// The replaced order is named too, to see what the venue says of one that has ended.
    async fn cancel(&mut self) -> Outcome {
        // A miss after its end tells something only if the order could be read before.
        self.look_up(self.trace.second()).await?;
        let ended = self.get(self.trace.first).await?;
        let second = self.get(self.trace.second()).await?;
        let third = self.get(self.trace.replacement).await?;
        *self.desk.witness.add_to_cancel.lock() = placed(&ended);
        self.trace.ended_in_cancel = Some(venue_id(&ended).to_owned());
        let cancel = Cancel {
            caller: Desk::caller(),
            targets: vec![
                Ok(Target::OrderId(second.id)),
                Ok(Target::OrderId(third.id)),
            ],
        };
        self.desk.run(Command::Cancel(cancel)).await?;
        self.await_cancelled(second.id).await?;
        self.await_cancelled(third.id).await?;
        self.trace.cancelled = Some((venue_id(&second).to_owned(), clock::monotonic()));
        Ok(format!(
            "{} and {} are cancelled",
            venue_id(&second),
            venue_id(&third)
        ))
    }

    async fn await_cancelled(&self, id: OrderId) -> Result<Arc<Order>, String> {
        let has_ended = |order: &Order| order.status().is_final();
        let order = self.desk.await_order(id, has_ended).await?;
        let status = order.status();
        if status != Status::Cancelled {
            return Err(format!(
                "{} is {} after its cancel",
                venue_id(&order),
                status.name()
            ));
        }
        Ok(order)
    }

    async fn read_after_the_end(&self) -> Result<Option<String>, String> {
        let order = self.get(self.trace.second()).await?;
        let id = venue_id(&order);
        let any_end = Progress::Ended(End::Rejected);
        match self
            .await_progress(&order, self.short_wait(), any_end)
            .await
        {
            Some(Progress::Resting) => Err(format!("the venue still shows {id} on the book")),
            Some(Progress::Ended(_)) => Ok(Some(format!("a lookup finds that {id} has ended"))),
            _ => Ok(None),
        }
    }

    async fn get(&self, id: Option<OrderId>) -> Result<Arc<Order>, String> {
        self.desk
            .order(id.ok_or("an earlier step placed no order")?)
            .await
    }
}
