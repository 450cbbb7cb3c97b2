//! Requests and orders that are refused before they are sent.

use super::*;

#[tokio::test]
async fn bad_requests_get_a_clear_refusal_and_a_bad_order_fails_alone() {
    let rig = Setup::default().start().await;
    let good = resting(Venue::Xt, "good");
    let bodies = [
        ("{\"orders\": [".to_owned(), 400, "not a valid JSON"),
        (json!({"orders": []}).to_string(), 400, "1 to 1000"),
        (
            json!({"orders": vec![&good; 1001]}).to_string(),
            400,
            "holds 1001",
        ),
        (
            format!("{{\"orders\": [{good}], \"dryrun\": true}}"),
            400,
            "unknown field \\\"dryrun",
        ),
        (
            format!("{{\"orders\": [{good}], \"dry_run\": true, \"dry_run\": false}}"),
            400,
            "twice",
        ),
        (
            format!("{{\"orders\": {}", "[".repeat(100_000)),
            400,
            "nested",
        ),
        (
            format!("{{\"orders\": [{good}]{}}}", " ".repeat(3 << 20)),
            413,
            "2 MiB",
        ),
    ];
    for (body, status, words) in bodies {
        let reply = rig.desk().post("/v1/orders", body).await;
        assert_eq!(
            (
                reply.status,
                reply.headers["content-type"].to_str().unwrap()
            ),
            (status, "application/problem+json")
        );
        assert!(reply.text.contains(words), "{}", reply.text);
    }
    let cases = [
        (r#"{"price": 1e400}"#, "invalid_order", "price must be"),
        (r#"{"size": -1}"#, "invalid_order", "above zero"),
        (r#"{"postonly": true}"#, "invalid_order", "unknown field"),
        (
            r#"{"post_only": true, "time_in_force": "FAK"}"#,
            "invalid_order",
            "post_only",
        ),
        (
            r#"{"expires_at": 1797811200000}"#,
            "invalid_order",
            "Unix seconds",
        ),
        (
            r#"{"market": "btc_usdt&x=../"}"#,
            "invalid_order",
            "market must be",
        ),
        (r#"{"venue": "binance"}"#, "unknown_venue", "polymarket"),
        (
            r#"{"market": "doge_usdt"}"#,
            "unknown_market",
            "check its name",
        ),
        (r#"{"reduce_only": true}"#, "unsupported", "reduce_only"),
        (
            r#"{"expires_at": "2099-01-01T00:00:00Z"}"#,
            "unsupported",
            "gtd",
        ),
        (
            r#"{"options": {"spot_leverage": true}}"#,
            "unsupported",
            "biz_type",
        ),
        (
            r#"{"price": "60000.005"}"#,
            "off_tick",
            "60000 and 60000.01",
        ),
        (
            r#"{"price": 1e6, "size": 1e14, "market": "eth_usdt"}"#,
            "invalid_order",
            "",
        ),
        (r#"{"size": "0.000001"}"#, "below_minimum", "at least 1"),
    ];
    let mut orders: Vec<_> = cases
        .iter()
        .zip(0..)
        .map(|(case, n)| {
            with(
                resting(Venue::Xt, &format!("{n}")),
                serde_json::from_str(case.0).unwrap(),
            )
        })
        .collect();
    orders.extend([
        json!(7),
        with(
            good,
            json!({"venue": "XT", "market": "BTC_USDT", "side": "Buy", "post_only": null}),
        ),
    ]);
    let results = rig.desk().place_all(&orders).await;
    for ((fields, code, words), result) in cases.iter().zip(&results) {
        assert_eq!(verdict(result), format!("not_sent {code}"), "{fields}");
        assert!(
            result["error"].text(&["message"]).contains(words)
                && result["client_order_id"].is_string(),
            "{result}"
        );
    }
    assert_eq!(
        verdicts(&results[cases.len()..]),
        ["not_sent invalid_order", "accepted"]
    );
    assert_eq!(rig.sandbox.orders(Venue::Xt).len(), 1);
}

#[tokio::test]
async fn a_field_in_the_query_is_refused_on_every_route() {
    let rig = Setup::default().start().await;
    let admin = rig.admin();
    let batch = json!({"orders": [resting(Venue::Xt, "a")]});
    for query in ["dry_run=true", "dryRun=1", "x=1&dry-run", "post_only=true"] {
        let reply = admin.post(&format!("/v1/orders?{query}"), &batch).await;
        assert_eq!(reply.status, 400, "{query}");
    }
    assert_eq!(rig.count(Venue::Xt, Route::Place), 0);
    admin.post("/v1/orders?trace=7", &batch).await.ok();

    let document = admin.get("/openapi.json").await.ok();
    let mut refused = 0;
    for (path, methods) in document["paths"].as_object().unwrap() {
        for (method, operation) in methods.as_object().unwrap() {
            let body = &operation["requestBody"]["content"]["application/json"]["schema"];
            let Some((_, name)) = body.text(&["$ref"]).rsplit_once('/') else {
                continue;
            };
            let fields = document["components"]["schemas"][name]["properties"]
                .as_object()
                .unwrap();
            for field in fields.keys() {
                if (path.as_str(), field.as_str()) == ("/v1/dead-man", "expires_at") {
                    continue;
                }
                let target = format!("{}?{field}=1", path.replace(['{', '}'], ""));
                let reply = admin.call(&method.to_uppercase(), &target, "{}").await;
                assert!(
                    reply.text.contains("is not a query parameter"),
                    "{target}: {reply:?}"
                );
                refused += 1;
            }
        }
    }
    assert!(refused >= 20);
    assert_eq!(rig.open_at(Venue::Xt), 1);
}
