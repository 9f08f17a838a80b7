//! What each observer saw of a round, kept apart from the truth.
//!
//! This is the only place that has both. An estimator gets an [`Observation`] from it, or a [`Lesson`] of
//! a round that it is not judged on.

use std::collections::HashMap;

use panini_anonymity::{Departure, Lesson, Observation, posterior_of_traces};
use panini_results::spec::{Channel, Observer};
use serde::{Deserialize, Serialize};

use super::stamps::{Carriage, Stamps, Watched, millis};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Sight {
    /// For each key, in the order in which the sender got them: when its copies arrived.
    arrivals: Vec<Vec<f64>>,
    /// The place of a key that was drawn.
    drawn: usize,
    sender: Departures,
    links: Option<Departures>,
    /// The global observer's posterior, which takes no learning.
    traced: Option<Vec<f64>>,
    /// No mixnet lies between the links, so the global observer has only those.
    is_all_on_links: bool,
    /// The truth: who wrote each key.
    authors: Vec<usize>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Departures {
    seen: Vec<Vec<Departure>>,
    /// The truth: how long each receiver's copies took from there.
    transits_ms: Vec<Vec<f64>>,
}

impl Sight {
    /// Of several keys that were drawn, `seed` chooses the one that is judged.
    pub(super) fn of(
        stamps: &Stamps,
        (picked, seed): (&[usize], u64),
        carriage: &Carriage,
        watched: Option<&Watched>,
    ) -> Option<Self> {
        let (all, is_shuffle) = (
            0..stamps.receivers.len(),
            carriage.channel == Channel::Shuffle,
        );
        let by_key: HashMap<u64, usize> = all
            .clone()
            .filter_map(|receiver| Some((stamps.receivers[receiver].fingerprint?, receiver)))
            .collect();
        let authors: Vec<usize> = stamps
            .sender
            .fingerprints
            .iter()
            .map(|key| by_key.get(key).copied())
            .collect::<Option<_>>()?;
        let judged = picked.get(seed.checked_rem(picked.len() as u64)? as usize)?;
        let drawn = authors
            .iter()
            .position(|author| author == judged)
            .filter(|_| authors.len() == all.len())?;
        let arrivals = Vec::from_iter(all.clone().map(|receiver| {
            Vec::from_iter(
                stamps
                    .arrivals(receiver)
                    .take(carriage.copies)
                    .map(|at| stamps.since_start(at)),
            )
        }));

        let known = |left_ms: &dyn Fn(usize) -> Option<f64>| {
            let left: Vec<f64> = all.clone().map(left_ms).collect::<Option<_>>()?;
            Some(Departures {
                seen: left.iter().map(|ms| vec![Departure::known(*ms)]).collect(),
                transits_ms: arrivals
                    .iter()
                    .zip(&left)
                    .map(|(copies, left)| copies.iter().map(|ms| ms - left).collect())
                    .collect(),
            })
        };
        let sender = known(&|receiver| match is_shuffle {
            true => Some(stamps.since_start(stamps.sender.links.get(receiver)?.onion?)),
            false => {
                Some(stamps.since_start(stamps.sender.ring_sent? + stamps.receivers[receiver].wait))
            }
        })?;

        let watched = watched.filter(|watched| {
            watched.traced.len() == all.len()
                && watched.traced.iter().all(|packets| !packets.is_empty())
        });
        let links = match watched {
            Some(Watched {
                departures, traced, ..
            }) => {
                let start_ms = millis(stamps.sender.started);
                let from_start = |left: &Departure| {
                    Departure::possible(
                        ((left.at_ms - start_ms) * 1e3).round() / 1e3,
                        left.probability,
                    )
                };
                let transits = |receiver: usize| {
                    arrivals[receiver]
                        .iter()
                        .zip(&traced[receiver])
                        .map(|(ms, packet)| ms - stamps.since_start(packet.sent))
                        .collect()
                };
                Some(Departures {
                    seen: departures
                        .iter()
                        .map(|all| all.iter().map(from_start).collect())
                        .collect(),
                    transits_ms: all.clone().map(transits).collect(),
                })
            }
            None if carriage.has_cover => None,
            None => known(&|receiver| Some(stamps.since_start(stamps.receivers[receiver].sent?))),
        };
        // The sender tells the global observer which packets held the same key, and nothing else.
        let traced = watched.map(|watched| {
            let copies = |author: &usize| {
                watched.traced[*author]
                    .iter()
                    .take(carriage.copies)
                    .map(|packet| packet.trace.clone())
                    .collect()
            };
            posterior_of_traces(&Vec::from_iter(authors.iter().map(copies)), drawn)
        });
        Some(Self {
            arrivals: authors
                .iter()
                .map(|author| arrivals[*author].clone())
                .collect(),
            drawn,
            sender,
            links,
            traced,
            is_all_on_links: matches!(carriage.channel, Channel::Shuffle | Channel::Direct),
            authors,
        })
    }

    fn departures(&self, observer: Observer) -> Option<&Departures> {
        match observer {
            Observer::Sender => Some(&self.sender),
            Observer::Global if !self.is_all_on_links => None,
            _ => self.links.as_ref(),
        }
    }

    /// Nothing for an observer that cannot be computed, or that has [`Self::traced`] in its place.
    pub fn observation(&self, observer: Observer) -> Option<Observation> {
        Some(Observation::new(
            self.departures(observer)?.seen.clone(),
            self.arrivals.clone(),
            self.drawn,
        ))
    }

    pub fn traced(&self, observer: Observer) -> Option<&[f64]> {
        self.traced
            .as_deref()
            .filter(|_| observer == Observer::Global)
    }

    /// It holds the truth.
    pub fn lesson(&self, observer: Observer) -> Option<Lesson> {
        Some(Lesson::new(
            &self.observation(observer)?,
            &self.authors,
            self.departures(observer)?.transits_ms.clone(),
        ))
    }

    /// The truth: who wrote each key.
    pub fn authors(&self) -> &[usize] {
        &self.authors
    }

    /// The truth: who wrote the one that is judged.
    pub fn picked(&self) -> usize {
        self.authors.get(self.drawn).copied().unwrap_or_default()
    }
}
