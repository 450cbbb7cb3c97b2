//! `init` and `check`.

use super::*;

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
        include_str!("../../vectors/keystore.json"),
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

#[tokio::test]
async fn check_and_serve_name_the_fault_in_a_journals_url() {
    let stage = Setup::default().stage().await;
    let cases = [
        ("url = 'sqlite:~/x.db'", "~ is not expanded"),
        ("url = 'sqlite:x.db?mode=rwc'", "takes no options"),
        ("url = 'sqlite:absent/x.db'", "absent does not exist"),
        ("url = 'sqlite:.'", "is a folder"),
        ("url = 'sqlite:new/'", "names a folder"),
        ("url = 'sqlite://'", "names no file"),
        ("url = 'sqlite://:memory:'", "cannot be :memory:"),
        ("url = 'sqlite:file:x.db'", "leave out \"file:\""),
        ("url = 'sqlite: x.db'", "has a space"),
        ("url = 'x.db'", "sqlite:FILE"),
        ("url = 'postgres://u:hunter2@127.0.0.1:x/db'", "its port"),
        ("url = 'postgres:///db'", "names no host"),
        (
            "url = 'postgres://u:hunter2@127.0.0.1:1/db'\nca_file = 'absent.pem'",
            "absent.pem",
        ),
    ];
    for (lines, cause) in cases {
        let setup = Setup::default().set("journal", lines);
        let text = expect(check(&stage, setup, &[]).await, 1, &[cause]);
        assert!(!text.contains("hunter2"), "{text}");
        let mut serve = command(&["serve"]);
        expect(run(serve.current_dir(&stage.folder)).await, 1, &[cause]);
        assert_eq!(std::fs::read_dir(&stage.folder).unwrap().count(), 1);
    }
}

#[tokio::test]
async fn check_connect_fails_if_it_has_no_venue_to_try() {
    let folder = tempfile::tempdir().unwrap();
    let in_folder = async |arguments: &[&str]| run(command(arguments).current_dir(&folder)).await;
    expect(in_folder(&["init"]).await, 0, &[]);

    expect(in_folder(&["check", "--connect"]).await, 1, &["no venue"]);
}

#[tokio::test]
async fn a_keystore_is_read_as_other_tools_write_it() {
    let stage = Setup::default().stage().await;
    let key = "private_key = { keystore = 'key.json', password = { env = 'PASSWORD' } }";
    let check_with = async |text: String, flags: &[&str]| {
        std::fs::write(stage.folder.path().join("key.json"), text).unwrap();
        check(&stage, Setup::default().set("venues.kuest", key), flags).await
    };
    let usual = include_str!("../../vectors/keystore.json");

    let as_ethers = usual.replace(r#""crypto""#, r#""x-ethers": {}, "Crypto""#);
    let with_a_mark_and_no_id = format!("\u{feff}{}", usual.replace(r#""id""#, r#""name""#));
    for text in [as_ethers, with_a_mark_and_no_id] {
        let checked = check_with(text, &["--connect"]).await;
        expect(checked, 0, &["is this key's deposit wallet"]);
    }

    let faults = [
        ("aes-128-ctr", "aes-128-cbc", "`cipher`"),
        ("5916c36a", "", "`iv`"),
        (r#""dklen": 32"#, r#""dklen": 16"#, "`dklen`"),
        ("1024", "1073741824", "too much work"),
        (r#""mac""#, r#""tag""#, "lacks a field"),
        ("3a8a50de", &"00".repeat(5000), "larger than"),
        (r#""crypto""#, r#""secret""#, "`crypto`"),
    ];
    for (right, wrong, cause) in faults {
        let checked = check_with(usual.replace(right, wrong), &[]).await;
        expect(checked, 1, &["venues.kuest.private_key", cause]);
    }
}

#[tokio::test]
async fn a_backup_of_a_journal_that_does_not_exist_says_so() {
    let stage = Setup::default().stage().await;
    let mut backup = command(&["journal", "backup", "copy.db"]);

    let failed = run(backup.current_dir(&stage.folder)).await;

    expect(failed, 1, &["ordermux.db", "No such file"]);
}
