//! What an observer sees of one round, and what it may learn from a round that is over.

use serde::{Deserialize, Serialize};

/// One round as an observer sees it. Times are in milliseconds, on any one clock.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Observation {
    /// For each receiver, the times at which its key may have left.
    pub departures: Vec<Vec<Departure>>,
    /// For each key, in the order in which the sender got them, when each copy of it arrived. The
    /// keys of a shuffle come all at once, and have no times.
    pub arrivals: Vec<Vec<f64>>,
    /// The drawn key's place in that order.
    pub drawn: usize,
}

/// A time at which a receiver's key may have left.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Departure {
    /// When.
    pub at_ms: f64,
    /// How likely it is that the key left then, going by that receiver's link alone.
    pub probability: f64,
}

impl Departure {
    /// One of several times.
    pub fn possible(at_ms: f64, probability: f64) -> Self {
        Self { at_ms, probability }
    }

    /// The only time.
    pub fn known(at_ms: f64) -> Self {
        Self::possible(at_ms, 1.0)
    }
}

impl Observation {
    /// There must be as many keys as receivers.
    pub fn new(departures: Vec<Vec<Departure>>, arrivals: Vec<Vec<f64>>, drawn: usize) -> Self {
        Self {
            departures,
            arrivals,
            drawn,
        }
    }

    /// Each receiver's rank by two orders: the sender's list, and when its key most likely left.
    pub(crate) fn ranks(&self) -> [Vec<usize>; 2] {
        let likeliest = |all: &Vec<Departure>| {
            let best = all
                .iter()
                .rev()
                .max_by(|a, b| a.probability.total_cmp(&b.probability));
            best.map_or(0.0, |departure| departure.at_ms)
        };
        let times = Vec::from_iter(self.departures.iter().map(likeliest));
        let listed = Vec::from_iter(0..times.len());
        let (mut by_time, mut ranks) = (listed.clone(), listed.clone());
        by_time.sort_by(|a, b| times[*a].total_cmp(&times[*b]));
        by_time
            .iter()
            .enumerate()
            .for_each(|(rank, receiver)| ranks[*receiver] = rank);
        [listed, ranks]
    }
}

/// A round whose truth an observer has been told, as if it had run that round itself.
#[derive(Clone, Debug)]
pub struct Lesson {
    pub(crate) observation: Observation,
    /// By two orders of the receivers, for each place out, the author's rank.
    pub(crate) ranks_in: [Vec<usize>; 2],
    pub(crate) authors: Vec<usize>,
    pub(crate) transits_ms: Vec<Vec<f64>>,
}

impl Lesson {
    /// `authors` has the receiver who wrote each key. `transits_ms` has, for each receiver, how long
    /// each copy of its key took from its departure.
    pub fn new(observation: &Observation, authors: &[usize], transits_ms: Vec<Vec<f64>>) -> Self {
        let of_authors = |ranks: Vec<usize>| {
            authors
                .iter()
                .filter_map(|author| ranks.get(*author).copied())
                .collect()
        };
        Self {
            observation: observation.clone(),
            ranks_in: observation.ranks().map(of_authors),
            authors: authors.into(),
            transits_ms,
        }
    }
}
