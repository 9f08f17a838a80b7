//! Who held a round up, and why.
//!
//! Each phase ends with its slowest receiver. The straggler is the one, among those, that took longest
//! over some step compared with the round's median receiver.

use std::ops::Range;

use super::Sorted;
use crate::{
    format::millis,
    record::{KeyTimes, Straggler, Waterfall},
};

/// A step's cause, and how long it took a receiver.
type Step<'a> = (&'static str, Time<'a>);
type Time<'a> = &'a dyn Fn(&KeyTimes) -> Option<f64>;

impl Waterfall {
    /// Nothing, if too little is known of the round.
    pub fn straggler(&self) -> Option<Straggler> {
        let [ring_sent, verified] = self.milestones_ms;
        let keys = Vec::from_iter(self.keys.iter().chain(&self.mixers));
        let (receivers, mixers) = (0..self.keys.len(), self.keys.len()..keys.len());
        let straggler = |party: usize, cause: &str, extra_ms: Option<f64>| Straggler {
            receiver: party,
            mixer: party.checked_sub(self.keys.len()),
            cause: cause.into(),
            extra_ms,
        };
        let missing = |among: &Range<usize>, cause: &str, time: fn(&KeyTimes) -> Option<f64>| {
            let party = among.clone().find(|party| time(keys[*party]).is_none())?;
            Some(straggler(party, cause, None))
        };
        let asked = if mixers.is_empty() {
            &receivers
        } else {
            &mixers
        };

        let unfinished = missing(asked, "no-answer", |key| key.offered_ms)
            .or_else(|| missing(&receivers, "no-key", |key| key.arrived_ms))
            .or_else(|| missing(&mixers, "no-turn", |key| Some(key.turn_ms?[1])))
            .or_else(|| verified.and(missing(&receivers, "download", |key| key.opened_ms)));
        if unfinished.is_some() {
            return unfinished;
        }
        let between = |from: Option<f64>, to: Option<f64>| Some(to? - from?);
        let turn = |key: &KeyTimes| key.turn_ms.map(|[from, to]| to - from);
        let download = |key: &KeyTimes| between(verified, key.opened_ms);
        let phases: [(Time, &[Step]); 4] = [
            // An offer for a ring that went ahead held nothing up.
            (
                &|key| key.offered_ms.filter(|ms| *ms > 0.0),
                &[("link", &|key| key.offered_ms)],
            ),
            (
                &|key| key.arrived_ms,
                &[
                    ("link", &|key| between(ring_sent, key.ring_ms)),
                    ("signing", &|key| between(key.ring_ms, key.signed_ms)),
                    ("waiting", &|key| between(key.signed_ms, key.sent_ms)),
                    ("transit", &|key| between(key.sent_ms, key.arrived_ms)),
                ],
            ),
            (&turn, &[("turn", &turn)]),
            (
                &|key| key.opened_ms.filter(|_| key.picked),
                &[("download", &download)],
            ),
        ];
        let mut found: Vec<(f64, usize, &str)> = Vec::new();
        // Keys that were prepared held nothing up.
        let timed = phases
            .iter()
            .skip(if verified == Some(0.0) { 3 } else { 0 });
        for (end, steps) in timed {
            let ends = keys
                .iter()
                .enumerate()
                .filter_map(|(receiver, key)| Some((end(key)?, receiver)));
            let Some((_, last)) = ends.max_by(|a, b| a.0.total_cmp(&b.0)) else {
                continue;
            };
            for (cause, took) in *steps {
                let usual =
                    Sorted::new(keys.iter().copied().filter_map(took).collect()).quantile(0.5);
                found.extend(between(usual, took(keys[last])).map(|extra| (extra, last, *cause)));
            }
        }
        let (extra_ms, receiver, cause) = found.into_iter().max_by(|a, b| a.0.total_cmp(&b.0))?;
        let was_resent = cause == "transit" && keys[receiver].resends > Some(0);
        Some(straggler(
            receiver,
            if was_resent { "resend" } else { cause },
            Some((extra_ms.max(0.0) * 1e3).round() / 1e3),
        ))
    }
}

