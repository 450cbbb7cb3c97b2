//! A reader of events that falls behind.

use super::*;

#[tokio::test]
async fn a_reader_that_stalls_is_dropped_and_orders_go_on() {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    let rig = Setup {
        polled: true,
        ..Setup::default()
    }
    .set("server", "write_timeout_ms = 300")
    .set("venues.xt", "timeout_ms = 60000")
    .start()
    .await;
    let socket = tokio::net::TcpSocket::new_v4().unwrap();
    socket.set_recv_buffer_size(1024).unwrap();
    let mut reader = socket
        .connect(rig.proxy.url.trim_start_matches("http://").parse().unwrap())
        .await
        .unwrap();
    reader
        .write_all(
            format!("GET /v1/events HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {DESK}\r\n\r\n")
                .as_bytes(),
        )
        .await
        .unwrap();
    // More than the kernel will buffer.
    let refused = vec![
        with(
            resting(Venue::Xt, ""),
            json!({"client_order_id": null, "size": "100000000"})
        );
        1000
    ];
    for _ in 0..8 {
        assert_eq!(
            verdict(&rig.desk().place_all(&refused).await[999]),
            "rejected insufficient_funds"
        );
    }
    sleep(millis(1000)).await;
    let mut received = Vec::new();
    // It ends, by a close or a reset.
    let _ = tokio::time::timeout(millis(60_000), reader.read_to_end(&mut received))
        .await
        .unwrap();
    let seen = String::from_utf8_lossy(&received)
        .matches("event: order")
        .count();
    assert!(seen < 8000);
    assert_eq!(
        rig.desk()
            .events(seen as i64, 8000 - seen)
            .await
            .last()
            .unwrap()
            .0,
        8000
    );
}
