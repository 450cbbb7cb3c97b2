//! What an admin does in the console.

use super::MARKUP;
use super::browser::Browser;
use crate::harness::*;

#[tokio::test]
#[ignore = "needs Chromium"]
async fn an_operator_signs_in_watches_halts_resumes_resolves_and_cancels() {
    let rig = Setup::default().start().await;
    let browser = Browser::open(&rig.proxy, "").await;
    browser.write("#token", "not-a-token-0123456789").await;
    browser.click("#sign-in").await;
    browser.shows("#login-error", "token").await;
    browser.write("#token", ADMIN).await;
    browser.click("#sign-in").await;

    let order = rig.desk().placed(resting(Venue::Xt, MARKUP)).await;
    let words = format!("venue says {MARKUP}");
    let refusal = reply(400, &json!({"error": words}).to_string());
    rig.sandbox.inject(Venue::Kuest, Route::Place, refusal, 1);
    rig.desk().place(resting(Venue::Kuest, "refused")).await;
    browser.shows("#orders", &words).await;
    browser.click("#venue-filter option[value=xt]").await;
    browser.has("#orders tbody tr", 1).await;
    browser.shows("#orders", MARKUP).await;
    // A replacement would be the admin's order, and no longer the desk's.
    browser.shows("#orders .badge", "open").await;
    browser.has("[data-action=amend]", 0).await;

    browser.click("#halt").await;
    browser.write("#halt-reason", MARKUP).await;
    browser.click("#halt-reducing").await;
    browser.click("#halt-confirm").await;
    browser.shows("#banners", MARKUP).await;
    browser.shows("#banners", "except for reducing").await;
    let halted = rig.desk().place(resting(Venue::Xt, "b")).await;
    assert_eq!(verdict(&halted), "not_sent halted");
    browser.click("[data-action=resume]").await;
    browser.shows("#state", "trading").await;

    browser.click("#orders [data-action=cancel]").await;
    let cancelled = json!({"status": "cancelled"});
    rig.desk().sees(&order, cancelled).await;
    rig.sandbox
        .inject(Venue::Kuest, Route::Place, Fault::DropBefore, 1);
    let lost = rig.desk().place(resting(Venue::Kuest, "lost")).await;
    let resolve = format!(
        "#unknown [data-action=resolve][data-id={}]",
        lost["order_id"]
    );
    browser.click(&resolve).await;
    browser.click("#resolve-status [value=not_placed]").await;
    browser.click("#resolve-confirm").await;
    let not_placed = json!({"status": "not_placed"});
    rig.desk().sees(&lost, not_placed).await;

    browser.click("#operations-tab").await;
    browser.shows("#venues", "polymarket").await;
    browser.shows("#audit", MARKUP).await;
    browser.shows("#outcomes", "accepted").await;
    rig.write(&Setup::default().set("venues.xt", "timeout_sm = 5"));
    let advice = "did you mean `timeout_ms`";
    browser.shows("#warnings", advice).await;
    let outside = "performance.getEntriesByType('resource')
        .filter(entry => !entry.name.startsWith(location.origin)).length";
    assert_eq!(browser.evaluate(outside).await, 0);
    let has_bars = "document.querySelectorAll('#outcomes rect').length > 0";
    assert_eq!(browser.evaluate(has_bars).await, true);
    browser.close().await;
}

#[cfg(target_os = "linux")]
#[tokio::test]
#[ignore = "needs Chromium"]
async fn a_halt_that_is_not_recorded_is_shown_as_in_effect() {
    let host = host::Host::start(Setup::default()).await;
    let browser = Browser::signed_in(&host.proxy, ADMIN).await;
    host.refuse_writes();

    browser.click("#halt").await;
    browser.write("#halt-reason", "drill").await;
    browser.click("#halt-confirm").await;

    browser.shows("#banners", "drill").await;
    let notice = "The halt is in effect, but is not recorded";
    browser.shows("#notice", notice).await;
    browser.close().await;
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn on_a_phone_halting_and_cancelling_are_on_the_first_screen() {
    let rig = Setup::default().start().await;
    let orders = many_resting(Venue::Polymarket, "a", 3);
    rig.desk().place_all(&orders).await;
    let browser = Browser::signed_in(&rig.proxy, ADMIN).await;
    browser.resize(390, 660).await;
    browser.has("#orders [data-action=cancel]", 3).await;

    for selector in ["#halt", "#cancel-all", "#orders [data-action=cancel]"] {
        let is_in_reach = format!(
            "(button => {{
                const box = button.getBoundingClientRect();
                const top = document.elementFromPoint(box.x + box.width / 2, box.bottom - 2);
                return scrollY === 0 && box.right <= 390 && top === button;
            }})(document.querySelector('{selector}'))"
        );
        until(selector, async || {
            browser.evaluate(&is_in_reach).await == true
        })
        .await;
    }
    let width = "document.documentElement.scrollWidth";
    assert_eq!(browser.evaluate(width).await, 390);

    browser.click("#cancel-all").await;
    browser.click("#cancel-all-client [value=desk]").await;
    browser.click("#cancel-all-confirm").await;
    browser.shows("#notice", "3 orders").await;
    until("the cancels", async || rig.open_at(Venue::Polymarket) == 0).await;
    browser.close().await;
}
