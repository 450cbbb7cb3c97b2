//! For each number on standard input, builds, signs and posts that many batches of 15 orders with
//! Polymarket's Rust SDK, and prints one line of their times in nanoseconds.

use std::error::Error;
use std::time::Instant;

use polymarket_client_sdk_v2::POLYGON;
use polymarket_client_sdk_v2::auth::{Credentials, LocalSigner, Signer};
use polymarket_client_sdk_v2::clob::types::{Side, TickSize};
use polymarket_client_sdk_v2::clob::{Client, Config};
use polymarket_client_sdk_v2::types::{Decimal, U256};

#[tokio::main]
#[expect(clippy::disallowed_methods, reason = "the peer times itself")]
async fn main() -> Result<(), Box<dyn Error>> {
    let [url, key, token] = <[String; 3]>::try_from(std::env::args().skip(1).collect::<Vec<_>>())
        .map_err(|_| "usage: URL KEY TOKEN")?;
    if !url.starts_with("http://127.0.0.1:") {
        return Err("the venue must be on loopback".into());
    }
    let signer = key.parse::<LocalSigner<_>>()?.with_chain_id(Some(POLYGON));
    let token = token.parse::<U256>()?;
    let credentials = Credentials::new(
        Default::default(),
        "AAAA".repeat(11),
        "passphrase".to_owned(),
    );
    let client = Client::new(&url, Config::default())?
        .authentication_builder(&signer)
        .credentials(credentials)
        .authenticate()
        .await?;
    // Warm, as ordermux is: no order waits for a market's rules.
    client.set_tick_size(token, TickSize::Hundredth);
    client.set_neg_risk(token, false);
    client.set_fee_rate_bps(token, 0);
    for line in std::io::stdin().lines() {
        let mut times = Vec::new();
        for _ in 0..line?.parse()? {
            let started = Instant::now();
            let mut signed = Vec::with_capacity(15);
            for cents in 30..45 {
                let order = client
                    .limit_order()
                    .token_id(token)
                    .side(Side::Buy)
                    .price(Decimal::new(cents, 2))
                    .size(20.into());
                signed.push(client.sign(&signer, order.build().await?).await?);
            }
            let results = client.post_orders(signed).await?;
            times.push(started.elapsed().as_nanos().to_string());
            if results.iter().filter(|result| result.success).count() != 15 {
                return Err("an order was not accepted".into());
            }
        }
        println!("{}", times.join(" "));
    }
    Ok(())
}
