//! What is particular to a SQLite file: its lock, a clean stop, backups.

use super::*;

#[tokio::test]
async fn a_second_process_on_the_same_file_is_refused() {
    let rig = Setup::default().start().await;
    assert!(
        Proxy::try_start(&rig.file(), "true")
            .await
            .err()
            .unwrap()
            .contains("another ordermux is using")
    );
    rig.desk().placed(resting(Venue::Xt, "a")).await;
}

#[tokio::test]
async fn a_proxy_whose_journal_another_has_taken_is_not_ready() {
    let rig = Setup::default().start().await;
    std::fs::remove_file(rig.folder.path().join("ordermux.db.lock")).unwrap();
    let second = Proxy::start(&rig.file()).await;
    second.api(DESK).placed(resting(Venue::Xt, "a")).await;

    within(millis(10_000), "the first to notice", async || {
        let readiness = rig.desk().get("/readyz").await;
        readiness.status == 503 && rig.proxy.log().contains("another process has taken")
    })
    .await;
}

#[tokio::test]
async fn a_batch_runs_to_its_end_after_a_hang_up_and_sigterm_waits_for_it() {
    let mut rig = Setup::default().start().await;
    rig.sandbox.inject(
        Venue::Kuest,
        Route::Place,
        Fault::StallAfter(millis(1500)),
        2,
    );
    let (desk, orders) = (
        rig.desk(),
        ["hung up", "waited"].map(|id| resting(Venue::Kuest, id)),
    );
    tokio::select! {
        _ = desk.place(orders[0].clone()) => panic!("the stalled venue answered"),
        () = until("the first order", async || rig.open_at(Venue::Kuest) == 1) => {}
    }
    let terminate = async {
        until("the second order", async || rig.open_at(Venue::Kuest) == 2).await;
        rig.proxy.signal("TERM");
    };
    tokio::join!(desk.placed(orders[1].clone()), terminate);
    assert!(rig.proxy.exit().await.success());
    rig.proxy = Proxy::start(&rig.file()).await;
    for result in rig.desk().place_all(&orders).await {
        assert_eq!(
            rig.desk().order(&result).await["history"][1]["status"],
            "open",
            "never unknown"
        );
    }
}

#[tokio::test]
async fn a_backup_taken_while_serving_restores() {
    let mut rig = Setup::default().start().await;
    rig.desk().placed(resting(Venue::Xt, "a")).await;
    let backup = async || {
        command(&["journal", "backup", "copy.db"])
            .current_dir(rig.folder.path())
            .output()
            .await
            .unwrap()
            .status
            .success()
    };
    assert_eq!(
        (backup().await, backup().await),
        (true, false),
        "it never overwrites"
    );
    rig.write(&Setup::default().set("journal", "url = 'sqlite:copy.db'"));
    rig.crash_and_restart().await;
    assert_eq!(
        rig.desk().placed(resting(Venue::Xt, "a")).await["replayed"],
        true
    );
}

#[tokio::test]
async fn after_a_clean_stop_the_file_alone_is_the_whole_journal() {
    let mut rig = Setup::default().start().await;
    let first = rig.desk().placed(resting(Venue::Xt, "a")).await;
    rig.proxy.signal("TERM");
    assert!(rig.proxy.exit().await.success());

    let folder = rig.folder.path();
    for suffix in ["-wal", "-shm", "-mark", ".lock"] {
        assert!(!folder.join(format!("ordermux.db{suffix}")).exists());
    }
    std::fs::copy(folder.join("ordermux.db"), folder.join("copy.db")).unwrap();
    rig.write(&Setup::default().set("journal", "url = 'sqlite:copy.db'"));
    rig.proxy = Proxy::start(&rig.file()).await;
    let again = rig.desk().placed(resting(Venue::Xt, "a")).await;
    assert_eq!(again["order_id"], first["order_id"]);
    assert_eq!(rig.open_at(Venue::Xt), 1);
}

#[tokio::test]
async fn the_log_and_check_name_a_journal_that_is_new() {
    let mut rig = Setup::default().start().await;
    let check = async |rig: &Rig| {
        let mut check = command(&["check"]);
        let output = check.current_dir(rig.folder.path()).output().await;
        String::from_utf8(output.unwrap().stdout).unwrap()
    };
    let calls_new = |text: &str, name: &str| {
        let mut lines = text.lines();
        lines.any(|line| line.contains(name) && line.contains("new"))
    };
    rig.crash_and_restart().await;
    assert!(check(&rig).await.contains("ordermux.db, which exists"));
    assert!(!calls_new(&rig.proxy.log(), "ordermux.db"));

    rig.proxy.kill().await;
    rig.write(&Setup::default().set("journal", "url = 'sqlite:mistyped.db'"));
    assert!(calls_new(&check(&rig).await, "mistyped.db"));
    assert!(!rig.folder.path().join("mistyped.db").exists());
    rig.proxy = Proxy::start(&rig.file()).await;
    assert!(calls_new(&rig.proxy.log(), "mistyped.db"));
}

#[tokio::test]
async fn a_restored_backup_refuses_to_resume_from_an_event_that_it_lacks() {
    let mut rig = Setup::default().start().await;
    let mut last_events = Vec::new();
    for id in ["in the backup", "after it"] {
        rig.desk().placed(resting(Venue::Polymarket, id)).await;
        let after = last_events.last().copied().unwrap_or(0);
        last_events.push(rig.desk().events(after, 1).await[0].0);
        if after == 0 {
            let mut backup = command(&["journal", "backup", "copy.db"]);
            let output = backup.current_dir(rig.folder.path()).output().await;
            assert!(output.unwrap().status.success());
        }
    }
    rig.proxy.kill().await;
    rig.write(&Setup::default().set("journal", "url = 'sqlite:copy.db'"));
    rig.proxy = Proxy::start(&rig.file()).await;

    // Later events must not take the number that was lost.
    let desk = rig.desk();
    desk.place_all(&many_resting(Venue::Polymarket, "later", 3))
        .await;
    let resumed = desk.events(last_events[0], 3).await;
    assert!(resumed[0].0 > last_events[1]);
    let request = desk.request("GET", "/v1/events", "");
    let lacking = request.header("last-event-id", last_events[1]).send().await;
    assert_eq!(lacking.unwrap().status(), 410);
}
