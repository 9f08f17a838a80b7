//! One round that has been ordered: wait for the nodes' reports of it, and find those that are frozen.

use std::time::Duration;

use jiff::Timestamp;
use panini_results::{Round, record::Outcome};
use tokio::time::Instant;

use super::round_reports::{RoundReports, failure};
use crate::{
    cluster::Cluster,
    control::{self, Aborted, Workload},
    injection::Blob,
    text::list,
};

/// How long after T the sender's own verdict is awaited, and how long a node has to answer a ping
/// before it counts as frozen.
const GRACE: Duration = Duration::from_secs(1);

/// A round that has ended.
pub(super) struct Ended {
    pub round: Round,
    /// The nodes that were found frozen, if any.
    pub frozen: Option<String>,
    /// The places in the sender's list of the receivers that it named when it gave up.
    pub named: Vec<usize>,
    /// What it handed in against them.
    pub evidence: Vec<Blob>,
}

/// The round is due to start at `start`. `reports` has what has been heard of it so far.
pub(super) async fn await_end(
    cluster: &mut Cluster,
    reports: &mut RoundReports,
    workload: &Workload,
    involved: &[String],
    (start, started_at): (Instant, Timestamp),
) -> Ended {
    let expected = control::digest(workload.message());
    reports.turn_to(workload.number);
    let mut deadline = start.max(Instant::now()) + workload.timeout + GRACE;
    // The sender keeps the real deadline, which grows with size and with each acknowledgement. This
    // only bounds the wait for one that answers pings and yet never reports.
    let mut extensions = (workload.receivers + 5) * (1 + (workload.size >> 22));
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
                verdict = Some(Err(failure(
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

    let mut round = Round::begun(started_at);
    round.actual = reports.actual();
    // The sender knows when it gave up. Here that may be heard much later.
    let elapsed = verdict
        .as_ref()
        .and_then(|verdict| verdict.as_ref().err()?.elapsed)
        .unwrap_or(waited);
    let (named, evidence) = match &verdict {
        Some(Err(aborted)) => (aborted.receivers.clone(), aborted.evidence.clone()),
        _ => Default::default(),
    };
    let (cause, detail) = match (verdict, cluster.losses()) {
        (Some(Ok(phases)), _) => {
            let sum: f64 = phases.named().iter().map(|phase| phase.1).sum();
            (round.outcome, round.latency_ms, round.phases_ms) = (
                Outcome::Delivered,
                Some((sum * 1e3).round() / 1e3),
                Some(phases),
            );
            return Ended {
                round,
                frozen: None,
                named,
                evidence,
            };
        }
        (
            Some(Err(Aborted {
                cause,
                mut detail,
                receivers,
                ..
            })),
            None,
        ) => {
            if !receivers.is_empty() {
                detail += &format!(" ({})", list(receivers.into_iter().map(control::receiver)));
            }
            detail.extend(
                frozen
                    .iter()
                    .map(|nodes| format!("; no response from {nodes}")),
            );
            (cause, detail)
        }
        (Some(Err(wrong)), _) if wrong.cause == "wrong-delivery" => (wrong.cause, wrong.detail),
        (_, losses) => ("node-lost".into(), losses.unwrap_or_default()),
    };
    (round.cause, round.detail) = (Some(cause), Some(detail));
    round.elapsed_ms = Some(elapsed.as_micros() as f64 / 1e3);
    Ended {
        round,
        frozen,
        named,
        evidence,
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
