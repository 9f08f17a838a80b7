//! One round that has been ordered: wait for the nodes' reports of it, and find those that are frozen.

use std::time::Duration;

use panini_results::record::Phases;
use tokio::time::Instant;

use crate::{
    backend::round_reports::RoundReports,
    cluster::Cluster,
    control::{self, Aborted, Workload},
    text::list,
};

/// How long after T the sender's own verdict is awaited, and how long a node has to answer a ping
/// before it counts as frozen.
const GRACE: Duration = Duration::from_secs(1);

/// A round that has ended.
pub(super) struct Ended {
    pub verdict: Result<Phases, Aborted>,
    /// From its start until its end was known here.
    pub waited: Duration,
    /// The nodes that were found frozen, if any.
    pub frozen: Option<String>,
}

/// The round is due to start at `start`. `reports` has what has been heard of it so far.
pub(super) async fn await_end(
    cluster: &mut Cluster,
    reports: &mut RoundReports,
    workload: &Workload,
    involved: &[String],
    start: Instant,
) -> Ended {
    let expected = control::digest(workload.message());
    reports.turn_to(workload.number);
    let mut deadline = start.max(Instant::now()) + workload.timeout + GRACE;
    // The sender keeps the real deadline, which grows with size and with each acknowledgement. This
    // only bounds the wait for one that answers pings and yet never reports.
    let mut extensions =
        (workload.receivers + workload.dedicated_mixers + 5) * (1 + (workload.size >> 22));
    let (mut verdict, mut frozen) = (None, None);
    while verdict.is_none() {
        verdict = reports.verdict(workload, &expected, cluster.clock_bound());
        if matches!(&verdict, Some(Err(aborted)) if aborted.cause != "overload") {
            // The anonymous channel hides whose key is missing. A ping may still tell.
            frozen = find_frozen(cluster, involved).await;
        }
        if verdict.is_some() || cluster.losses().is_some() {
            break;
        }
        if let Some(event) = cluster.next(deadline).await {
            reports.take(event, workload.number);
        } else {
            frozen = find_frozen(cluster, involved).await;
            if frozen.is_some() || extensions == 0 {
                verdict = Some(Err(Aborted::new(
                    "timeout",
                    "not every node reported in time".into(),
                )));
            }
            extensions = extensions.saturating_sub(1);
            deadline = Instant::now() + workload.timeout + GRACE;
        }
    }
    let waited = Instant::now().saturating_duration_since(start);
    cluster.settle().await;
    // Even a round that failed must give nobody wrong bytes, nor the message to too many.
    if let Some(wrong) = reports.wrong_delivery(workload, &expected, false) {
        verdict = Some(Err(wrong));
    }

    let verdict = match (verdict, cluster.losses()) {
        (Some(Ok(phases)), _) => Ok(phases),
        (Some(Err(aborted)), losses) if losses.is_none() || aborted.cause == "wrong-delivery" => {
            Err(aborted)
        }
        (verdict, losses) => {
            let lost = Aborted::new("node-lost", losses.unwrap_or_default());
            Err(Aborted {
                elapsed: verdict.and_then(|verdict| verdict.err()?.elapsed),
                ..lost
            })
        }
    };
    Ended {
        frozen: frozen.filter(|_| verdict.is_err()),
        verdict,
        waited,
    }
}

async fn find_frozen(cluster: &mut Cluster, involved: &[String]) -> Option<String> {
    let present = cluster.ping(involved, GRACE).await;
    let silent: Vec<&String> = involved
        .iter()
        .filter(|node| !present.contains_key(*node))
        .collect();
    match silent.iter().find(|node| **node == control::HUB) {
        // Every answer passes through the hub, so the others' silence says nothing of them.
        Some(hub) => Some(hub.to_string()),
        None => (!silent.is_empty()).then(|| list(silent.into_iter())),
    }
}
