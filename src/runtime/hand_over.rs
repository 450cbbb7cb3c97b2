//! A standby's commands: handed to the leader, and run here as well where a stop cannot wait.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use ordermux_core::clock::{self, Monotonic};
use tokio::time::{sleep, timeout};

use super::commands::{Answer, max_wait};
use super::term::is_placement;
use super::{NoReply, Runtime};
use crate::engine::{CancelAll, Command, Purpose, Refusal, Reply};
use crate::journal::cluster::{Cluster, Delivery, Envelope};

/// Longer than a takeover from a frozen leader.
const WAIT_FOR_A_LEADER: Duration = Duration::from_secs(8);
/// Past this and its `max_wait`, a request is too old to start. Only a stop is never too old.
const LONGEST_DELAY: Duration = Duration::from_secs(10);
/// How long a stop waits for the leader before this replica acts by itself.
const STOP_PATIENCE: Duration = Duration::from_millis(500);
const BETWEEN_TRIES: Duration = Duration::from_millis(50);

impl Runtime {
    pub(super) async fn ask_leader(
        self: &Arc<Self>,
        cluster: &Arc<Cluster>,
        arrived_at: Monotonic,
        command: Command,
    ) -> Answer {
        match command {
            Command::CancelAll(CancelAll { client: None, .. }) => {
                self.wipe(cluster, arrived_at, command).await
            }
            Command::UseSignature { purpose, .. } => {
                self.use_signature(cluster, command, purpose).await
            }
            _ => {
                let deadline = deadline(arrived_at, &command);
                self.hand_over(cluster, arrived_at, deadline, &command)
                    .await
            }
        }
    }

    /// Hands a command over until a leader has run it, or may have, or its deadline has passed.
    pub(super) async fn hand_over(
        &self,
        cluster: &Cluster,
        arrived_at: Monotonic,
        deadline: Monotonic,
        command: &Command,
    ) -> Answer {
        let body =
            serde_json::to_vec(command).map_err(|error| NoReply::NotRun(error.to_string()))?;
        let patience = WAIT_FOR_A_LEADER + self.patience_with(command);
        let mut may_have_run = false;
        let mut why = "no leader took the request in time".to_owned();
        while clock::monotonic() < deadline {
            let envelope = Envelope {
                body: body.clone(),
                arrived_at,
                deadline,
                is_placement: is_placement(command),
                is_repeatable: command.is_repeatable(),
            };
            let Ok(delivery) = timeout(patience, cluster.outbox.post(envelope)).await else {
                return Err(NoReply::Silence("the leader does not answer".to_owned()));
            };
            match delivery {
                Delivery::Replied(reply) => match read_reply(&reply)? {
                    Reply::Refused(Refusal::NotLeader) => {}
                    reply => return Ok(reply),
                },
                Delivery::NotTaken(error) => {
                    why = error.to_string();
                    break;
                }
                Delivery::Lost(error) => {
                    why = error.to_string();
                    may_have_run = true;
                    if !command.is_repeatable() {
                        break;
                    }
                }
            }
            sleep(BETWEEN_TRIES).await;
        }
        if may_have_run {
            return Err(NoReply::Silence(why));
        }
        Err(NoReply::NotRun(why))
    }

    /// The hand-over goes on even if nobody waits for it.
    fn hand_over_aside(
        self: &Arc<Self>,
        cluster: &Arc<Cluster>,
        arrived_at: Monotonic,
        command: Command,
    ) -> impl Future<Output = Answer> + use<> {
        let runtime = self.clone();
        let cluster = cluster.clone();
        let task = self.handing_over.spawn(async move {
            let deadline = deadline(arrived_at, &command);
            runtime
                .hand_over(&cluster, arrived_at, deadline, &command)
                .await
        });
        async {
            task.await
                .map_err(|error| NoReply::Silence(error.to_string()))?
        }
    }

    /// Any replica can wipe an account. The leader is asked too, since it also stops waiting orders.
    async fn wipe(
        self: &Arc<Self>,
        cluster: &Arc<Cluster>,
        arrived_at: Monotonic,
        command: Command,
    ) -> Answer {
        let mut from_leader = pin!(self.hand_over_aside(cluster, arrived_at, command.clone()));
        let early = timeout(STOP_PATIENCE, &mut from_leader).await;
        if let Ok(Ok(reply)) = early {
            return Ok(reply);
        }
        let own = self.run_on(&self.term(), arrived_at, command).await;
        let has_leader_failed = early.is_ok();
        if has_leader_failed || is_wiped(&own) {
            return own;
        }
        from_leader.await.or(own)
    }

    /// The API also remembers this replica's own signatures, and goes by those if there is no reply.
    async fn use_signature(
        self: &Arc<Self>,
        cluster: &Arc<Cluster>,
        command: Command,
        purpose: Purpose,
    ) -> Answer {
        // The request's own command is held to its arrival, so its signature need not be.
        let from_leader = self.hand_over_aside(cluster, clock::monotonic(), command);
        if purpose == Purpose::Change {
            return from_leader.await;
        }
        let answer = timeout(STOP_PATIENCE, from_leader).await;
        answer.map_err(|_| NoReply::Silence("the leader does not answer".to_owned()))?
    }
}

fn deadline(arrived_at: Monotonic, command: &Command) -> Monotonic {
    let latest = clock::monotonic() + WAIT_FOR_A_LEADER;
    let is_stop = matches!(
        command,
        Command::Cancel(_) | Command::CancelAll(_) | Command::Halt(_)
    );
    if is_stop {
        return latest;
    }
    latest.min(arrived_at + max_wait(command) + LONGEST_DELAY)
}

fn read_reply(json: &[u8]) -> Answer {
    serde_json::from_slice(json).map_err(|_| {
        let why = "the leader's answer cannot be read; run the same version on every replica";
        NoReply::Silence(why.to_owned())
    })
}

fn is_wiped(answer: &Answer) -> bool {
    let Ok(Reply::Cancelled(cancelled)) = answer else {
        return false;
    };
    let mut venues = cancelled.wiped.iter().flatten();
    venues.all(|(_, failure)| failure.is_none())
}
