//! Who may do what, and that secrets stay in.

use alloy_primitives::hex;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::harness::*;

#[tokio::test]
async fn every_route_against_every_scope() {
    let rig = Setup::default().start().await;
    let document = rig.proxy.api("").get("/openapi.json").await.ok();
    let mut routes = 0;
    for (path, methods) in document["paths"].as_object().unwrap() {
        for method in methods.as_object().unwrap().keys() {
            let needs = match (method.as_str(), path.as_str()) {
                (_, "/healthz" | "/readyz") => 0,
                (
                    _,
                    "/v1/halts"
                    | "/v1/halts/{halt_id}"
                    | "/v1/orders/{order_id}/resolve"
                    | "/v1/positions/adjust"
                    | "/v1/reconciliation"
                    | "/v1/status",
                ) => 3,
                ("get", _) => 1,
                _ => 2,
            };
            for (has, token) in ["not-a-token-0123456789", READER, DESK, ADMIN]
                .into_iter()
                .enumerate()
            {
                let response = rig
                    .proxy
                    .api(token)
                    .request(&method.to_uppercase(), &path.replace(['{', '}'], ""), "")
                    .send()
                    .await
                    .unwrap();
                let refusal = Some(response.status().as_u16())
                    .filter(|status| [401, 403, 405].contains(status));
                assert_eq!(
                    refusal,
                    (has < needs).then_some(if has == 0 { 401 } else { 403 }),
                    "{method} {path} {token}"
                );
            }
            routes += 1;
        }
    }
    assert_eq!(routes, 29);
    let text = document.to_string();
    for name in text
        .split("#/components/schemas/")
        .skip(1)
        .map(|rest| rest.split('"').next().unwrap())
    {
        assert!(
            document["components"]["schemas"][name].is_object(),
            "{name}"
        );
    }
    assert_eq!(
        document["components"]["schemas"]["NewOrder"]["required"],
        json!(["side"])
    );
    assert_eq!(
        document["components"]["schemas"]["Batch"]["required"],
        json!(["orders"])
    );
}

#[tokio::test]
async fn a_client_sees_only_its_own_orders_and_venues() {
    let rig = Setup::default()
        .set("clients.other", "venues = ['xt']")
        .start()
        .await;
    let (other, order) = (
        rig.proxy.api(OTHER),
        rig.desk().placed(resting(Venue::Xt, "a")).await,
    );
    assert_eq!(
        other
            .get(&format!("/v1/orders/{}", order.text(&["order_id"])))
            .await
            .status,
        404
    );
    assert_eq!(
        (
            other.all_orders("").await.len(),
            other.get("/v1/orders?client=desk").await.status
        ),
        (0, 403)
    );
    assert_eq!(other.cancel("a").await["error"]["code"], "unknown_order");
    let replace = json!({"orders": [{"cancel": {"order_id": order["order_id"]}, "place": resting(Venue::Xt, "b")}]});
    assert_eq!(
        other.post("/v1/orders/replace", replace).await.results()[0]["cancel"]["error"]["code"],
        "unknown_order"
    );
    assert_eq!(
        verdict(&other.place(resting(Venue::Nado, "b")).await),
        "not_sent forbidden"
    );
    assert_eq!(
        other.get("/v1/venues").await.ok()["venues"]
            .as_array()
            .unwrap()
            .len(),
        1
    );
    assert_eq!(
        (
            rig.open_at(Venue::Xt),
            rig.admin().order(&order).await.text(&["client"])
        ),
        (1, "desk")
    );
}

/// A request signed as `desk`, whose secret is the value of TOKEN_DESK.
pub fn signed(
    proxy: &Proxy,
    time: i64,
    target: &str,
    body: &str,
    sent: (&str, &str),
) -> reqwest::RequestBuilder {
    let signature = ordermux_core::secret::hmac_sha256(
        DESK.as_bytes(),
        &[format!("{time}\nPOST\n{target}\n{body}").as_bytes()],
    );
    let request = http()
        .post(format!("{}{}", proxy.url, sent.0))
        .body(sent.1.to_owned());
    request
        .header("X-Ordermux-Client", "desk")
        .header("X-Ordermux-Timestamp", time)
        .header("X-Ordermux-Signature", hex::encode(signature))
}

