//! Reading a market's outcomes, and what each pays once the market has resolved.

use ordermux_core::json::{self, Fields};
use ordermux_core::{Decimal, Problem};
use serde_json::Value;

use crate::client::Clob;
use crate::dialect::Family;
use crate::terms::parse_token;
use crate::tokens::{Token, is_about, opposite, read_tokens};

impl Clob {
    pub(crate) async fn tokens_of(&self, condition: &str) -> Result<Vec<Token>, Problem> {
        let unreadable = || Problem::unreadable("list of a market's outcomes");
        if !json::is_plain_name(condition) {
            return Err(unreadable());
        }
        let known = self.memory.lock().tokens.get(condition).cloned();
        let tokens = match known {
            Some(tokens) => tokens,
            None if self.dialect.family == Family::Forkast => self.site_tokens(condition).await?,
            None => {
                let target = format!("/clob-markets/{condition}");
                let rules = self.services.account.get(&target).await?;
                let tokens = read_tokens(&rules).filter(|_| is_about(&rules, condition));
                tokens.ok_or_else(unreadable)?
            }
        };
        self.memory.lock().tokens.insert(condition, tokens.clone());
        Ok(tokens)
    }

    /// Forkast's book does not name the other token. It is known once its own book has been read.
    pub(crate) fn pair_by_condition(&self, token: &str, condition: &str) -> Option<String> {
        let mut memory = self.memory.lock();
        let listed = memory.tokens.get(condition);
        let listed = listed.and_then(|tokens| opposite(token, tokens));
        let mut seen = memory.siblings.get(condition).cloned().unwrap_or_default();
        seen.retain(|other| other != token);
        seen.truncate(1);
        let other = seen.first().cloned();
        seen.push(token.to_owned());
        memory.siblings.insert(condition, seen);
        listed.or(other)
    }

    /// `None` if the order book does not know the token.
    pub(crate) async fn condition_of(&self, token: &str) -> Result<Option<String>, Problem> {
        if parse_token(token).is_none() {
            return Ok(None);
        }
        let target = format!("/markets-by-token/{token}");
        let Some(parent) = self.services.account.find(&target).await? else {
            return Ok(None);
        };
        let condition = parent.id(&["condition_id"]);
        let condition = condition.ok_or_else(|| Problem::unreadable("market"))?;
        Ok(Some(condition.to_owned()))
    }

    pub(crate) async fn read_payout(&self, token: &str) -> Result<Option<Decimal>, Problem> {
        if self.dialect.family == Family::Forkast {
            return Ok(None);
        }
        let Some(condition) = self.condition_of(token).await? else {
            return Ok(None);
        };
        let target = format!("/markets/{condition}");
        let market = self.services.account.find(&target).await?;
        let market = market.filter(|market| is_about(market, &condition));
        Ok(market.and_then(|market| payout(&market, token)))
    }
}

/// A market closes before it resolves, and a price of 1 may be only its last trade's. So it takes a
/// named winner, or a declared tie.
fn payout(market: &Value, token: &str) -> Option<Decimal> {
    if market.flag(&["closed"]) != Some(true) {
        return None;
    }
    let tokens = market.list(&["tokens"])?;
    let ours = tokens
        .iter()
        .find(|entry| entry.text(&["token_id"]) == token)?;
    let has_won = |entry: &Value| entry.flag(&["winner"]) == Some(true);
    if market.flag(&["is_50_50_outcome"]) == Some(true) {
        let half = Decimal::new(5, 1);
        let pays_half = |entry: &Value| entry.amount(&["price"]) == Some(half);
        return tokens.iter().all(pays_half).then_some(half);
    }
    let winners = tokens.iter().filter(|entry| has_won(entry)).count();
    (winners == 1).then(|| u8::from(has_won(ours)).into())
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn market(closed: bool, winners: [bool; 2], prices: [&str; 2]) -> Value {
        json!({"closed": closed, "tokens": [
            {"token_id": "1", "winner": winners[0], "price": prices[0]},
            {"token_id": "2", "winner": winners[1], "price": prices[1]},
        ]})
    }

    #[test]
    fn only_a_closed_market_with_one_winner_or_a_tie_pays() {
        let resolved = market(true, [true, false], ["1", "0"]);
        assert_eq!(payout(&resolved, "1"), Some(Decimal::ONE));
        assert_eq!(payout(&resolved, "2"), Some(Decimal::ZERO));
        assert_eq!(payout(&resolved, "3"), None);
        for undecided in [
            market(false, [true, false], ["1", "0"]),
            market(true, [false, false], ["1", "0"]),
            market(true, [false, false], ["0.5", "0.5"]),
            market(true, [true, true], ["1", "1"]),
        ] {
            assert_eq!(payout(&undecided, "1"), None, "{undecided}");
        }
        let mut tie = market(true, [false, false], ["0.5", "0.5"]);
        tie["is_50_50_outcome"] = true.into();
        assert_eq!(payout(&tie, "2"), Some(Decimal::new(5, 1)));
    }
}
