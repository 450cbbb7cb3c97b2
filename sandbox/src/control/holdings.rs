//! The controls for holdings and for the catalogue.

use serde_json::{Value, json};

use super::body::Body;
use super::problem::{Problem, invalid, need, unknown};
use super::write::Control;
use crate::sandbox::Wallet;
use crate::types::NamedMarket;

impl Control<'_> {
    pub(super) fn set_balance(&self) -> Result<(), Problem> {
        let cash = self.sandbox.cash_asset(self.venue);
        let asset = self.body.optional("asset", Body::text)?.unwrap_or(cash);
        let amount = self.body.signed_amount("amount")?;
        if !self.wallet()?.set_balance(asset, amount) {
            return Err(invalid(format!(
                "this venue cannot hold {amount} of `{asset}`"
            )));
        }
        Ok(())
    }

    pub(super) fn set_position(&self) -> Result<(), Problem> {
        let size = self.body.signed_amount("size")?;
        let price = self.body.optional("price", Body::amount)?;
        let price = price.unwrap_or_default();
        if !self.wallet()?.set_position(self.market()?, size, price) {
            return Err(invalid("only Nado has negative positions".into()));
        }
        Ok(())
    }

    pub(super) fn outside_order(&self) -> Result<Value, Problem> {
        let buy = self
            .body
            .choice("side", &[("buy", true), ("sell", false)])?;
        let price = self.body.amount("price")?;
        let size = self.body.amount("size")?;
        let market = self.market()?;
        let id = self.wallet()?.rest_outside_order(market, buy, price, size);
        let why = "the order would cross the book, the market has resolved, or `wallet` is invalid";
        Ok(json!({"order_id": id.ok_or_else(|| invalid(why.into()))?}))
    }

    pub(super) fn add_market(&self) -> Result<Value, Problem> {
        let names = NamedMarket::new(self.body.text("question")?, self.body.text("slug")?);
        let tokens = self.sandbox.add_market(self.venue, self.names(names)?);
        let tokens = tokens.ok_or_else(|| invalid("this venue takes no more markets".into()))?;
        Ok(json!({"tokens": tokens}))
    }

    pub(super) fn rename_market(&self) -> Result<(), Problem> {
        let token = self.market()?;
        let names = self.sandbox.market_names(self.venue, token);
        let names = self.names(names.ok_or_else(|| unknown("prediction market"))?)?;
        self.sandbox.rename_market(self.venue, token, names);
        Ok(())
    }

    /// `names`, with whatever the body says instead.
    fn names(&self, mut names: NamedMarket) -> Result<NamedMarket, Problem> {
        for (key, field) in [
            ("question", &mut names.question),
            ("slug", &mut names.slug),
            ("event_title", &mut names.event_title),
            ("event_slug", &mut names.event_slug),
            ("group_item_title", &mut names.group_item_title),
        ] {
            if let Some(text) = self.body.optional(key, Body::text)? {
                *field = text.into();
            }
        }
        if let Some(outcomes) = self.body.optional("outcomes", Body::texts)? {
            names.outcomes = need(outcomes.try_into().ok(), "outcomes")?;
        }
        if let Some(token) = self.body.optional("mirror_of", Body::text)? {
            let is_token = !token.is_empty() && token.bytes().all(|b| b.is_ascii_digit());
            names.mirror_of = Some(need(is_token.then(|| token.into()), "mirror_of")?);
        }
        Ok(names)
    }

    fn wallet(&self) -> Result<Wallet<'_>, Problem> {
        let wallet = self.body.optional("wallet", Body::text)?;
        Ok(self.sandbox.wallet(self.venue, wallet))
    }
}