#[tokio::test]
async fn a_signed_request_works_once_unaltered_and_on_time() {
    let mut rig = Setup::default()
        .set(
            "clients.desk",
            "token\nhmac_secret = { env = 'TOKEN_DESK' }",
        )
        .start()
        .await;
    let (now, target, body) = (
        ordermux_core::clock::now_ms(),
        "/v1/orders",
        json!({"orders": [resting(Venue::Xt, "a")]}).to_string(),
    );
    let status = async |proxy: &Proxy, time, sent| {
        Reply::of(signed(proxy, time, target, &body, sent))
            .await
            .unwrap()
            .status
    };
    let altered = body.replace("20", "21");
    for (time, sent) in [
        (now, (target, altered.as_str())),
        (now, ("/v1/orders/cancel", &body)),
        (now - 60_000, (target, &body)),
        (now + 90_000, (target, &body)),
    ] {
        assert_eq!(status(&rig.proxy, time, sent).await, 401);
    }
    assert_eq!(
        (
            status(&rig.proxy, now, (target, &body)).await,
            status(&rig.proxy, now, (target, &body)).await
        ),
        (200, 401)
    );
    rig.crash_and_restart().await;
    assert_eq!(
        (
            status(&rig.proxy, now, (target, &body)).await,
            status(&rig.proxy, now + 1, (target, &body)).await
        ),
        (401, 200)
    );
    assert_eq!(
        (
            rig.desk().get("/v1/orders").await.status,
            rig.open_at(Venue::Xt)
        ),
        (401, 1),
        "the secret is no bearer token"
    );
}

#[tokio::test]
async fn a_client_has_a_request_rate_and_a_body_timeout() {
    let rig = Setup::default()
        .set("clients.desk", "requests_per_second = 2")
        .set("clients.other", "body_timeout_ms = 100")
        .start()
        .await;
    let desk = rig.desk();
    let statuses: Vec<_> =
        futures_util::future::join_all((0..20).map(async |_| desk.get("/v1/orders").await.status))
            .await;
    assert!(
        statuses.contains(&200) && statuses.iter().filter(|status| **status == 429).count() > 10,
        "{statuses:?}"
    );
    assert_eq!(
        (
            desk.post("/v1/orders/cancel-all", "{}").await.status,
            rig.admin().get("/v1/orders").await.status
        ),
        (200, 200)
    );

    let mut socket = tokio::net::TcpStream::connect(rig.proxy.url.trim_start_matches("http://"))
        .await
        .unwrap();
    let head = format!(
        "POST /v1/orders HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {OTHER}\r\nContent-Length: 99\r\n\r\n{{"
    );
    socket.write_all(head.as_bytes()).await.unwrap();
    let mut answer = [0; 12];
    socket.read_exact(&mut answer).await.unwrap();
    assert_eq!(&answer, b"HTTP/1.1 408");
}

#[tokio::test]
async fn tls_is_served_when_a_certificate_is_configured() {
    let stage = Setup::default()
        .set("server", "tls_cert = 'cert.pem'\ntls_key = 'key.pem'")
        .stage()
        .await;
    let identity = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    std::fs::write(stage.folder.path().join("cert.pem"), identity.cert.pem()).unwrap();
    std::fs::write(
        stage.folder.path().join("key.pem"),
        identity.signing_key.serialize_pem(),
    )
    .unwrap();
    let proxy = Proxy::start(&stage.file()).await;
    let mut roots = rustls::RootCertStore::empty();
    roots.add(identity.cert.der().clone()).unwrap();
    let tls = ordermux_core::tls::client_builder()
        .unwrap()
        .with_root_certificates(roots)
        .with_no_client_auth();
    let http = reqwest::Client::builder()
        .tls_backend_preconfigured(tls)
        .no_proxy()
        .build()
        .unwrap();
    Api {
        http,
        ..proxy.api(DESK)
    }
    .placed(resting(Venue::Xt, "a"))
    .await;
    let plain = Api {
        url: proxy.url.replace("https", "http"),
        ..proxy.api(DESK)
    };
    assert!(
        proxy.url.starts_with("https")
            && plain.request("GET", "/healthz", "").send().await.is_err()
    );
}

