//! What the nodes report of a round, and the verdict that follows from it.

use std::{collections::BTreeMap, time::Duration};

use jiff::Timestamp;
use panini_protocol::evidence;
use panini_results::{
    Round,
    record::{Outcome, Phases},
};

use super::{
    interface::Played,
    stamps::{Stamps, millis},
};
use crate::{
    control::{self, Aborted, Event, ReceiverStamps, Routed, Sent, Workload},
    injection::Blob,
    text::list,
};

struct Opened {
    anycast: String,
    at: Duration,
    digest: Option<String>,
    stamps: Option<Box<ReceiverStamps>>,
}

#[derive(Default)]
pub(super) struct RoundReports {
    sent: Option<Sent>,
    /// Of rounds that were started after this one, by their numbers.
    later: BTreeMap<u64, Sent>,
    /// By receiver. Some may be of those rounds, or of an earlier one that failed.
    opened: Vec<(usize, Opened)>,
}

impl RoundReports {
    /// Forgets the round that has been judged, and turns to the one with this number.
    pub(super) fn turn_to(&mut self, number: u64) {
        if let Some(judged) = &self.sent {
            self.opened
                .retain(|(_, opened)| opened.anycast != judged.anycast);
        }
        self.sent = self.later.remove(&number);
    }

    pub(super) fn take(&mut self, Routed { node, body }: Routed<Event>, number: u64) {
        match body {
            Event::Sent(sent) if sent.number == number => self.sent = Some(sent),
            Event::Sent(sent) if sent.number > number => drop(self.later.insert(sent.number, sent)),
            Event::Opened {
                anycast,
                at,
                digest,
                stamps,
            } => {
                let receiver = node.rsplit('-').next().and_then(|index| index.parse().ok());
                self.opened.extend(receiver.map(|receiver| {
                    (
                        receiver,
                        Opened {
                            anycast,
                            at,
                            digest,
                            stamps,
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

    /// The digest of the round's id, once the sender has reported.
    pub(super) fn anycast(&self) -> Option<&str> {
        Some(&self.sent.as_ref()?.anycast)
    }

    /// Those that came with the reports.
    pub(super) fn stamps(&self, receivers: usize) -> Option<Stamps> {
        let mut stamps = Stamps {
            sender: *self.sent.as_ref()?.stamps.clone()?,
            receivers: vec![ReceiverStamps::default(); receivers],
            opened: vec![None; receivers],
        };
        for (receiver, opened) in self
            .of_this_round()
            .filter(|(receiver, _)| *receiver < receivers)
        {
            stamps.opened[*receiver] = Some(opened.at);
            stamps.receivers[*receiver] = opened.stamps.as_deref().cloned().unwrap_or_default();
        }
        Some(stamps)
    }

    /// The round that follows from a verdict. One that failed had run for `waited`, unless the sender
    /// knows better. `party_of` finds the position of a public key, in a round of so many `receivers`.
    pub(super) fn round(
        &self,
        verdict: Result<Phases, Aborted>,
        (started_at, waited): (Timestamp, Duration),
        (party_of, receivers): (impl Fn(&str) -> Option<usize>, usize),
    ) -> Played {
        let mut round = Round::begun(started_at);
        round.actual = self.readers().map(|(receiver, _)| receiver).collect();
        let Aborted {
            cause,
            detail,
            receivers: named,
            evidence,
            elapsed,
        } = match verdict {
            Err(aborted) => aborted,
            Ok(phases) => {
                let sum: f64 = phases.named().iter().map(|phase| phase.1).sum();
                (round.outcome, round.phases_ms) = (Outcome::Delivered, Some(phases));
                round.latency_ms = Some((sum * 1e3).round() / 1e3);
                return round.into();
            }
        };
        round.detail = Some(match named.is_empty() {
            true => detail,
            false => format!(
                "{detail} ({})",
                list(named.iter().map(|party| control::party(*party, receivers)))
            ),
        });
        (round.cause, round.elapsed_ms) = (Some(cause), Some(millis(elapsed.unwrap_or(waited))));
        // The sender's word is not taken: the evidence is checked as a stranger would check it.
        let culprit =
            |evidence: &Blob| party_of(&evidence::check(evidence).ok()?.culprit.to_string());
        round.culprits = evidence.iter().filter_map(culprit).collect();
        Played {
            named,
            ..round.into()
        }
    }

    fn readers(&self) -> impl Iterator<Item = (usize, &Opened)> {
        let readers: BTreeMap<usize, &Opened> = self
            .of_this_round()
            .filter(|(_, opened)| opened.digest.is_some())
            .map(|(receiver, opened)| (*receiver, opened))
            .collect();
        readers.into_iter()
    }

    /// Too few readers are wrong only once the round `is_complete`.
    pub(super) fn wrong_delivery(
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
            Aborted::new("wrong-delivery", detail)
        })
    }

    /// Nothing until the sender has aborted, or every receiver has reported, picked or not.
    pub(super) fn verdict(
        &self,
        workload: &Workload,
        expected: &str,
        clock_bound: Duration,
    ) -> Option<Result<Phases, Aborted>> {
        let [started, ring_sent, arrived, verified] = match &self.sent.as_ref()?.outcome {
            Ok(stamps) => *stamps,
            Err(aborted) => return Some(Err(aborted.clone())),
        };
        if self.opened.len() < workload.reporters()
            || self.of_this_round().count() < workload.reporters()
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
            return Some(Err(Aborted::new(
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
    use crate::{
        Carrier,
        control::{self, SENDER},
    };

    /// A round of three receivers and two actual ones. Each report is the anycast, a time in
    /// milliseconds and a digest.
    fn verdict(opened: &[(&str, u64, Option<&str>)]) -> Option<Result<Phases, String>> {
        let workload = Workload {
            number: 2,
            receivers: 3,
            actual: 2,
            size: 1,
            seed: 0,
            timeout: Duration::from_secs(1),
            channel: Carrier::NYM,
            prepared: false,
            shuffle: Default::default(),
            shape: Default::default(),
            keeps_links: false,
            streams: true,
            slot: None,
            timing: Default::default(),
            paths: Vec::new(),
            online: Vec::new(),
            baseline: None,
            dedicated_mixers: 0,
            signs_ahead: false,
        };
        let mut reports = RoundReports::default();
        for (index, (anycast, at, digest)) in opened.iter().enumerate() {
            let body = Event::Opened {
                anycast: anycast.to_string(),
                at: Duration::from_millis(*at),
                digest: digest.map(String::from),
                stamps: None,
            };
            reports.take(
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
            stamps: None,
        };
        reports.take(
            Routed {
                node: SENDER.into(),
                body: Event::Sent(sent),
            },
            2,
        );
        reports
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
