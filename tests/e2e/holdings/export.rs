//! Fills as CSV.

use std::collections::{HashMap, HashSet};

use ordermux_sandbox::NamedMarket;

use super::*;

const EXPORT: &str = "/v1/fills?format=csv";

fn parse(text: &str) -> csv::Result<Vec<HashMap<String, String>>> {
    csv::Reader::from_reader(text.as_bytes())
        .deserialize()
        .collect()
}

#[tokio::test]
async fn an_export_keeps_token_ids_whole_and_has_no_formula() {
    let stage = stage(Setup::default()).await;
    let (venue, token) = (Venue::Polymarket, markets::POLYMARKET);
    let names = NamedMarket::new("+3°, \"warm\"?", "warm");
    assert!(stage.sandbox.rename_market(venue, token, names));
    let rig = serve(stage).await;
    let desk = rig.desk();
    let named = with(
        order(venue, "buy 100 at 0.4"),
        json!({"client_order_id": "=1+1"}),
    );
    trade_order(&rig, &desk, venue, named).await;
    let label = json!({"label": "+3°, \"warm\"? · Yes"});
    sees_rows(&desk, "fills", "", &[label]).await;
    trade(&rig, &rig.proxy.api(OTHER), venue, "buy 200 at 0.4").await;

    let reply = desk.get(EXPORT).await;

    assert_eq!(reply.headers["content-type"], "text/csv; charset=utf-8");
    let [row] = &parse(&reply.text).unwrap()[..] else {
        panic!("{}", reply.text);
    };
    assert_eq!(row["market"], format!("'{token}"));
    assert_eq!(row["client_order_id"], "'=1+1");
    assert_eq!(row["label"], "'+3°, \"warm\"? · Yes");
    let plain = ["client", "side", "price", "size"].map(|column| &row[column]);
    assert_eq!(plain, ["desk", "buy", "0.4", "100"]);
    assert!(row["at"].parse::<jiff::Timestamp>().is_ok());

    let empty = rig.proxy.api(READER).get(EXPORT).await.text;
    assert_eq!(empty.lines().count(), 1, "only the header: {empty}");
}

#[tokio::test]
async fn a_long_export_has_every_fill_and_one_that_fails_does_not_look_whole() {
    let mut rig = start(Setup::default()).await;
    trade(&rig, &rig.desk(), Venue::Xt, "buy 100 at 0.4").await;
    rig.proxy.signal("TERM");
    rig.proxy.exit().await;
    let db = rusqlite::Connection::open(rig.folder.path().join("ordermux.db")).unwrap();
    let older_copies = "WITH RECURSIVE counted (n) AS
            (SELECT 1 UNION ALL SELECT n + 1 FROM counted WHERE n < 2500)
        INSERT INTO fills
        SELECT format('%013d-old%d', n, n), 'old', NULL, client, venue, account, market,
            json_set(fill, '$.fill_id', 'old' || n, '$.order_id', format('%026d', n), '$.at', n)
        FROM fills, counted";
    db.execute(older_copies, []).unwrap();
    rig.proxy = Proxy::start(&rig.file()).await;
    let desk = rig.desk();

    let whole = parse(&desk.get(EXPORT).await.text).unwrap();
    let ids: HashSet<_> = whole.iter().map(|row| &row["fill_id"]).collect();
    assert_eq!((whole.len(), ids.len()), (2501, 2501));
    let limited = desk.get(&format!("{EXPORT}&limit=7")).await;
    assert_eq!(parse(&limited.text).unwrap().len(), 7);

    rig.proxy.kill().await;
    let damage = "UPDATE fills SET fill = '{' WHERE sort_key = '0000000000001-old1'";
    assert_eq!(db.execute(damage, []).unwrap(), 1);
    rig.proxy = Proxy::start(&rig.file()).await;
    let desk = rig.desk();
    let mut response = desk.request("GET", EXPORT, "").send().await.unwrap();
    let mut bytes = Vec::new();
    while let Ok(chunk) = response.chunk().await {
        bytes.extend(chunk.expect("the body ended as a whole one does"));
    }
    let text = String::from_utf8(bytes).unwrap();
    let last_line = text.lines().last().unwrap();
    assert!(last_line.contains("incomplete"), "{last_line}");
    assert!(parse(&text).is_err());
    let from_the_start = format!("{EXPORT}&to=1970-01-01T00:00:00.5Z");
    assert_eq!(desk.get(&from_the_start).await.status, 503);
}
