//! Markets as people know them.

#[derive(Clone, Debug, PartialEq)]
pub struct Listing {
    /// The token id or symbol, as in [`Market::name`](crate::Market::name).
    pub market: String,
    /// For people, such as `Will it rain in Oslo? · Yes`. It is the venue's text.
    pub label: String,
    /// A slug and an outcome, such as `will-it-rain-in-oslo:Yes`. A symbol is its own name.
    pub name: String,
    pub tradable: bool,
    /// The id of the same outcome at the venue that this market mirrors.
    pub mirror_of: Option<String>,
}

/// The slug and the outcome of a name. `None` for a token id or a symbol.
pub fn split_name(text: &str) -> Option<(&str, &str)> {
    text.split_once(':')
}

/// Whether every one of the words is in the listing's label or name, in any letter case.
pub fn has_words(listing: &Listing, words: &str) -> bool {
    let text = format!("{} {}", listing.label, listing.name).to_lowercase();
    let words = words.to_lowercase();
    words.split_whitespace().all(|word| text.contains(word))
}
