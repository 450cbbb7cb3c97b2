//! `POST /{venue}/{control}`.

use serde_json::{Value, json};

use super::body::{Body, ROUTES};
use super::problem::{Problem, invalid, need, unknown};
use crate::sandbox::Sandbox;
use crate::switches::{Quirk, Release, SelfTrade};
use crate::types::Venue;

const SELF_TRADES: [(&str, SelfTrade); 4] = [
    ("match", SelfTrade::Match),
    ("cancel_incoming", SelfTrade::CancelIncoming),
    ("cancel_resting", SelfTrade::CancelResting),
    ("refuse", SelfTrade::Refuse),
];
const RELEASES: [(&str, Release); 4] = [
    ("in_order", Release::InOrder),
    ("reversed", Release::Reversed),
    ("twice", Release::Twice),
    ("lost", Release::Lost),
];

pub struct Control<'a> {
    pub sandbox: &'a Sandbox,
    pub venue: Venue,
    pub body: Body,
}

impl Control<'_> {
    pub fn run(&self, name: &str) -> Result<Value, Problem> {
        match name {
            "fill" => self.fill(),
            "fill-cancelled" => self.fill_cancelled(),
            "outside-order" => self.outside_order(),
            "add-market" if self.venue.is_prediction_market() => self.add_market(),
            "silence-connections" => {
                Ok(json!({"count": self.sandbox.silence_connections(self.venue)}))
            }
            _ => self.change(name).map(|()| json!({})),
        }
    }

    /// The controls that have nothing to tell.
    fn change(&self, name: &str) -> Result<(), Problem> {
        let Self { sandbox, body, .. } = self;
        let venue = self.venue;
        match name {
            "inject" => {
                let times = body.optional("times", Body::number)?.unwrap_or(1);
                sandbox.inject(venue, body.choice("route", &ROUTES)?, body.fault()?, times);
            }
            "latency" => sandbox.set_latency(venue, body.millis("millis")?),
            "lookup-lag" => sandbox.set_lookup_lag(venue, body.millis("millis")?),
            "skew" => sandbox.set_clock_skew(venue, body.number("millis")?),
            "quirk" => sandbox.set_quirk(venue, self.quirk()?, body.flag("on")?),
            "self-trade" => sandbox.set_self_trade(venue, body.choice("mode", &SELF_TRADES)?),
            "pause" => sandbox.pause_market(venue, self.market()?, body.flag("paused")?),
            "quiet" if venue == Venue::Nado => {
                sandbox.set_quiet(self.market()?, body.flag("quiet")?)
            }
            "tick" => sandbox.set_tick(venue, self.market()?, body.amount("tick")?),
            "book" => {
                let market = self.market()?;
                sandbox.set_book(venue, market, &body.levels("bids")?, &body.levels("asks")?);
            }
            "balance" => self.set_balance()?,
            "position" => self.set_position()?,
            "clear-holdings" => sandbox.clear_holdings(venue),
            "position-lag" => sandbox.set_position_lag(venue, body.millis("millis")?),
            "rename-market" => self.rename_market()?,
            "resolve" => {
                if !sandbox.resolve_market(venue, body.text("winner")?) {
                    return Err(unknown("open prediction market"));
                }
            }
            "redeem" => {
                if !sandbox.redeem(venue, self.market()?) {
                    return Err(unknown("resolved market"));
                }
            }
            "forget" => sandbox.forget(venue, self.order_id()?),
            "status" if venue != Venue::Nado => {
                let status = body.optional("status", Body::text)?;
                sandbox.set_status(venue, self.order_id()?, status);
            }
            "cancel-elsewhere" => {
                if !sandbox.cancel_elsewhere(venue, body.text("order_id")?) {
                    return Err(unknown("resting order"));
                }
            }
            "hold-settlement" => sandbox.hold_settlement(venue, body.flag("held")?),
            "fail-trade" => {
                if !sandbox.fail_trade(venue, body.text("trade_id")?) {
                    return Err(unknown("unsettled trade"));
                }
            }
            "confirm-failed-trade" => {
                if !sandbox.confirm_failed_trade(venue, body.text("trade_id")?) {
                    return Err(unknown("failed trade"));
                }
            }
            "drop-streams" => sandbox.drop_streams(venue),
            "lose-book-changes" => {
                let count = body.optional("count", Body::number)?.unwrap_or(1);
                sandbox.lose_book_changes(venue, count);
            }
            "cross-book-stream" => {
                if !sandbox.cross_book_stream(venue, self.market()?) {
                    return Err(unknown("ask"));
                }
            }
            "silence-book-stream" => sandbox.silence_book_stream(venue, body.flag("silent")?),
            "new-book-epoch" => sandbox.new_book_epoch(venue),
            "drop-book-streams" => sandbox.drop_book_streams(venue),
            "pushes" => sandbox.set_pushes(venue, body.pushes()?),
            "hold-pushes" => sandbox.hold_pushes(venue),
            "release-pushes" => sandbox.release_pushes(venue, body.choice("mode", &RELEASES)?),
            "push-frame" => sandbox.push_frame(venue, body.text("text")?),
            "listen-key-lifetime" if venue == Venue::Xt => {
                sandbox.set_listen_key_lifetime(body.optional("millis", Body::millis)?);
            }
            "expire-listen-key" if venue == Venue::Xt => sandbox.expire_listen_key(),
            _ => return Err(unknown("control")),
        }
        Ok(())
    }

    fn fill(&self) -> Result<Value, Problem> {
        let size = self.body.amount("size")?;
        let id = self.body.text("order_id")?;
        let trade = match self.body.optional("fee", Body::amount)? {
            Some(fee) => {
                let asset = self.body.text("fee_asset")?;
                self.sandbox.fill_with_fee(self.venue, id, size, fee, asset)
            }
            None => self.sandbox.fill(self.venue, id, size),
        };
        let trade = trade.ok_or_else(|| unknown("resting order"))?;
        Ok(json!({"trade_id": trade}))
    }

    fn fill_cancelled(&self) -> Result<Value, Problem> {
        let size = self.body.amount("size")?;
        let id = self.body.text("order_id")?;
        let trade = self.sandbox.fill_cancelled(self.venue, id, size);
        let trade = trade.ok_or_else(|| unknown("cancelled order"))?;
        Ok(json!({"trade_id": trade}))
    }

    fn quirk(&self) -> Result<Quirk, Problem> {
        let name = self.body.text("quirk")?;
        let quirk = *need(Quirk::ALL.iter().find(|it| it.name() == name), "quirk")?;
        if !quirk.venues().contains(&self.venue.name()) {
            let venues = quirk.venues().join(", ");
            return Err(invalid(format!("`{name}` is only for {venues}")));
        }
        Ok(quirk)
    }

    pub(super) fn market(&self) -> Result<&str, Problem> {
        let name = self.body.text("market")?;
        let exists = self
            .sandbox
            .with(self.venue, |state| state.engine.market(name).is_some());
        if !exists {
            return Err(unknown("market"));
        }
        Ok(name)
    }

    fn order_id(&self) -> Result<&str, Problem> {
        let id = self.body.text("order_id")?;
        let exists = self
            .sandbox
            .with(self.venue, |state| state.engine.order(id).is_some());
        if !exists {
            return Err(unknown("order"));
        }
        Ok(id)
    }
}
