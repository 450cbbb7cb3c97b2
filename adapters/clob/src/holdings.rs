//! The wallet's shares, as the venue's data host lists them.

use std::collections::BTreeMap;

use ordermux_core::holdings::Holding;
use ordermux_core::json::Fields;
use ordermux_core::{Decimal, Problem, money};
use serde_json::Value;

use crate::client::Clob;
use crate::dialect::Family;
use crate::service::{Service, encode};
use crate::terms::parse_token;

const MAX_CURSOR_PAGES: usize = 50;
const MAX_CURSOR_BYTES: usize = 2048;
/// Kuest refuses a higher one.
const MAX_OFFSET: usize = 10_000;
/// Polymarket rounds sizes to this many decimals. The others do not say.
const SIZE_PLACES: u32 = 4;

/// What is kept of a row that is still a position.
struct Row {
    asset: String,
    condition: String,
    outcome: String,
    outcome_index: Option<usize>,
    size: Decimal,
}

impl Clob {
    pub(crate) async fn read_holdings(&self) -> Result<Vec<Holding>, Problem> {
        let data = self.services.data()?;
        let wallet = self.account.maker_text.to_ascii_lowercase();
        let rows = match self.dialect.family {
            Family::Polymarket => read_by_cursor(data, &wallet).await?,
            Family::Kuest => read_by_offset(data, &wallet, 500).await?,
            Family::Forkast => read_by_offset(data, &wallet, 100).await?,
        };
        // By token, since a list that grows between pages repeats rows.
        let mut sizes = BTreeMap::new();
        for row in rows {
            sizes.insert(self.token_of(&row).await?, row.size);
        }
        let holding = |(asset, size)| Holding {
            asset,
            size,
            tolerance: money::unit(SIZE_PLACES),
        };
        Ok(sizes.into_iter().map(holding).collect())
    }

    /// `asset` may be `<condition>:<index>`, or be missing.
    async fn token_of(&self, row: &Row) -> Result<String, Problem> {
        if parse_token(&row.asset).is_some() {
            return Ok(row.asset.clone());
        }
        let (mut condition, index) = row.asset.split_once(':').unwrap_or_default();
        if !row.condition.is_empty() {
            condition = &row.condition;
        }
        let tokens = self.tokens_of(condition).await?;
        let by_name = tokens
            .iter()
            .find(|token| !row.outcome.is_empty() && token.has_outcome(&row.outcome));
        let index = row.outcome_index.or(index.parse().ok());
        let token = by_name.or_else(|| tokens.get(index?));
        let unknown = || Problem::unreadable("list of positions, which names an unknown outcome,");
        Ok(token.ok_or_else(unknown)?.id.clone())
    }
}

async fn read_by_cursor(data: &Service, wallet: &str) -> Result<Vec<Row>, Problem> {
    let first = format!(
        "/v2/positions?user={wallet}&limit=1000&filter_type=TOKENS&filter_amount=0\
         &include_archived=true"
    );
    let mut target = first.clone();
    let mut rows = Vec::new();
    for _ in 0..MAX_CURSOR_PAGES {
        let page = data.get(&target).await?;
        add_rows(page.at("data"), wallet, &mut rows)?;
        let pagination = page.at("pagination");
        let cursor = pagination.text(&["next_cursor"]);
        if cursor.is_empty() && pagination.flag(&["has_more"]) != Some(true) {
            return Ok(rows);
        }
        let next = format!("{first}&cursor={}", encode(cursor));
        if cursor.is_empty() || cursor.len() > MAX_CURSOR_BYTES || next == target {
            return Err(Problem::unreadable("list of positions, which breaks off,"));
        }
        target = next;
    }
    Err(too_long())
}

async fn read_by_offset(data: &Service, wallet: &str, limit: usize) -> Result<Vec<Row>, Problem> {
    let mut rows = Vec::new();
    for offset in (0..=MAX_OFFSET).step_by(limit) {
        let target =
            format!("/positions?user={wallet}&sizeThreshold=0&limit={limit}&offset={offset}");
        let page = data.get(&target).await?;
        if add_rows(&page, wallet, &mut rows)? < limit {
            return Ok(rows);
        }
    }
    Err(too_long())
}

/// Returns the length of the page.
fn add_rows(page: &Value, wallet: &str, rows: &mut Vec<Row>) -> Result<usize, Problem> {
    let unreadable = || Problem::unreadable("list of positions");
    let page = page.as_array().ok_or_else(unreadable)?;
    for row in page {
        let owner = row.text(&["proxy_wallet", "proxyWallet"]);
        if !owner.is_empty() && !owner.eq_ignore_ascii_case(wallet) {
            return Err(Problem::unreadable(
                "list of positions, which is another wallet's,",
            ));
        }
        if has_resolved(row) {
            continue;
        }
        let size = row.amount(&["current_size", "size"]);
        let size = size.ok_or_else(unreadable)?;
        if size.is_zero() {
            continue;
        }
        rows.push(Row {
            asset: row.text(&["token_id", "asset"]).to_owned(),
            condition: row.text(&["condition_id", "conditionId"]).to_owned(),
            outcome: row.text(&["outcome"]).to_owned(),
            outcome_index: row.text(&["outcome_index", "outcomeIndex"]).parse().ok(),
            size,
        });
    }
    Ok(page.len())
}

fn has_resolved(row: &Value) -> bool {
    let status = row.text(&["status"]).to_ascii_uppercase();
    row.flag(&["redeemable"]) == Some(true) || matches!(status.as_str(), "REDEEMABLE" | "CLOSED")
}

fn too_long() -> Problem {
    Problem::unreadable("list of positions, which has too many pages,")
}
