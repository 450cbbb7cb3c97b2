//! The commands, run as a user would.

use crate::harness::*;

/// The exit code, and all that was printed.
async fn run(command: &mut tokio::process::Command) -> (i32, String) {
    let output = command.output().await.unwrap();
    (
        output.status.code().unwrap(),
        String::from_utf8([output.stdout, output.stderr].concat()).unwrap(),
    )
}

async fn check(stage: &Stage, setup: Setup, flags: &[&str]) -> (i32, String) {
    stage.write(&setup);
    let wrong_key = format!("{:064}", 7);
    run(command(&["check"])
        .args(flags)
        .current_dir(stage.folder.path())
        .envs([
            ("SHORT", "short"),
            ("WRONG", &wrong_key),
            ("PASSWORD", "testpassword"),
        ]))
    .await
}

#[tokio::test]
async fn the_demo_places_on_five_venues_and_splits_one_order() {
    let folder = tempfile::tempdir().unwrap();
    let (code, text) = run(command(&["demo", "--once"])
        .current_dir(folder.path())
        .env_clear())
    .await;
    assert_eq!(
        (
            code,
            text.matches(" accepted ").count(),
            text.matches(" leg ").count()
        ),
        (0, 8, 2),
        "{text}"
    );
    assert!(
        Venue::ALL.iter().all(|venue| text.contains(venue.name()))
            && text.contains("curl http://127.0.0.1:")
    );
    assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 0);
}

