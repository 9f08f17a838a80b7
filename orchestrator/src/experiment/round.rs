//! One round: order an anycast, collect every node's account of it, and check them.

use std::{collections::BTreeMap, time::Duration};

use jiff::Timestamp;
use panini_dashboards::record::{Outcome, Phases, Round};
use tokio::time::Instant;

use crate::{
    cluster::{Cluster, list},
    control::{self, Aborted, Command, Event, Routed, SENDER, Sent, Workload},
};

/// How long after T the sender's own verdict is awaited, and how long a node has to answer a roll
/// call before it counts as frozen.
const GRACE: Duration = Duration::from_secs(1);

struct Opened {
    anycast: String,
    at: Duration,
    digest: Option<String>,
}

#[derive(Default)]
struct Accounts {
    sent: Option<Sent>,
    /// By receiver. Some may be of an earlier round that failed.
    opened: Vec<(usize, Opened)>,
}

/// Returns the round, and the nodes that were found frozen, if any.
pub async fn run(
    cluster: &mut Cluster,
    workload: &Workload,
    involved: &[String],
    started_at: Timestamp,
) -> (Round, Option<String>) {
    let expected = control::digest(workload.message());
    cluster.send(SENDER, Command::Anycast(workload.clone()));
    let mut accounts = Accounts::default();
    let mut deadline = Instant::now() + workload.timeout + GRACE;
    // The sender keeps the real deadline, which grows with size and with each acknowledgement. This
    // only bounds the wait for one that answers roll calls and yet never reports.
    let mut extensions = (workload.receivers + 1) * (1 + (workload.size >> 22));
    let (mut verdict, mut frozen) = (None, None);
    while verdict.is_none() && cluster.losses().is_none() {
        if let Some(event) = cluster.next(deadline).await {
            accounts.take(event, workload.number);
            verdict = accounts.verdict(workload, &expected, cluster.clock_bound());
            if let Some(Err(_)) = verdict {
                // The anonymous channel hides whose key is missing. A roll call may still tell.
                frozen = find_frozen(cluster, involved).await;
            }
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
    cluster.settle().await;
    // Even a round that failed must give nobody wrong bytes, nor the message to too many.
    if let Some(wrong) = accounts.wrong_delivery(workload, &expected, false) {
        verdict = Some(Err(wrong));
    }
    let actual = accounts.readers().map(|(receiver, _)| receiver).collect();
    let round = Round {
        outcome: Outcome::Failed,
        started_at,
        latency_ms: None,
        actual,
        phases_ms: None,
        cause: None,
        detail: None,
        faults: Vec::new(),
    };
    let (cause, detail) = match (verdict, cluster.losses()) {
        (Some(Ok(phases)), _) => {
            let latency_ms = Some(phases.named().iter().map(|phase| phase.1).sum::<f64>());
            let latency_ms = latency_ms.map(|sum| (sum * 1e3).round() / 1e3);
            return (
                Round {
                    outcome: Outcome::Delivered,
                    latency_ms,
                    phases_ms: Some(phases),
                    ..round
                },
                None,
            );
        }
        (
            Some(Err(Aborted {
                cause,
                mut detail,
                receivers,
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
    (
        Round {
            cause: Some(cause),
            detail: Some(detail),
            ..round
        },
        frozen,
    )
}

async fn find_frozen(cluster: &mut Cluster, involved: &[String]) -> Option<String> {
    let present = cluster.roll_call(involved, GRACE).await;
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

fn failure(cause: &str, detail: String) -> Aborted {
    Aborted {
        cause: cause.into(),
        detail,
        receivers: Vec::new(),
    }
}

impl Accounts {
    fn take(&mut self, Routed { node, body }: Routed<Event>, number: u64) {
        match body {
            Event::Sent(sent) if sent.number == number => self.sent = Some(sent),
            Event::Opened {
                anycast,
                at,
                digest,
            } => {
                let receiver = node.rsplit('-').next().and_then(|index| index.parse().ok());
                self.opened.extend(receiver.map(|receiver| {
                    (
                        receiver,
                        Opened {
                            anycast,
                            at,
                            digest,
                        },
                    )
                }));
            }
            _ => {}
        }
    }

    fn of_this_round(&self) -> impl Iterator<Item = &(usize, Opened)> {
        self.opened.iter().filter(|(_, opened)| {
            self.sent
                .as_ref()
                .is_some_and(|sent| sent.anycast == opened.anycast)
        })
    }

    /// Those who got a plaintext, in order.
    fn readers(&self) -> impl Iterator<Item = (usize, &Opened)> {
        let readers: BTreeMap<usize, &Opened> = self
            .of_this_round()
            .filter(|(_, opened)| opened.digest.is_some())
            .map(|(receiver, opened)| (*receiver, opened))
            .collect();
        readers.into_iter()
    }

    /// Too few readers are wrong only once the round `is_complete`.
    fn wrong_delivery(
        &self,
        workload: &Workload,
        expected: &str,
        is_complete: bool,
    ) -> Option<Aborted> {
        let readers = self.readers().count();
        let right = self
            .readers()
            .filter(|(_, opened)| opened.digest.as_deref() == Some(expected))
            .count();
        let least = if is_complete { workload.actual } else { 0 };
        (right != readers || !(least..=workload.actual).contains(&readers)).then(|| {
            let detail = format!(
                "{readers} receivers got a plaintext and {right} the right one, where {} should",
                workload.actual
            );
            failure("wrong-delivery", detail)
        })
    }

    /// Nothing until the sender has aborted, or every receiver has reported, picked or not.
    fn verdict(
        &self,
        workload: &Workload,
        expected: &str,
        clock_bound: Duration,
    ) -> Option<Result<Phases, Aborted>> {
        let [started, ring_sent, arrived, verified] = match &self.sent.as_ref()?.outcome {
            Ok(stamps) => *stamps,
            Err(aborted) => return Some(Err(aborted.clone())),
        };
        if self.opened.len() < workload.receivers
            || self.of_this_round().count() < workload.receivers
        {
            return None;
        }
        if let Some(wrong) = self.wrong_delivery(workload, expected, true) {
            return Some(Err(wrong));
        }
        let opened = self.readers().map(|(_, opened)| opened.at).max()?;
        let stamps = [
            started,
            ring_sent,
            arrived,
            verified,
            // Another host's stamp may seem early by the error of its clock.
            if opened + clock_bound >= verified {
                opened.max(verified)
            } else {
                opened
            },
        ];
        if !stamps.is_sorted() {
            return Some(Err(failure(
                "clock",
                "the nodes' time stamps are out of order, so they do not share a clock".into(),
            )));
        }
        let [init, submit, verify, distribute] = std::array::from_fn(|phase| {
            (stamps[phase + 1].as_micros() - stamps[phase].as_micros()) as f64 / 1e3
        });
        Some(Ok(Phases {
            init,
            submit,
            verify,
            distribute,
        }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::settings::Channel;

    /// A round of three receivers and two actual ones. Each report is the anycast, a time in
    /// milliseconds and a digest.
    fn verdict(reports: &[(&str, u64, Option<&str>)]) -> Option<Result<Phases, String>> {
        let workload = Workload {
            number: 2,
            receivers: 3,
            actual: 2,
            size: 1,
            seed: 0,
            timeout: GRACE,
            channel: Channel::Nym,
            prepared: false,
        };
        let mut accounts = Accounts::default();
        for (index, (anycast, at, digest)) in reports.iter().enumerate() {
            let body = Event::Opened {
                anycast: anycast.to_string(),
                at: Duration::from_millis(*at),
                digest: digest.map(String::from),
            };
            accounts.take(
                Routed {
                    node: control::receiver(index),
                    body,
                },
                2,
            );
        }
        let sent = Sent {
            number: 2,
            anycast: "now".into(),
            outcome: Ok([100, 110, 150, 153].map(Duration::from_millis)),
        };
        accounts.take(
            Routed {
                node: SENDER.into(),
                body: Event::Sent(sent),
            },
            2,
        );
        accounts
            .verdict(&workload, "right", Duration::ZERO)
            .map(|verdict| verdict.map_err(|aborted| aborted.cause))
    }

    #[test]
    fn latency_ends_at_the_last_actual_receiver_and_not_at_an_unpicked_one() {
        let phases = verdict(&[
            ("now", 160, Some("right")),
            ("now", 900, None),
            ("now", 155, Some("right")),
        ]);
        assert_eq!(
            phases,
            Some(Ok(Phases {
                init: 10.0,
                submit: 40.0,
                verify: 3.0,
                distribute: 7.0
            }))
        );
    }

    #[test]
    fn too_many_too_few_or_wrong_plaintexts_fail_the_round() {
        for digests in [
            [Some("right"); 3],
            [Some("right"), None, None],
            [Some("right"), Some("wrong"), None],
            [Some("right"), Some("right"), Some("wrong")],
        ] {
            assert_eq!(
                verdict(&digests.map(|digest| ("now", 160, digest))),
                Some(Err("wrong-delivery".into()))
            );
        }
        assert_eq!(
            verdict(&[
                ("now", 1, Some("right")),
                ("now", 2, Some("right")),
                ("now", 3, None)
            ]),
            Some(Err("clock".into()))
        );
    }

    #[test]
    fn a_round_waits_for_every_receiver_and_ignores_an_earlier_rounds_reports() {
        assert_eq!(
            verdict(&[
                ("now", 160, Some("right")),
                ("now", 160, Some("right")),
                ("earlier", 160, None)
            ]),
            None
        );
    }
}
