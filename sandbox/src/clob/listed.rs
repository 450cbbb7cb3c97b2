//! The prediction markets that each venue starts with, and the making of new ones.

use std::sync::Arc;

use alloy_primitives::{U256, keccak256};
use rust_decimal::{Decimal, dec};

use super::catalogue::{condition, opposite};
use crate::engine::{Engine, Fee, Listing, Market};
use crate::markets;
use crate::types::{NamedMarket, Venue};

const MAX_OUTCOMES: usize = 4000;

/// The asset that pays for shares.
pub fn collateral(venue: Venue) -> &'static str {
    if venue == Venue::Polymarket {
        "pUSD"
    } else {
        "USDC"
    }
}

/// The Yes tokens of the markets in which every wallet starts with shares.
pub fn funded(venue: Venue) -> &'static [&'static str] {
    match venue {
        Venue::Polymarket => &[
            markets::POLYMARKET,
            markets::POLYMARKET_NEG_RISK,
            markets::POLYMARKET_V3,
        ],
        Venue::Kuest => &[markets::KUEST, markets::KUEST_OTHER],
        _ => &[markets::FORKAST, markets::FORKAST_OTHER],
    }
}

pub fn markets(venue: Venue) -> Vec<Market> {
    let rain = NamedMarket::new("Will it rain in Oslo?", "will-it-rain-in-oslo");
    let ferry = NamedMarket::new("Will the night ferry sail?", "will-the-night-ferry-sail");
    let snow = NamedMarket::new("Will it snow in Lisbon?", "will-it-snow-in-lisbon");
    let derby = NamedMarket {
        outcomes: ["Herons".into(), "Otters".into()],
        ..NamedMarket::new("Harbour derby: Herons or Otters?", "harbour-derby")
    };
    let tern = candidate("Arctic Tern", "will-arctic-tern-win-the-regatta");
    let petrel = candidate("Blue Petrel", "will-blue-petrel-win-the-regatta");
    let listed = match venue {
        Venue::Polymarket => vec![
            (markets::POLYMARKET.to_owned(), rain),
            (markets::POLYMARKET_NEG_RISK.into(), tern),
            (markets::POLYMARKET_V3.into(), ferry),
            (markets::POLYMARKET_RIVAL.into(), petrel),
            (token(venue, &snow.slug), snow),
            (token(venue, &derby.slug), derby),
        ],
        Venue::Kuest => vec![
            (markets::KUEST.to_owned(), mirror(rain, markets::POLYMARKET)),
            (
                markets::KUEST_OTHER.into(),
                mirror(tern, markets::POLYMARKET_NEG_RISK),
            ),
            (token(venue, &derby.slug), derby),
        ],
        _ => vec![
            (markets::FORKAST.to_owned(), rain),
            (markets::FORKAST_OTHER.into(), tern),
            (token(venue, &snow.slug), snow),
        ],
    };
    listed
        .into_iter()
        .flat_map(|(yes, names)| outcomes(venue, &yes, names))
        .collect()
}

/// Returns the token ids of its two outcomes, or `None` when the venue is full.
pub fn add_market(venue: Venue, engine: &mut Engine, names: NamedMarket) -> Option<[String; 2]> {
    if engine.markets.len() >= MAX_OUTCOMES {
        return None;
    }
    let first = token(venue, &engine.markets.len().to_string());
    let second = opposite(&first);
    engine.markets.extend(outcomes(venue, &first, names));
    Some([first, second])
}

fn candidate(name: &str, slug: &str) -> NamedMarket {
    NamedMarket {
        event_title: "Who will win the regatta?".into(),
        event_slug: "regatta-winner".into(),
        group_item_title: name.into(),
        ..NamedMarket::new(format!("Will {name} win the regatta?"), slug)
    }
}

fn mirror(names: NamedMarket, polymarket_token: &str) -> NamedMarket {
    NamedMarket {
        mirror_of: Some(polymarket_token.into()),
        ..names
    }
}

fn token(venue: Venue, seed: &str) -> String {
    U256::from_be_bytes(keccak256(format!("{} {seed}", venue.name())).0).to_string()
}

/// Each condition has two tokens, whose ids differ in the lowest bit.
fn outcomes(venue: Venue, yes: &str, names: NamedMarket) -> [Market; 2] {
    let (bid, ask, fee) = match venue {
        Venue::Polymarket => (dec!(0.48), dec!(0.52), Fee::Curve(dec!(0.04))),
        Venue::Kuest => (dec!(0.47), dec!(0.51), Fee::SharedCurve(dec!(0.04))),
        _ => (dec!(0.46), dec!(0.53), Fee::Signed(Decimal::ZERO)),
    };
    let names = Arc::new(names);
    let market = |name: String, outcome_index, best| {
        let listing = Listing {
            base: name.clone(),
            quote: collateral(venue).into(),
            name,
            group: condition(yes),
            is_perp: false,
            step: dec!(0.000001),
            minimum: dec!(5),
            fee,
        };
        let mut market = Market::seeded(listing, dec!(0.01), best, dec!(0.01), dec!(1000));
        market.names = Some(names.clone());
        market.outcome_index = outcome_index;
        market
    };
    [
        market(yes.into(), 0, (bid, ask)),
        market(opposite(yes), 1, (Decimal::ONE - ask, Decimal::ONE - bid)),
    ]
}