#[tokio::test]
async fn init_writes_a_file_that_is_valid_with_every_example_switched_on() {
    let folder = tempfile::tempdir().unwrap();
    let in_folder = |arguments: &[&str]| {
        let mut command = command(arguments);
        command.current_dir(folder.path()).envs(
            [
                "POLYMARKET_KEY",
                "KUEST_KEY",
                "FORKAST_KEY",
                "NADO_KEY",
                "XT_API_KEY",
                "XT_API_SECRET",
                "DESK_TOKEN",
            ]
            .map(|name| (name, keys::PRIVATE_KEY)),
        );
        command
    };
    assert_eq!(
        [
            run(&mut in_folder(&["init"])).await.0,
            run(&mut in_folder(&["check"])).await.0,
            run(&mut in_folder(&["init"])).await.0
        ],
        [0, 0, 1]
    );
    let file = folder.path().join("ordermux.toml");
    let text = std::fs::read_to_string(&file).unwrap();
    let is_example = |line: &&str| {
        line.starts_with("# [") || (line.split(' ').nth(2) == Some("=") && !line.contains("tls_"))
    };
    std::fs::write(
        file,
        text.lines()
            .map(|line| {
                Some(line)
                    .filter(is_example)
                    .map_or(line, |line| line.trim_start_matches("# "))
            })
            .collect::<Vec<_>>()
            .join("\n"),
    )
    .unwrap();
    let (code, text) = run(&mut in_folder(&["check"])).await;
    assert!(
        code == 0 && text.contains(r#"["forkast", "kuest", "nado", "polymarket", "xt"]"#),
        "{text}"
    );
}

#[tokio::test]
async fn errors_give_file_line_key_and_fix_and_never_a_secret() {
    let stage = Setup::default().stage().await;
    let pasted = format!("private_key = '{}'", keys::PRIVATE_KEY);
    let misplaced = format!("private_key = {{ env = '{}' }}", keys::PRIVATE_KEY);
    let cases = [
        (
            "clients.desk",
            "token = { env = 'SHORT' }",
            "shorter than 16",
        ),
        (
            "clients.desk",
            "token = { env = 'NOT_SET' }",
            "NOT_SET is not set",
        ),
        (
            "clients.other",
            "token = { env = 'TOKEN_DESK' }",
            "also the token of desk",
        ),
        ("clients.desk", "venues = ['xtt']", "not configured"),
        (
            "clients.desk.limits",
            "max_order_notinal = '5'",
            "did you mean `max_order_notional`",
        ),
        ("server", "listen = '0.0.0.0:0'", "allow_plain_http"),
        ("venues.xt", "url = 'http://xt.example'", "allow_plain_http"),
        (
            "venues.xt",
            "url = 'https://xt.example'\nrate_limit = 'off'",
            "only with a loopback url",
        ),
        ("venues.nado", "kind = 'nadoo'", "one of \"polymarket\""),
        ("venues.nado", &pasted, "a secret is not written here"),
        ("venues.nado", &misplaced, "takes its name"),
        (
            "instruments.btc",
            "markets = [{ venue = 'gone', market = 'x' }]",
            "not a configured venue",
        ),
    ];
    for (table, lines, fix) in cases {
        let (code, text) = check(&stage, Setup::default().set(table, lines), &[]).await;
        let faulty = lines.lines().last().unwrap();
        let line = 1 + std::fs::read_to_string(stage.file())
            .unwrap()
            .lines()
            .collect::<Vec<_>>()
            .iter()
            .rposition(|line| *line == faulty)
            .unwrap();
        let place = format!(
            "ordermux.toml:{line}: {table}.{}",
            faulty.split(' ').next().unwrap()
        );
        assert!(
            code == 1
                && text.contains(&place)
                && text.contains(fix)
                && !text.contains(&keys::PRIVATE_KEY[2..20]),
            "{place}: {text}"
        );
    }
    let nobody = ["desk", "other", "reader", "admin"]
        .into_iter()
        .fold(Setup::default(), |setup, name| {
            setup.set(&format!("clients.{name}"), "-")
        });
    assert!(
        check(&stage, nobody, &[])
            .await
            .1
            .contains("no client is configured")
    );
    assert!(Proxy::try_start(&stage.file(), "true").await.is_err());
    assert!(
        check(
            &stage,
            Setup::default().set("venues.nado", "archive_url"),
            &[]
        )
        .await
        .1
        .contains("archive_url: is required")
    );
}

#[tokio::test]
async fn check_connect_tells_the_usual_faults_apart_and_places_nothing() {
    let stage = Setup::default().stage().await;
    std::fs::write(
        stage.folder.path().join("key.json"),
        include_str!("../vectors/keystore.json"),
    )
    .unwrap();
    let keystore = |password| {
        Setup::default().set(
            "venues.kuest",
            &format!(
                "private_key = {{ keystore = 'key.json', password = {{ env = '{password}' }} }}"
            ),
        )
    };
    let (code, text) = check(&stage, keystore("PASSWORD"), &["--connect"]).await;
    assert!(
        code == 0 && text.contains("is this key's deposit wallet"),
        "{text}"
    );
    assert!(
        check(&stage, keystore("WRONG"), &[])
            .await
            .1
            .contains("password is wrong")
    );

    let findings = async |setup| {
        let (code, text) = check(&stage, setup, &["--connect"]).await;
        let faults: Vec<_> = text
            .lines()
            .filter(|line| line.starts_with("  ") && !line.starts_with("  ok"))
            .collect();
        assert_eq!((code, faults.len()), (1, 1), "{text}");
        faults[0].trim().to_owned()
    };
    let set = |table, lines: &str| Setup::default().set(table, lines);
    assert!(
        findings(set("venues.xt", "api_secret = { env = 'WRONG' }"))
            .await
            .starts_with("wrong key")
    );
    let stale = "api_key = { env = 'WRONG' }\napi_secret = { env = 'WRONG' }\napi_passphrase = { env = 'WRONG' }";
    assert!(
        findings(set("venues.polymarket", stale))
            .await
            .starts_with("wrong key")
    );
    let mistyped = format!(
        "wallet_type = 'proxy'\nwallet = '{}'",
        keys::POLYMARKET_SAFE_WALLET
    );
    assert!(
        findings(set("venues.polymarket", &mistyped))
            .await
            .ends_with("set wallet_type = \"safe\"")
    );
    assert!(
        findings(set(
            "venues.kuest",
            &format!("wallet = '{}'", keys::POLYMARKET_SAFE_WALLET)
        ))
        .await
        .ends_with(keys::KUEST_DEPOSIT_WALLET)
    );
    assert!(
        findings(set(
            "venues.nado",
            &format!("wallet = '{}'", keys::POLYMARKET_SAFE_WALLET)
        ))
        .await
        .starts_with("wrong wallet")
    );
    assert!(
        findings(set("venues.xt", "url = 'http://127.0.0.1:9'"))
            .await
            .starts_with("unreachable")
    );
    assert!(
        findings(set("venues.xt", "preload = ['no_such']"))
            .await
            .starts_with("bad market")
    );
    stage.sandbox.inject(
        Venue::Polymarket,
        Route::Place,
        reply(403, r#"{"error":"Trading restricted in your region"}"#),
        1,
    );
    assert!(findings(Setup::default()).await.starts_with("geo-block"));
    stage.sandbox.inject(
        Venue::Nado,
        Route::Cancel,
        reply(200, r#"{"reason":"ip_query_only","blocked":true}"#),
        1,
    );
    assert!(findings(Setup::default()).await.starts_with("geo-block"));
    stage.sandbox.set_clock_skew(Venue::Xt, 90_500);
    assert!(
        findings(Setup::default())
            .await
            .contains("about 90 s behind")
    );
    assert!(
        Venue::ALL
            .iter()
            .all(|venue| stage.sandbox.orders(*venue).is_empty())
    );
}

#[tokio::test]
async fn the_client_commands_place_list_cancel_halt_and_resume() {
    let rig = Setup::default().start().await;
    let call = async |arguments: &[&str]| {
        run(command(arguments).current_dir(rig.folder.path()).envs([
            ("ORDERMUX_URL", rig.proxy.url.as_str()),
            ("ORDERMUX_TOKEN", ADMIN),
        ]))
        .await
    };
    let save = |orders: Value| {
        std::fs::write(
            rig.folder.path().join("batch.json"),
            format!("\u{feff}{orders:#}").replace('\n', "\r\n"),
        )
        .unwrap()
    };
    save(json!([resting(Venue::Xt, "a"), resting(Venue::Kuest, "b")]));
    let (code, text) = call(&["place", "batch.json"]).await;
    assert_eq!((code, text.matches("accepted").count()), (0, 2), "{text}");
    let listed: Value =
        serde_json::from_str(&call(&["orders", "--venue", "xt", "--json"]).await.1).unwrap();
    assert!(
        call(&["cancel", listed["orders"][0].text(&["order_id"])])
            .await
            .1
            .contains("cancelled")
    );
    assert_eq!(
        [
            call(&["cancel"]).await.0,
            call(&["cancel", "--client-order-id", "nobody"]).await.0,
            call(&["cancel", "--all", "--venue", ""]).await.0
        ],
        [2, 3, 1]
    );
    assert_eq!(
        (
            rig.open_at(Venue::Kuest),
            call(&["cancel", "--all"]).await.0,
            rig.open_at(Venue::Kuest)
        ),
        (1, 0, 0)
    );

    assert!(
        call(&["halt", "--venue", "xt", "--reason", "drill"])
            .await
            .1
            .contains("drill")
    );
    save(json!({"orders": [resting(Venue::Xt, "c")]}));
    assert_eq!(call(&["place", "batch.json"]).await.0, 3);
    assert!(
        call(&["resume"]).await.1.contains("drill")
            && call(&["resume", "--all"]).await.1.contains("No halt")
    );
    assert_eq!(
        (
            call(&["place", "batch.json"]).await.0,
            call(&["health", &rig.proxy.url]).await.0
        ),
        (0, 0)
    );
    assert!(
        call(&["orders", "--url", "http://ordermux.example"])
            .await
            .1
            .contains("unencrypted")
    );
}

#[tokio::test]
#[ignore = "needs curl, Python and Node"]
async fn the_examples_place_once_though_the_first_answer_is_in_doubt() {
    let rig = Setup::default()
        .set("clients.desk", "hmac_secret = { env = 'TOKEN_DESK' }")
        .start()
        .await;
    let examples = [
        ["sh", "examples/place.sh"],
        ["python3", "examples/place.py"],
        ["node", ".cache/examples/place.js"],
        ["python3", "examples/signed.py"],
    ];
    for (count, [program, script]) in (1..).zip(examples) {
        rig.sandbox
            .inject(Venue::Xt, Route::Place, Fault::DropAfter, 1);
        let variables = [
            ("ORDERMUX_URL", rig.proxy.url.as_str()),
            ("ORDERMUX_TOKEN", DESK),
            ("ORDERMUX_HMAC_SECRET", DESK),
            ("no_proxy", "*"),
        ];
        let (code, text) = run(tokio::process::Command::new(program)
            .arg(script)
            .envs(variables))
        .await;
        assert!(code == 0 && text.contains("btc_usdt"), "{script}: {text}");
        assert_eq!(
            rig.sandbox.orders(Venue::Xt).len(),
            count.min(3),
            "{script}"
        );
    }
}

/// Passes every request on, and answers the first `failures` of them with 504 all the same.
async fn balancer(proxy: &Proxy, failures: usize) -> String {
    use std::sync::Arc;
    use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

    use axum::http::{HeaderMap, StatusCode};

    let api = proxy.api(DESK);
    let seen = Arc::new(AtomicUsize::new(0));
    let relay = async move |headers: HeaderMap, body: String| {
        let request = api
            .request("POST", "/v1/orders", body)
            .header("idempotency-key", &headers["idempotency-key"]);
        let reply = Reply::of(request).await.unwrap();
        if seen.fetch_add(1, Relaxed) < failures {
            return (StatusCode::GATEWAY_TIMEOUT, String::new());
        }
        (StatusCode::OK, reply.text)
    };
    let routes = axum::Router::new().route("/v1/orders", axum::routing::post(relay));
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(axum::serve(listener, routes).into_future());
    url
}

#[tokio::test]
async fn place_asks_again_after_a_balancers_504_and_then_says_that_orders_may_be_live() {
    let rig = Setup::default().start().await;
    let file = rig.folder.path().join("batch.json");
    let nameless = with(resting(Venue::Xt, ""), json!({"client_order_id": null}));
    std::fs::write(&file, json!([nameless]).to_string()).unwrap();
    let place = async |failures| {
        let url = balancer(&rig.proxy, failures).await;
        run(command(&["place", "--url", &url])
            .arg(&file)
            .env("ORDERMUX_TOKEN", DESK))
        .await
    };

    let (code, text) = place(1).await;
    assert_eq!((code, rig.open_at(Venue::Xt)), (0, 1), "{text}");
    let (code, text) = place(usize::MAX).await;
    assert_eq!((code, rig.open_at(Venue::Xt)), (1, 2), "{text}");
    assert!(text.contains("may be live"), "{text}");
}

async fn as_admin(rig: &Rig, arguments: &[&str]) -> (i32, String) {
    let mut command = command(arguments);
    command.env("ORDERMUX_URL", &rig.proxy.url);
    command.env("ORDERMUX_TOKEN", ADMIN);
    run(&mut command).await
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn halt_says_when_it_is_in_effect_but_not_recorded() {
    let host = host::Host::start(Setup::default()).await;
    host.refuse_writes();

    let (code, text) = as_admin(&host, &["halt", "--reason", "drill"]).await;

    assert_eq!(code, 3, "{text}");
    assert!(text.contains("in effect, but is not recorded"), "{text}");
    let (_, listed) = as_admin(&host, &["resume"]).await;
    assert_eq!(listed.matches("drill").count(), 1, "{listed}");
}

#[tokio::test]
async fn cancel_all_warns_of_a_market_that_no_venue_has() {
    let rig = Setup::default().start().await;

    let (code, text) = as_admin(&rig, &["cancel", "--all", "--market", "no_such"]).await;

    assert_eq!(code, 0, "{text}");
    assert!(text.contains("Warning: "), "{text}");
}

#[tokio::test]
async fn check_names_the_journal_and_fails_if_it_could_not_be_opened() {
    let stage = Setup::default().stage().await;
    let folder = stage.folder.path().canonicalize().unwrap();
    let file = folder.join("mistyped.db");

    let mistyped = Setup::default().set("journal", "url = 'sqlite:mistyped.db'");
    let (code, text) = check(&stage, mistyped, &[]).await;
    assert_eq!(code, 0, "{text}");
    assert!(text.contains(file.to_str().unwrap()), "{text}");
    assert!(text.contains("is new"), "{text}");
    assert!(!file.exists());

    let no_folder = Setup::default().set("journal", "url = 'sqlite:absent/x.db'");
    let (code, text) = check(&stage, no_folder, &[]).await;
    assert_eq!(code, 1, "{text}");
    assert!(text.contains("absent"), "{text}");
}
