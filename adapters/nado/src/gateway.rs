//! Requests to the gateway and the archive, and the public reads made with them.

use http::Method;
use ordermux_core::clock::monotonic;
use ordermux_core::grid::Grid;
use ordermux_core::json::Fields;
use ordermux_core::market::{Class, Fee};
use ordermux_core::transport::{Call, Failure, Reply};
use ordermux_core::{Book, Code, Lane, Level, Market, Problem};
use serde_json::{Value, json};

use crate::terms::{magnitude, signed};
use crate::{Nado, reply};

impl Nado {
    /// The caller holds the budget.
    pub(crate) async fn execute(&self, lane: Lane, body: String) -> Result<Reply, Failure> {
        self.transport
            .send(
                lane,
                Call::new(Method::POST, format!("{}/execute", self.gateway), body),
            )
            .await
    }

    /// The `data` of a success.
    pub(crate) fn unwrap(&self, lane: Lane, reply: &Reply) -> Result<Value, Problem> {
        let mut body = reply.json();
        let succeeded = reply.is_success() && body.text(&["status"]) == "success";
        body.get_mut("data")
            .filter(|_| succeeded)
            .map(Value::take)
            .ok_or_else(|| {
                let problem = reply::problem(reply);
                self.heed(lane, &problem);
                problem
            })
    }

    /// Rate limits and late nonces come inside a 200.
    pub(crate) fn heed(&self, lane: Lane, problem: &Problem) {
        match (problem.code, problem.venue_code.as_deref()) {
            (Code::RateLimited, code) if code != Some("429") => self.transport.pause(lane),
            (Code::VenuePaused, _) => self.transport.pause(Lane::Order),
            (Code::VenueAuth, _) => self.clock.distrust(),
            _ => {}
        }
    }

    pub(crate) async fn query(
        &self,
        lane: Lane,
        weight: u32,
        query: Value,
    ) -> Result<Value, Problem> {
        let call = || Call::query(format!("{}/query", self.gateway), query.to_string());
        self.unwrap(
            lane,
            &self
                .transport
                .fetch(lane, &self.costs.queries, weight, call)
                .await?,
        )
    }

    pub(crate) async fn archive(&self, lane: Lane, query: Value) -> Result<Value, Problem> {
        // 2, and a share for each subaccount named; we name none.
        let call = || Call::query(self.archive.clone(), query.to_string());
        let reply = self
            .transport
            .fetch(lane, &self.costs.archive, 3, call)
            .await?;
        if reply.is_success() {
            Ok(reply.json())
        } else {
            Err(reply::problem(&reply))
        }
    }

    pub(crate) async fn read_clock(&self, lane: Lane) -> Result<(), Problem> {
        let url = format!("{}/edge/query", self.gateway);
        let call = || Call::query(url.clone(), r#"{"type":"time"}"#);
        let reply = self
            .transport
            .fetch(lane, &self.costs.edge, 1, call)
            .await?;
        let time = reply
            .json()
            .integer(&["server_time"])
            .ok_or_else(|| reply::problem(&reply))?;
        self.clock.observe(Some(reply.stated_time(time, 1)))
    }

    pub(crate) async fn read_market(&self, name: &str, lane: Lane) -> Result<Market, Problem> {
        let asked_at = monotonic();
        let turn = tokio::time::timeout(self.profile.timeout * 2, self.symbols.lock()).await;
        let mut symbols =
            turn.map_err(|_| Problem::new(Code::VenueUnavailable, "the venue does not answer"))?;
        // One catalogue holds every market, so those asked for together share one read.
        if symbols
            .as_ref()
            .is_none_or(|(read_at, _)| *read_at < asked_at)
        {
            let catalogue = self.query(lane, 2, json!({"type": "symbols"})).await?;
            *symbols = Some((monotonic(), catalogue));
        }
        let all = symbols
            .as_ref()
            .and_then(|(_, catalogue)| catalogue.at("symbols").as_object());
        let entry = all
            .ok_or_else(|| Problem::unreadable("list of markets"))?
            .iter()
            .find(|(symbol, _)| symbol.eq_ignore_ascii_case(name));
        let (symbol, entry) =
            entry.ok_or_else(|| Problem::from_venue(Code::UnknownMarket, "", ""))?;
        market(symbol, entry).ok_or_else(|| Problem::unreadable("market rules"))
    }

    pub(crate) async fn read_book(&self, market: &Market) -> Result<Book, Problem> {
        let product: u32 = market
            .native_id
            .parse()
            .map_err(|_| Problem::unreadable("product id"))?;
        let book = self
            .query(
                Lane::Order,
                1,
                json!({"type": "market_liquidity", "product_id": product, "depth": 100}),
            )
            .await?;
        let level = |level: &Value| {
            Some(Level {
                price: signed(level.get(0)?)?,
                size: magnitude(level.get(1)?)?,
            })
        };
        let side = |name| {
            book.list(&[name])?
                .iter()
                .map(level)
                .collect::<Option<Vec<_>>>()
        };
        side("bids")
            .zip(side("asks"))
            .map(|(bids, asks)| Book::new(bids, asks))
            .ok_or_else(|| Problem::unreadable("book"))
    }
}

fn market(symbol: &str, entry: &Value) -> Option<Market> {
    let step = |name| {
        magnitude(entry.at(name))
            .filter(|step| !step.is_zero())
            .map(Grid::of)
    };
    Some(Market {
        name: symbol.to_owned(),
        native_id: entry.text(&["product_id"]).parse::<u32>().ok()?.to_string(),
        class: match entry.text(&["type"]) {
            "spot" => Class::Spot,
            "perp" => Class::Perpetual,
            _ => return None,
        },
        quote: "USDT0".to_owned(),
        price: step("price_increment_x18")?,
        size: step("size_increment")?,
        // Despite its name, an amount of the quote currency.
        min_notional: magnitude(entry.at("min_size"))?,
        taker_fee: signed(entry.at("taker_fee_rate_x18")).map_or(Fee::Free, Fee::Proportional),
        closed: entry.text(&["trading_status"]) == "not_tradable",
        isolated_only: entry.flag(&["isolated_only"]).unwrap_or(false),
        ..Market::default()
    })
}