#[tokio::test]
async fn secrets_appear_nowhere_even_when_a_venue_echoes_our_request() {
    let stage = Setup::default().stage().await;
    let proxy = Proxy::start_after(&stage.file(), "export ORDERMUX_LOG_LEVEL=trace").await;
    let (admin, mut seen) = (proxy.api(ADMIN), String::new());
    let orders =
        |suffix: &str| Venue::ALL.map(|venue| resting(venue, &format!("{venue:?}{suffix}")));
    seen += &json!([
        admin.batch(&orders(""), json!({"dry_run": true})).await,
        admin.place_all(&orders("")).await
    ])
    .to_string();
    for venue in Venue::ALL {
        stage
            .sandbox
            .inject(venue, Route::Any, Fault::EchoHeaders, u32::MAX);
    }
    for venue in Venue::ALL {
        stage.sandbox.drop_streams(venue);
    }
    let echoed = json!(admin.place_all(&orders("!")).await).to_string();
    assert!(echoed.contains("[redacted]"), "{echoed}");
    seen += &(echoed
        + &admin
            .post("/v1/orders/cancel-all", json!({"whole_account": true}))
            .await
            .text);
    admin.get(&format!("/v1/orders/{DESK}?token={OTHER}")).await;
    for target in ["/v1/orders", "/v1/status", "/v1/venues", "/metrics"] {
        seen += &admin.get(target).await.text;
    }
    seen += &String::from_utf8_lossy(
        &command(&["check", "--connect", "--config"])
            .arg(stage.file())
            .output()
            .await
            .unwrap()
            .stdout,
    );
    assert!(proxy.log().contains("DEBUG"));
    for file in std::fs::read_dir(stage.folder.path()).unwrap() {
        seen += &String::from_utf8_lossy(&std::fs::read(file.unwrap().path()).unwrap());
    }
    let mut secrets = [
        &keys::PRIVATE_KEY[2..],
        keys::CLOB_API_KEY,
        keys::CLOB_API_SECRET,
        keys::CLOB_API_PASSPHRASE,
        keys::XT_API_KEY,
        keys::XT_API_SECRET,
        DESK,
        OTHER,
        ADMIN,
    ]
    .map(|secret| secret[..secret.len().min(24)].to_owned())
    .to_vec();
    for request in Venue::ALL
        .into_iter()
        .flat_map(|venue| stage.sandbox.requests(venue))
    {
        secrets.extend(
            request
                .body
                .split("\"signature\":\"0x")
                .skip(1)
                .map(|signature| signature[..24].to_owned()),
        );
    }
    assert!(secrets.len() >= 17);
    for secret in secrets {
        assert!(!seen.contains(&secret), "{secret} leaked");
    }
}

#[tokio::test]
async fn logs_carry_request_ids_and_metrics_have_what_the_alerts_use() {
    let rig = Setup::default().limited().start().await;
    let body = json!({"orders": [resting(Venue::Nado, "a"), with(resting(Venue::Xt, "b"), json!({"venue": "made-up"}))]});
    let reply = Reply::of(
        rig.desk()
            .request("POST", "/v1/orders", body)
            .header("X-Request-Id", "trace-7"),
    )
    .await
    .unwrap();
    assert_eq!(reply.headers["x-request-id"], "trace-7");
    let lines: Vec<Value> = rig
        .proxy
        .log()
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect();
    assert!(lines.iter().any(|line| line["span"]["id"] == "trace-7"
        && line["span"]["client"] == "desk"
        && line["status"] == 200));
    let metrics = rig.proxy.api(READER).get("/metrics").await.text;
    let samples = [
        r#"orders_total{venue="nado",outcome="accepted"} 1"#,
        r#"added_latency_seconds_count{venue="nado"} 1"#,
        r#"budget_remaining{venue="nado",budget="executes_1min"} 599"#,
    ];
    assert!(
        samples.iter().all(|sample| metrics.contains(sample)) && !metrics.contains("made-up"),
        "{metrics}"
    );
    let used = include_str!("../../deploy/alerts.yml")
        .split(|letter: char| !letter.is_ascii_alphanumeric() && letter != '_');
    used.filter(|word| word.starts_with("ordermux_"))
        .for_each(|name| assert!(metrics.contains(name), "{name}"));
}
