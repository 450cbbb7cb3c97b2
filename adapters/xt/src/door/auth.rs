//! Checking a request's HMAC against the key and secret that the operator issued.

use ordermux_core::clock::now_ms;
use ordermux_core::door::{Access, Bot, Host, Request, Session, is_same};

use super::envelope::Refusal;
use crate::refusal::BAD_TIMESTAMP;
use crate::sign::{ALGORITHM, Signer};

/// XT takes both.
const PREFIXES: [&str; 2] = ["xt-validate-", "validate-"];
const LONGEST_WINDOW_MS: i64 = 60_000;
/// How far a bot's clock may be ahead of ours.
const LONGEST_LEAD_MS: i64 = 5000;

/// A request whose credentials have been checked.
pub struct Visit {
    pub bot: Bot,
    pub session: Box<dyn Session>,
}

pub fn admit(request: &Request, host: &dyn Host, access: Access) -> Result<Visit, Refusal> {
    let has_key = |prefix: &&str| !request.header(&format!("{prefix}appkey")).is_empty();
    let Some(prefix) = PREFIXES.into_iter().find(has_key) else {
        return Err(Refusal::new("AUTH_001", "validate-appkey is missing"));
    };
    let header = |name: &str| request.header(&format!("{prefix}{name}"));
    if header("algorithms") != ALGORITHM {
        let text = format!("{prefix}algorithms must be {ALGORITHM}");
        return Err(Refusal::new("AUTH_006", text));
    }
    let Ok(window_ms @ 1..=LONGEST_WINDOW_MS) = header("recvwindow").parse() else {
        let text = format!("{prefix}recvwindow must be 1 to {LONGEST_WINDOW_MS}");
        return Err(Refusal::new("AUTH_004", text));
    };
    let Ok(timestamp) = header("timestamp").parse::<i64>() else {
        let text = format!("{prefix}timestamp must be in Unix milliseconds");
        return Err(Refusal::new("AUTH_002", text));
    };
    let Some((bot, signer)) = find_bot(host, header("appkey"), prefix, window_ms) else {
        return Err(Refusal::new("AUTH_101", "the key is no client's door_key"));
    };

    let given = header("signature").to_ascii_lowercase();
    let query = request.query.iter();
    let query: Vec<_> = query.map(|(key, value)| (&**key, &**value)).collect();
    let fits = |path: &str| {
        let expected = signer.signature(timestamp, request.method(), path, &query, &request.body);
        is_same(expected, &given)
    };
    if !request.signed_paths().into_iter().any(fits) {
        return Err(Refusal::new("AUTH_103", "the signature is wrong"));
    }
    let now = now_ms();
    if !(now - window_ms..=now + LONGEST_LEAD_MS).contains(&timestamp) {
        let text = format!("the timestamp is outside its window; the time is {now}");
        return Err(Refusal::new(BAD_TIMESTAMP, text));
    }
    Ok(Visit {
        session: host.admit(bot, access)?,
        bot: bot.clone(),
    })
}

fn find_bot<'a>(
    host: &'a dyn Host,
    given_key: &str,
    prefix: &str,
    window_ms: i64,
) -> Option<(&'a Bot, Signer)> {
    for bot in host.bots() {
        if let (Some(key), Some(secret)) = (&bot.keys.key, &bot.keys.secret)
            && is_same(key.expose(), given_key)
        {
            let signer = Signer::new(key.clone(), secret.clone(), prefix, window_ms)?;
            return Some((bot, signer));
        }
    }
    None
}