impl Straggler {
    /// What happened, as a sentence without its full stop.
    pub fn describe(&self) -> String {
        let what = match (self.cause.as_str(), self.extra_ms) {
            ("link", _) => "was slow to reach",
            ("signing", _) => "was slow to sign or wrap its key",
            ("waiting", _) => "held its key, or waited for a turn among its cover traffic",
            ("resend", _) => "had to send its key again",
            ("transit", _) => "had the key that was longest on its way",
            ("turn", _) => "had the longest turn in the shuffle",
            ("download", Some(_)) => "was picked, and slow to get the ciphertext",
            ("download", None) => "never got the whole ciphertext",
            ("no-answer", _) => "did not answer the key request",
            ("no-turn", _) => "did not return the batch",
            ("no-key", _) => "had a key that never arrived",
            _ => "held the round up",
        };
        let (kind, number) = self
            .mixer
            .map_or(("receiver", self.receiver), |mixer| ("mixer", mixer));
        let extra = self.extra_ms.map(|ms| {
            format!(
                ", which took {} more than for the median {kind}",
                millis(ms)
            )
        });
        format!("{kind}-{number} {what}{}", extra.unwrap_or_default())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_step_that_added_most_is_named() {
        let cause = |change: fn(&mut KeyTimes)| {
            let usual = KeyTimes {
                offered_ms: Some(5.0),
                ring_ms: Some(7.0),
                signed_ms: Some(9.0),
                sent_ms: Some(9.0),
                arrived_ms: Some(50.0),
                opened_ms: Some(3000.0),
                ..KeyTimes::default()
            };
            let mut round = Waterfall {
                milestones_ms: [Some(6.0), Some(2990.0)],
                keys: vec![usual; 5],
                ..Waterfall::default()
            };
            round.keys[1].arrived_ms = Some(70.0);
            change(&mut round.keys[3]);
            round
                .straggler()
                .map(|straggler| (straggler.receiver, straggler.cause))
                .unwrap()
        };
        assert_eq!(cause(|_| ()), (1, "transit".into()));
        assert_eq!(
            cause(|key| key.offered_ms = Some(500.0)),
            (3, "link".into())
        );
        assert_eq!(
            cause(|key| (key.sent_ms, key.arrived_ms) = (Some(200.0), Some(240.0))),
            (3, "waiting".into())
        );
        assert_eq!(
            cause(|key| (key.arrived_ms, key.resends) = (Some(1700.0), Some(1))),
            (3, "resend".into())
        );
        assert_eq!(
            cause(|key| (key.opened_ms, key.picked) = (Some(4000.0), true)),
            (3, "download".into())
        );
        assert_eq!(cause(|key| key.arrived_ms = None), (3, "no-key".into()));
    }

    #[test]
    fn a_dedicated_mixer_is_named_for_a_long_turn_or_none() {
        let key = KeyTimes {
            arrived_ms: Some(9.0),
            opened_ms: Some(99.0),
            ..KeyTimes::default()
        };
        let mixer = |turn_ms| KeyTimes {
            offered_ms: Some(5.0),
            turn_ms,
            ..KeyTimes::default()
        };
        let named = |second| {
            let mixers = vec![
                mixer(Some([10.0, 12.0])),
                mixer(second),
                mixer(Some([80.0, 82.0])),
            ];
            Waterfall {
                keys: vec![key.clone(); 2],
                mixers,
                ..Waterfall::default()
            }
            .straggler()
            .unwrap()
            .describe()
        };
        assert!(named(Some([12.0, 80.0])).starts_with("mixer-1 had the longest turn"));
        assert_eq!(named(None), "mixer-1 did not return the batch");
    }
}
