//! Pushes that are late, repeated, reordered or lost.

use std::time::Duration;

use ordermux_sandbox::{Pushes, Release, Venue};
use serde_json::Value;

use crate::client::{Client, wall_clock};
use crate::socket::{event_with, frames_so_far, subscribe};

/// Kuest numbers its pushes.
const VENUE: Venue = Venue::Kuest;

fn sequence(frame: &str) -> u64 {
    let event: Value = serde_json::from_str(frame).unwrap();
    event["sequence"].as_u64().unwrap()
}

#[tokio::test]
async fn held_pushes_are_released_as_asked() {
    for (release, expected) in [
        (Release::InOrder, vec![1, 2, 3]),
        (Release::Reversed, vec![2, 1, 3]),
        (Release::Twice, vec![1, 2, 1, 2, 3]),
        (Release::Lost, vec![3]),
    ] {
        let client = Client::start().await;
        let mut socket = subscribe(&client, VENUE).await;
        client.sandbox.hold_pushes(VENUE);
        client.place(VENUE).await;
        client.place(VENUE).await;
        assert!(frames_so_far(&mut socket, "PING").await.is_empty());
        client.sandbox.release_pushes(VENUE, release);
        client.place(VENUE).await;
        let frames = frames_so_far(&mut socket, "PING").await;
        let seen: Vec<_> = frames.iter().map(|frame| sequence(frame)).collect();
        assert_eq!(seen, expected, "{release:?}");
    }
}

#[tokio::test]
async fn pushes_can_be_late_repeated_and_reordered() {
    let client = Client::start().await;
    let mut socket = subscribe(&client, VENUE).await;
    let pushes = Pushes {
        seed: 1,
        delay: Duration::from_millis(300),
        jitter: Duration::from_millis(300),
        repeat_per_mille: 1000,
        loss_per_mille: 0,
    };
    client.sandbox.set_pushes(VENUE, pushes);
    let start = wall_clock();
    for number in 0..10 {
        client.sandbox.push_frame(VENUE, &number.to_string());
    }
    let mut seen = Vec::new();
    for _ in 0..20 {
        seen.push(event_with(&mut socket, "").await.as_u64().unwrap());
        assert!(wall_clock().duration_since(start).as_millis() >= 300);
    }
    assert!(!seen.is_sorted());
    seen.sort_unstable();
    assert_eq!(seen, (0..20).map(|n| n / 2).collect::<Vec<_>>());
}

#[tokio::test]
async fn a_lost_push_leaves_a_gap() {
    let client = Client::start().await;
    let mut socket = subscribe(&client, VENUE).await;
    let pushes = Pushes {
        loss_per_mille: 1000,
        ..Pushes::default()
    };
    client.sandbox.set_pushes(VENUE, pushes);
    client.place(VENUE).await;
    client.sandbox.clear_faults();
    client.place(VENUE).await;
    assert_eq!(event_with(&mut socket, "PLACEMENT").await["sequence"], 2);
}
