//! A TCP relay between two loopback ports, to put distance or a broken network in one replica's way.

use std::net::Ipv4Addr;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{OwnedReadHalf, OwnedWriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{mpsc, watch};
use tokio::time::sleep;
use tokio_util::task::AbortOnDropHandle;

pub struct Relay {
    target: u16,
    port: u16,
    is_cut: watch::Sender<bool>,
    _accepting: AbortOnDropHandle<()>,
}

impl Relay {
    /// Every byte takes `delay`, in each direction.
    pub async fn start(target: u16, delay: Duration) -> Self {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await.unwrap();
        let port = listener.local_addr().unwrap().port();
        let (is_cut, watching) = watch::channel(false);
        let accepting = tokio::spawn(async move {
            while let Ok((near, _)) = listener.accept().await {
                let mut is_cut = watching.clone();
                tokio::spawn(async move {
                    tokio::select! {
                        biased;
                        _ = is_cut.wait_for(|is_cut| *is_cut) => {}
                        _ = relay(near, target, delay) => {}
                    }
                });
            }
        });
        Self {
            target,
            port,
            is_cut,
            _accepting: AbortOnDropHandle::new(accepting),
        }
    }

    /// The configuration, with the relay in place of its target.
    pub fn reroute(&self, config: &str) -> String {
        let mut config = config.to_owned();
        for end in ['/', '\''] {
            let [direct, relayed] =
                [self.target, self.port].map(|port| format!("127.0.0.1:{port}{end}"));
            config = config.replace(&direct, &relayed);
        }
        config
    }

    /// Drops every connection, and every new one.
    pub fn cut(&self) {
        self.is_cut.send_replace(true);
    }

    pub fn mend(&self) {
        self.is_cut.send_replace(false);
    }
}

async fn relay(near: TcpStream, target: u16, delay: Duration) -> std::io::Result<()> {
    let far = TcpStream::connect((Ipv4Addr::LOCALHOST, target)).await?;
    near.set_nodelay(true)?;
    far.set_nodelay(true)?;
    let (from_near, to_near) = near.into_split();
    let (from_far, to_far) = far.into_split();
    tokio::join!(
        copy(from_near, to_far, delay),
        copy(from_far, to_near, delay)
    );
    Ok(())
}

async fn copy(mut from: OwnedReadHalf, mut to: OwnedWriteHalf, delay: Duration) {
    let (sender, mut on_the_way) = mpsc::channel(1024);
    let read = async move {
        let mut buffer = vec![0; 1 << 16];
        while let Ok(count @ 1..) = from.read(&mut buffer).await {
            let chunk = (sleep(delay), buffer[..count].to_vec());
            if sender.send(chunk).await.is_err() {
                return;
            }
        }
    };
    let write = async move {
        while let Some((arrival, bytes)) = on_the_way.recv().await {
            arrival.await;
            if to.write_all(&bytes).await.is_err() {
                return;
            }
        }
    };
    tokio::join!(read, write);
}
