//! Requests and their envelope, and the public reads.

use http::Method;
use ordermux_core::grid::Grid;
use ordermux_core::json::{self, Fields};
use ordermux_core::market::{Class, Fee};
use ordermux_core::transport::{Call, Reply};
use ordermux_core::{Book, Code, Cost, Decimal, Lane, Level, Market, Problem, money};
use serde_json::Value;

use crate::{Xt, reply};

#[derive(Clone)]
pub struct Request<'a> {
    pub method: Method,
    pub route: &'a str,
    pub query: &'a [(&'a str, &'a str)],
    pub body: String,
}

impl<'a> Request<'a> {
    pub fn get(route: &'a str, query: &'a [(&'a str, &'a str)]) -> Self {
        Self {
            method: Method::GET,
            route,
            query,
            body: String::new(),
        }
    }

    pub fn with_body(method: Method, route: &'a str, body: String) -> Self {
        Self {
            method,
            route,
            query: &[],
            body,
        }
    }
}

impl Xt {
    pub(crate) fn call(
        &self,
        Request {
            method,
            route,
            query,
            body,
        }: Request,
        timestamp: i64,
    ) -> Call {
        let path = format!("{}{route}", self.path_prefix);
        let encoded = url::form_urlencoded::Serializer::new(String::new())
            .extend_pairs(query)
            .finish();
        let separator = if query.is_empty() { "" } else { "?" };
        let call = Call::new(
            method,
            format!("{}{path}{separator}{encoded}", self.base),
            body,
        );
        if route.starts_with("/public/") {
            call
        } else {
            self.signer.sign(call, timestamp, &path, query)
        }
    }

    /// The `result` of a success. Refusals come as HTTP 200 too.
    pub(crate) async fn request(
        &self,
        lane: Lane,
        cost: &Cost,
        request: Request<'_>,
    ) -> Result<Value, Problem> {
        let reply = self
            .transport
            .fetch(lane, cost, 1, || {
                self.call(request.clone(), self.clock.now_ms())
            })
            .await?;
        self.unwrap(&reply)
    }

    fn unwrap(&self, reply: &Reply) -> Result<Value, Problem> {
        let mut body = reply.json();
        match body.integer(&["rc"]).filter(|_| reply.is_success()) {
            Some(0) => Ok(body.get_mut("result").map(Value::take).unwrap_or_default()),
            Some(_) => {
                let code = body.text(&["mc"]);
                let problem = Problem::from_venue(
                    reply::classify(code).unwrap_or(Code::VenueUnavailable),
                    code,
                    "",
                );
                self.heed(&problem);
                Err(problem)
            }
            None => Err(reply.failure()),
        }
    }

    pub(crate) fn heed(&self, problem: &Problem) {
        match problem.venue_code.as_deref() {
            Some("AUTH_105") => self.clock.distrust(),
            Some(code) if code.starts_with("GATEWAY_") => self.transport.pause(Lane::Order),
            _ => {}
        }
    }

    pub(crate) async fn read_clock(&self, lane: Lane) -> Result<(), Problem> {
        let call = || self.call(Request::get("/public/time", &[]), 0);
        let reply = self
            .transport
            .fetch(lane, &self.costs.time, 1, call)
            .await?;
        let time = self.unwrap(&reply)?.integer(&["serverTime"]);
        self.clock.observe(time.map(|ms| reply.stated_time(ms, 1)))
    }

    pub(crate) async fn read_market(&self, name: &str, lane: Lane) -> Result<Market, Problem> {
        let symbol = name.to_ascii_lowercase();
        let result = self
            .request(
                lane,
                &self.costs.symbol,
                Request::get("/public/symbol", &[("symbol", &symbol)]),
            )
            .await?;
        let listed = result
            .list(&["symbols"])
            .ok_or_else(|| Problem::unreadable("list of markets"))?;
        let entry = listed
            .iter()
            .find(|entry| entry.text(&["symbol"]).eq_ignore_ascii_case(&symbol));
        let entry = entry.ok_or_else(|| Problem::from_venue(Code::UnknownMarket, "", ""))?;
        market(symbol, entry).ok_or_else(|| Problem::unreadable("market rules"))
    }

    pub(crate) async fn read_book(&self, market: &Market) -> Result<Book, Problem> {
        let query = [("symbol", market.name.as_str()), ("limit", "100")];
        let book = self
            .request(
                Lane::Order,
                &self.costs.depth,
                Request::get("/public/depth", &query),
            )
            .await?;
        let figure = |level: &Value, index: usize| money::parse(json::text(level.get(index)?)?);
        let level = |level: &Value| {
            Some(Level {
                price: figure(level, 0)?,
                size: figure(level, 1)?,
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

fn market(name: String, entry: &Value) -> Option<Market> {
    let filters = entry.list(&["filters"]).unwrap_or_default();
    let limit = |filter: &str, key: &str| {
        let filter = filters
            .iter()
            .find(|candidate| candidate.text(&["filter"]) == filter)?;
        filter.amount(&[key]).filter(|value| !value.is_zero())
    };
    let unit = |key| entry.text(&[key]).parse().ok().map(money::unit);
    // A value must obey both the precision and the filter's step, which counts from its minimum.
    let grid = |filter, unit: Decimal| {
        let (min, step) = (
            limit(filter, "min").unwrap_or_default(),
            limit(filter, "tickSize"),
        );
        let origin = step
            .filter(|_| min.scale() <= unit.scale())
            .map_or(Decimal::ZERO, |_| min);
        Some(Grid {
            step: money::common_multiple(step.unwrap_or(unit), unit)?,
            origin,
            min,
            max: limit(filter, "max"),
        })
    };
    let is_off = |key| entry.flag(&[key]) == Some(false);
    Some(Market {
        class: Class::Spot,
        quote: entry
            .id(&["quoteCurrency"])
            .or(name.rsplit('_').next())?
            .to_ascii_uppercase(),
        price: grid("PRICE", unit("pricePrecision")?)?,
        size: grid("QUANTITY", unit("quantityPrecision")?)?,
        min_notional: limit("QUOTE_QTY", "min").unwrap_or_default(),
        notional_step: unit("pricePrecision")?,
        taker_fee: entry
            .amount(&["takerFeeRate"])
            .map_or(Fee::Free, Fee::Proportional),
        closed: entry.text(&["state"]) != "ONLINE"
            || is_off("tradingEnabled")
            || is_off("openapiEnabled"),
        name,
        ..Market::default()
    })
}
