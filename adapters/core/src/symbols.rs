//! Searching a venue that lists all of its symbols in one reply.

use std::time::Duration;

use crate::catalogue::{Listing, has_words};

/// How long such a list is kept.
pub const MAX_AGE: Duration = Duration::from_secs(300);

/// The symbol that was spelled out comes first, then those that trade, and among them those that
/// begin with the first word. The list's own order breaks ties.
pub fn search<'a>(
    listings: impl Iterator<Item = &'a Listing>,
    words: &str,
    limit: usize,
) -> Vec<Listing> {
    let words = words.trim();
    let mut found: Vec<_> = listings.filter(|own| has_words(own, words)).collect();
    found.sort_by_key(|listing| {
        let is_spelled_out =
            listing.name.eq_ignore_ascii_case(words) || listing.label.eq_ignore_ascii_case(words);
        let begins_alike = first_word(&listing.name).eq_ignore_ascii_case(first_word(words));
        (!is_spelled_out, !listing.tradable, !begins_alike)
    });
    found.into_iter().take(limit).cloned().collect()
}

pub fn find<'a>(mut listings: impl Iterator<Item = &'a Listing>, symbol: &str) -> Option<Listing> {
    let listing = listings.find(|own| own.market.eq_ignore_ascii_case(symbol));
    listing.cloned()
}

fn first_word(text: &str) -> &str {
    let mut words = text.split(|letter: char| !letter.is_alphanumeric());
    words.next().unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn found(words: &str, limit: usize) -> Vec<String> {
        let listings = ["btc_eur", "eth_btc", "wbtc_usdt", "btc_usdt"].map(|symbol| Listing {
            market: symbol.to_owned(),
            label: symbol.replace('_', "/").to_uppercase(),
            name: symbol.to_owned(),
            tradable: symbol != "btc_eur",
            mirror_of: None,
        });
        let found = search(listings.iter(), words, limit);
        found.into_iter().map(|own| own.market).collect()
    }

    #[test]
    fn the_likeliest_symbol_comes_first() {
        assert_eq!(
            found("BTC", 9),
            ["btc_usdt", "eth_btc", "wbtc_usdt", "btc_eur"]
        );
        assert_eq!(found("btc/usdt", 9), ["btc_usdt", "wbtc_usdt"]);
        assert_eq!(found("eur btc", 9), ["btc_eur"]);
        assert_eq!(found("", 2), ["eth_btc", "wbtc_usdt"]);
    }
}
