//! Puts the nodes' time stamps on the hub's clock, and bounds the error of doing so.
//!
//! A node reads its clock between the hub's question and the answer's return, which confines its
//! offset to an interval, however lopsided the two ways are. The intervals of all nodes on one
//! clock are intersected, and each widens with age by as much as the clocks may drift.

use std::{
    collections::{BTreeMap, VecDeque},
    time::Duration,
};

use crate::control::Reading;

/// The most that two clocks are taken to drift apart: 100 parts in a million each.
const DRIFT_PPM: i128 = 200;

/// A new clock is read this often without a pause, so that the first round has a narrow bound.
const FIRST_READINGS: usize = 32;

/// Reports of an anycast may come after those of the next.
const ANYCASTS_KEPT: usize = 8;

type Nanos = i128;

fn nanos(time: Duration) -> Nanos {
    time.as_nanos() as Nanos
}

fn duration(time: Nanos) -> Duration {
    Duration::from_nanos(time.clamp(0, u64::MAX.into()) as u64)
}

/// When the hub's clock showed `at`, another was between `low` and `high` ahead of it.
#[derive(Clone, Copy, Default)]
struct Estimate {
    low: Nanos,
    high: Nanos,
    at: Nanos,
}

impl Estimate {
    fn of(reading: &Reading) -> Self {
        let [asked, read, answered] = [reading.asked, reading.read, reading.answered].map(nanos);
        Self {
            low: read - answered,
            high: read - asked,
            at: asked,
        }
        .aged_to(answered)
    }

    fn aged_to(self, at: Nanos) -> Self {
        let drift = (at - self.at).abs() * DRIFT_PPM / 1_000_000;
        Self {
            low: self.low - drift,
            high: self.high + drift,
            at,
        }
    }

    fn offset(self) -> Nanos {
        self.low.midpoint(self.high)
    }

    fn error(self) -> Nanos {
        (self.high - self.low + 1) / 2
    }
}

/// A clock other than the hub's.
struct Foreign {
    host: String,
    name: Option<String>,
    estimate: Estimate,
    readings: usize,
    /// The largest error that a corrected stamp may have had.
    worst: Option<Nanos>,
}

impl Foreign {
    fn refine(&mut self, new: Estimate) {
        let old = self.estimate.aged_to(new.at);
        let (low, high) = (old.low.max(new.low), old.high.min(new.high));
        self.readings += 1;
        if low <= high {
            self.estimate = Estimate {
                low,
                high,
                at: new.at,
            };
            return;
        }
        // The clock jumped, or drifts more than was allowed for. Stamps near now may be that far off.
        let jump = (new.offset() - old.offset()).abs() + new.error().max(old.error());
        self.worst = self.worst.map(|worst| worst.max(jump));
        self.estimate = new;
    }

    fn error(&self) -> Nanos {
        self.worst.unwrap_or(self.estimate.error())
    }
}

#[derive(Default)]
pub struct Clocks {
    /// The hub's host, and the name of its clock.
    reference: (String, Option<String>),
    foreign: Vec<Foreign>,
    /// The nodes that are not on the hub's clock.
    clock_of: BTreeMap<String, usize>,
    /// All stamps of an anycast get the same offsets, so that those from one clock stay exact.
    anycasts: VecDeque<(String, Vec<Estimate>)>,
    turns: usize,
}

impl Clocks {
    pub fn of_hub(host: String, clock: Option<String>) -> Self {
        Self {
            reference: (host, clock),
            ..Self::default()
        }
    }

    /// Returns whether the node should be asked again at once.
    pub fn learn(&mut self, node: &str, host: &str, reading: &Reading) -> bool {
        let is_named =
            |other_host: &str, name: &Option<String>| other_host == host && *name == reading.clock;
        // Machines cloned from one snapshot name their clocks alike, so the reading must agree too.
        if is_named(&self.reference.0, &self.reference.1)
            && (reading.asked..=reading.answered).contains(&reading.read)
            && !self.clock_of.contains_key(node)
        {
            return false;
        }
        let estimate = Estimate::of(reading);
        let known = self
            .foreign
            .iter()
            .position(|clock| is_named(&clock.host, &clock.name));
        let index = known.unwrap_or_else(|| {
            self.foreign.push(Foreign {
                host: host.into(),
                name: reading.clock.clone(),
                estimate,
                readings: 0,
                worst: None,
            });
            self.foreign.len() - 1
        });
        self.clock_of.insert(node.into(), index);
        self.foreign[index].refine(estimate);
        self.foreign[index].readings < FIRST_READINGS
    }

    pub fn are_one(&self) -> bool {
        self.foreign.is_empty()
    }

    /// One node of each foreign clock. They take turns, so a busy or lost one does no harm.
    pub fn next_to_read(&mut self) -> Vec<String> {
        self.turns += 1;
        let mut nodes = vec![Vec::new(); self.foreign.len()];
        self.clock_of
            .iter()
            .for_each(|(node, clock)| nodes[*clock].push(node));
        nodes.retain(|nodes| !nodes.is_empty());
        nodes
            .iter()
            .map(|nodes| nodes[self.turns % nodes.len()].clone())
            .collect()
    }

