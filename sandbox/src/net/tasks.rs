//! Listeners and background tasks, all of which end when the sandbox is dropped.

use std::sync::Arc;
use std::time::Duration;

use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Semaphore, watch};
use tokio::task::JoinHandle;

const MAX_CONNECTIONS: usize = 4096;
const ACCEPT_RETRY: Duration = Duration::from_millis(50);

/// Spawns tasks that end when the sender from [`Tasks::new`] is dropped.
#[derive(Clone)]
pub struct Tasks(watch::Receiver<()>);

impl Tasks {
    pub fn new() -> (watch::Sender<()>, Self) {
        let (alive, stopped) = watch::channel(());
        (alive, Self(stopped))
    }

    pub fn spawn<T: Send + 'static>(
        &self,
        task: impl Future<Output = T> + Send + 'static,
    ) -> JoinHandle<Option<T>> {
        let mut stopped = self.0.clone();
        tokio::spawn(async move {
            tokio::select! {
                biased;
                _ = stopped.changed() => None,
                result = task => Some(result),
            }
        })
    }

    /// Serves each connection on a task of its own. Its result concerns only its client.
    pub fn listen<F>(&self, listener: TcpListener, serve: impl Fn(TcpStream) -> F + Send + 'static)
    where
        F: Future + Send + 'static,
    {
        let tasks = self.clone();
        self.spawn(async move {
            let slots = Arc::new(Semaphore::new(MAX_CONNECTIONS));
            while let Ok(slot) = slots.clone().acquire_owned().await {
                let Ok((stream, _)) = listener.accept().await else {
                    tokio::time::sleep(ACCEPT_RETRY).await;
                    continue;
                };
                if stream.set_nodelay(true).is_err() {
                    continue;
                }
                let serving = serve(stream);
                tasks.spawn(async move {
                    serving.await;
                    drop(slot);
                });
            }
        });
    }
}
