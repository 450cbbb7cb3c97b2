//! Ticks, steps and minimums: an order fits its market, is rounded on request, or is refused.

use rust_decimal::Decimal;

use crate::{Code, Market, OrderRequest, Problem, Side, money};

/// The values `origin + n × step` from `min` to `max`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Grid {
    pub step: Decimal,
    pub origin: Decimal,
    pub min: Decimal,
    pub max: Option<Decimal>,
}

impl Grid {
    pub fn of(step: Decimal) -> Self {
        Self {
            step,
            ..Self::default()
        }
    }

    pub fn floor(&self, value: Decimal) -> Decimal {
        let excess = value
            .saturating_sub(self.origin)
            .checked_rem(self.step)
            .unwrap_or_default();
        let excess = if excess < Decimal::ZERO {
            excess.saturating_add(self.step)
        } else {
            excess
        };
        value.saturating_sub(excess).normalize()
    }

    pub fn ceil(&self, value: Decimal) -> Decimal {
        let below = self.floor(value);
        if below == value {
            below
        } else {
            below.saturating_add(self.step).normalize()
        }
    }

    /// The nearest value that is no worse for an order on `side`.
    pub fn favouring(&self, side: Side, value: Decimal) -> Decimal {
        match side {
            Side::Buy => self.floor(value),
            Side::Sell => self.ceil(value),
        }
    }

    pub fn lowest(&self) -> Decimal {
        if self.min > Decimal::ZERO {
            self.ceil(self.min)
        } else {
            self.step
        }
    }

    pub fn clamp(&self, value: Decimal) -> Decimal {
        let capped = match self.max {
            Some(max) => value.min(self.floor(max)),
            None => value,
        };
        capped.max(self.lowest())
    }

    fn nearest(&self, value: Decimal) -> String {
        let below = self.clamp(self.floor(value));
        let above = self.clamp(self.ceil(value));
        if below == above {
            format!("the nearest valid value is {below}")
        } else {
            format!("the nearest valid values are {below} and {above}")
        }
    }
}

impl Market {
    /// The sizes that an order at `price` may have.
    pub fn sizes(&self, side: Side, immediate: bool, price: Option<Decimal>) -> Grid {
        let mut sizes = self.size;
        let needs_whole_cents = self.whole_cent_buys && immediate && side == Side::Buy;
        if needs_whole_cents
            && let Some(price) = price
            && let Some(steps) = steps_to_a_whole_cent(sizes.step, price)
        {
            sizes.step = sizes.step.saturating_mul(steps);
        }
        sizes
    }
}

fn steps_to_a_whole_cent(step: Decimal, price: Decimal) -> Option<Decimal> {
    let cost_of_a_step = step.checked_mul(price)?;
    money::common_multiple(cost_of_a_step, money::unit(2))?
        .checked_div(cost_of_a_step)
        .map(|n| n.normalize())
}

/// Which of a market's minimums the venue is known to hold this order to. The others are left to
/// the venue, so that an order it would take is never refused here.
#[derive(Clone, Copy)]
pub struct Minimums {
    pub size: bool,
    pub notional: bool,
}

/// Returns the order with the price and amount that will be sent.
pub fn fit(
    request: &OrderRequest,
    market: &Market,
    minimums: Minimums,
) -> Result<OrderRequest, Problem> {
    if market.closed {
        return Err(Problem::new(
            Code::MarketClosed,
            format!("{} is not open for trading", market.name),
        ));
    }
    let mut order = request.clone();
    if let Some(price) = request.price {
        order.price = Some(fit_price(price, request, &market.price)?);
    }
    if let Some(size) = request.size {
        let mut sizes = market.sizes(order.side, order.time_in_force.is_immediate(), order.price);
        let why = if sizes.step == market.size.step {
            ""
        } else {
            " (an immediate buy must cost whole cents at its price)"
        };
        if !minimums.size {
            sizes.min = Decimal::ZERO;
        }
        order.size = Some(fit_amount("size", size, &sizes, request.round, why)?);
    }
    if let Some(notional) = request.notional {
        let grid = Grid::of(market.notional_step);
        order.notional = Some(fit_amount("notional", notional, &grid, request.round, "")?);
    }
    let worth = order
        .notional
        .or_else(|| Some(order.price?.saturating_mul(order.size?)));
    if let Some(worth) = worth.filter(|worth| minimums.notional && *worth < market.min_notional) {
        let worth = worth.normalize();
        let minimum = market.min_notional;
        let quote = &market.quote;
        let message = format!("the order is worth {worth} {quote}; raise it to at least {minimum}");
        return Err(Problem::new(Code::BelowMinimum, message));
    }
    Ok(order)
}

fn fit_price(asked: Decimal, request: &OrderRequest, grid: &Grid) -> Result<Decimal, Problem> {
    let price = if request.round {
        grid.favouring(request.side, asked)
    } else {
        asked
    };
    if grid.clamp(price) != price {
        let message = format!(
            "price {asked} is outside the market's range; {}",
            grid.nearest(asked)
        );
        return Err(Problem::new(Code::OffTick, message));
    }
    if grid.floor(price) != price {
        let message = format!(
            "price {asked} is off the tick of {}; {}",
            grid.step,
            grid.nearest(asked)
        );
        return Err(Problem::new(Code::OffTick, message));
    }
    Ok(price)
}

fn fit_amount(
    name: &str,
    asked: Decimal,
    grid: &Grid,
    round: bool,
    why: &str,
) -> Result<Decimal, Problem> {
    let amount = grid.floor(asked);
    let below_minimum = || {
        let message = format!(
            "{name} {asked} is below the minimum; raise it to {}{why}",
            grid.lowest()
        );
        Problem::new(Code::BelowMinimum, message)
    };
    if asked < grid.min {
        return Err(below_minimum());
    }
    if amount != asked && !round {
        let step = grid.step.normalize();
        let nearest = grid.nearest(asked);
        return Err(Problem::new(
            Code::OffStep,
            format!("{name} {asked} is off the step of {step}{why}; {nearest}"),
        ));
    }
    if amount <= Decimal::ZERO || amount < grid.min {
        return Err(below_minimum());
    }
    match grid.max {
        Some(max) if amount > max => Err(Problem::new(
            Code::InvalidOrder,
            format!("{name} {asked} is above the maximum of {max}"),
        )),
        _ => Ok(amount),
    }
}
