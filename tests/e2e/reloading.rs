//! Editing the configuration of a running proxy.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use futures_util::future::join_all;

use crate::harness::*;

async fn config_status(rig: &Rig) -> Value {
    rig.admin().get("/v1/status").await.ok()["config"].clone()
}

#[tokio::test]
async fn every_way_of_saving_is_noticed_and_windows_files_read_the_same() {
    let rig = Setup::default().start().await;
    let text = |limit: u32| {
        rig.config(
            &Setup::default().set("clients.desk.limits", &format!("max_open_orders = {limit}")),
        )
    };
    let in_force = async |limit: u32| {
        until("the reload", async || {
            rig.admin().get("/v1/status").await.ok()["exposure"][1]["limits"]["max_open_orders"]
                == limit
        })
        .await;
    };
    let beside = |name: &str| rig.folder.path().join(name);
    std::fs::write(
        beside("new"),
        format!("\u{feff}{}", text(1).replace('\n', "\r\n")),
    )
    .unwrap();
    std::fs::rename(beside("new"), rig.file()).unwrap();
    in_force(1).await;
    for (limit, unit) in [
        (2, u16::to_le_bytes as fn(u16) -> [u8; 2]),
        (3, u16::to_be_bytes),
    ] {
        let target = beside(&format!("version{limit}"));
        std::fs::write(
            &target,
            format!("\u{feff}{}", text(limit))
                .encode_utf16()
                .flat_map(unit)
                .collect::<Vec<_>>(),
        )
        .unwrap();
        std::os::unix::fs::symlink(target, beside("link")).unwrap();
        std::fs::rename(beside("link"), rig.file()).unwrap();
        in_force(limit).await;
    }
    assert!(
        rig.proxy
            .log()
            .contains("changed clients.desk.limits.max_open_orders")
    );

    let rotated = "a-rotated-token-0123456789";
    std::fs::write(beside("token"), format!("{DESK}\r\n")).unwrap();
    rig.reconfigure(&Setup::default().set("clients.desk", "token = { file = 'token' }"))
        .await;
    rig.desk().get("/v1/orders").await.ok();
    std::fs::write(beside("token"), format!("{rotated}\n")).unwrap();
    rig.proxy.signal("HUP");
    until("the new token", async || {
        rig.proxy.api(rotated).get("/v1/orders").await.status == 200
    })
    .await;
    assert_eq!(rig.desk().get("/v1/orders").await.status, 401);
}

#[tokio::test]
async fn a_broken_edit_leaves_the_old_configuration_and_a_fixed_key_says_so() {
    let rig = Setup::default().start().await;
    rig.reconfigure(
        &Setup::default()
            .set("clients.desk", "scopes = ['read']")
            .set("venues.xt", "timeout_sm = 5"),
    )
    .await;
    let error = config_status(&rig).await["error"]
        .as_str()
        .unwrap()
        .to_owned();
    assert!(
        error.contains("venues.xt.timeout_sm: unknown key; did you mean `timeout_ms`?")
            && rig.proxy.log().contains("timeout_sm"),
        "{error}"
    );
    rig.desk().placed(resting(Venue::Xt, "a")).await;
    rig.reconfigure(
        &Setup::default()
            .set("server", "listen = '127.0.0.1:1'")
            .set("journal", "url = 'sqlite:other.db'"),
    )
    .await;
    assert_eq!(
        config_status(&rig).await,
        json!({"error": null, "needs_restart": ["journal.url", "server.listen"]})
    );
    assert_eq!(
        rig.desk().placed(resting(Venue::Xt, "a")).await["replayed"],
        true
    );
}

#[tokio::test]
async fn reloads_under_load_lose_nothing() {
    let (rig, done) = (Setup::default().start().await, AtomicBool::new(false));
    let trade = async |venue: Venue| {
        let mut count = 0;
        while !done.load(Relaxed) {
            rig.desk()
                .placed(resting(venue, &format!("{venue:?}{count}")))
                .await;
            count += 1;
            sleep(millis(20)).await;
        }
        assert_eq!(rig.sandbox.orders(venue).len(), count);
    };
    let edit = async {
        for timeout in 20_000..20_006 {
            rig.reconfigure(&Setup::default().set("venues.*", &format!("timeout_ms = {timeout}")))
                .await;
        }
        done.store(true, Relaxed);
    };
    tokio::join!(join_all(Venue::ALL.map(trade)), edit);
    until("every order to be seen open", async || {
        rig.desk()
            .all_orders("status=pending,unknown")
            .await
            .is_empty()
    })
    .await;
}

#[tokio::test]
async fn a_reload_resets_no_budget_and_orphans_no_order() {
    let limited = || {
        Setup::default()
            .limited()
            .set("venues.kuest", "rate_limit = { orders_10min = 1 }")
    };
    let mut rig = limited().start().await;
    let orders = [Venue::Kuest, Venue::Nado, Venue::Xt, Venue::Xt]
        .into_iter()
        .zip(["k", "n", "x", "stranded"])
        .map(|(venue, id)| resting(venue, id));
    let placed = rig.desk().place_all(&orders.collect::<Vec<_>>()).await;
    rig.reconfigure(
        &limited()
            .set("venues.kuest", "timeout_ms = 4000")
            .set("venues.nado", "subaccount = 'new'")
            .set("venues.xt", "-"),
    )
    .await;
    assert_eq!(
        verdicts(
            &rig.desk()
                .place_all(&[resting(Venue::Kuest, "k2"), resting(Venue::Xt, "x2")])
                .await
        ),
        ["not_sent rate_limited", "not_sent unknown_venue"]
    );
    for (venue, order, id) in [(Venue::Nado, &placed[1], "n"), (Venue::Xt, &placed[2], "x")] {
        rig.fill(venue, order, "7");
        rig.desk().sees(order, json!({"filled_size": "7"})).await;
        assert_eq!(rig.desk().cancel(id).await["status"], "cancelled");
    }

    rig.crash_and_restart().await;
    assert!(
        rig.admin()
            .get("/metrics")
            .await
            .text
            .contains("ordermux_stranded_orders 1")
    );
    assert_eq!(
        rig.desk().cancel("stranded").await["error"]["code"],
        "unknown_venue"
    );
    rig.reconfigure(&limited()).await;
    rig.desk()
        .sees(&placed[3], json!({"status": "cancelled"}))
        .await;
}