    /// Moves a stamp that `node` made for `anycast` to the hub's clock.
    pub fn correct(&mut self, node: &str, anycast: &str, stamp: &mut Duration) {
        let Some(&index) = self.clock_of.get(node) else {
            return;
        };
        if !self.anycasts.iter().any(|(known, _)| known == anycast) {
            let estimates = self.foreign.iter().map(|clock| clock.estimate).collect();
            self.anycasts.truncate(ANYCASTS_KEPT - 1);
            self.anycasts.push_front((anycast.into(), estimates));
        }
        let clock = &mut self.foreign[index];
        let kept = self.anycasts.iter().find(|(known, _)| known == anycast);
        let estimate = *kept
            .and_then(|(_, all)| all.get(index))
            .unwrap_or(&clock.estimate);
        let corrected = nanos(*stamp) - estimate.offset();
        clock.worst = clock.worst.max(Some(estimate.aged_to(corrected).error()));
        *stamp = duration(corrected);
    }

    /// How far the node's clock is ahead of the hub's, and by how much a corrected stamp may be
    /// wrong, in milliseconds.
    pub fn offset_and_error_ms(&self, node: &str) -> (f64, f64) {
        self.clock_of.get(node).map_or((0.0, 0.0), |index| {
            let clock = &self.foreign[*index];
            (
                clock.estimate.offset() as f64 / 1e6,
                clock.error() as f64 / 1e6,
            )
        })
    }

    /// The most by which the time from a stamp of `origin` to one of another node may be wrong.
    pub fn bound_from(&self, origin: &str) -> Duration {
        let own = self.clock_of.get(origin).copied();
        let others = self
            .foreign
            .iter()
            .enumerate()
            .filter(|(index, _)| Some(*index) != own);
        let other = others.map(|(_, clock)| clock.error()).max().unwrap_or(0);
        duration(own.map_or(0, |own| self.foreign[own].error()) + other)
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};

    use super::*;

    const MS: Duration = Duration::from_millis(1);

    fn clocks() -> Clocks {
        Clocks::of_hub("here".into(), Some("boot".into()))
    }

    /// A question asked at `asked`, whose two ways take `out` and `back`.
    fn reading(
        clock: impl Fn(Duration) -> Duration,
        asked: Duration,
        out: Duration,
        back: Duration,
    ) -> Reading {
        Reading {
            clock: Some("boot".into()),
            asked,
            read: clock(asked + out),
            answered: asked + out + back,
        }
    }

    #[test]
    fn the_hubs_clock_is_left_exact_and_an_impostor_of_it_is_corrected() {
        let mut clocks = clocks();
        clocks.learn("a", "here", &reading(|time| time, MS * 50, MS * 9, MS));
        assert!(clocks.are_one());
        clocks.learn(
            "b",
            "here",
            &reading(|time| time + MS * 700, MS * 50, MS, MS),
        );
        let (mut a, mut b) = (MS * 60, MS * 760);
        clocks.correct("a", "x", &mut a);
        clocks.correct("b", "x", &mut b);
        assert_eq!((a, b), (MS * 60, MS * 60));
        assert_eq!(clocks.offset_and_error_ms("a"), (0.0, 0.0));
        assert_eq!(clocks.offset_and_error_ms("b").0, 700.0);
    }

    #[test]
    fn the_bound_holds_and_stays_narrow_through_an_hour_of_drift_and_lopsided_delays() {
        let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(1);
        for (rate, behind) in [(1.000_15, 0), (0.999_85, 90_000)] {
            let clock = |time: Duration| time.mul_f64(rate) - Duration::from_secs(behind);
            let mut clocks = clocks();
            for tick in 0..36_000 {
                let now = Duration::from_secs(100_000) + MS * 100 * tick;
                let [out, back] =
                    [5_000, 400].map(|most| Duration::from_micros(rng.gen_range(100..most)));
                clocks.learn("far", "there", &reading(clock, now, out, back));
                if tick > 32 {
                    let mut stamp = clock(now - MS * 300);
                    clocks.correct("far", &tick.to_string(), &mut stamp);
                    assert!(stamp.abs_diff(now - MS * 300) <= clocks.bound_from("sender"));
                }
            }
            // One reading may be 2.7 ms off, and an hour of this drift is 540 ms.
            assert!(clocks.bound_from("sender") < MS * 2);
        }
    }

    #[test]
    fn stamps_of_one_anycast_from_one_clock_keep_their_distance() {
        let (mut clocks, ahead) = (clocks(), |time| time + MS * 5000);
        clocks.learn("sender", "there", &reading(ahead, MS, MS * 8, MS * 2));
        let (mut sent, mut opened) = (MS * 5100, MS * 5103);
        clocks.correct("sender", "x", &mut sent);
        clocks.learn("receiver", "there", &reading(ahead, MS * 110, MS, MS));
        clocks.correct("receiver", "x", &mut opened);
        assert_eq!(opened - sent, MS * 3);
    }

    #[test]
    fn a_clock_that_jumps_is_followed_and_the_jump_enters_the_bound() {
        let mut clocks = clocks();
        clocks.learn("far", "there", &reading(|time| time, MS, MS, MS));
        clocks.correct("far", "x", &mut (MS * 5));
        clocks.learn(
            "far",
            "there",
            &reading(|time| time + MS * 40, MS * 100, MS, MS),
        );
        assert_eq!(clocks.offset_and_error_ms("far").0, 40.0);
        assert!(clocks.bound_from("sender") > MS * 40);
    }
}
