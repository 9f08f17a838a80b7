//! The observer who knows when keys left and arrived, but nothing of what lay between.

use crate::{
    delays::Delays,
    matching::posterior_of_likelihoods,
    observation::{Lesson, Observation},
    order::Order,
};

/// More examples than these change nothing that matters.
const MOST_KEYS: usize = 20_000;
/// The lessons on which the times are compared with the order, where both tell something.
const COMPARED_ROUNDS: usize = 64;
/// The order must predict them better by this much, in nats, which is more than chance explains.
const LEAST_LEAD: f64 = 0.3;
/// Two hosts' clocks may disagree by this much. Any earlier, a key cannot arrive before it left.
const CLOCK_SLACK_MS: f64 = 1.0;

/// What an observer has learnt of a channel.
#[derive(Default)]
pub struct Estimator {
    delays: Option<Delays>,
    order: Option<Order>,
}

impl Estimator {
    /// Learns from the lessons that have as many receivers as the first. Without any it knows nothing,
    /// and every receiver is as likely as any other.
    pub fn learn<'a>(lessons: impl IntoIterator<Item = &'a Lesson>) -> Self {
        let mut lessons = Vec::from_iter(lessons);
        let Some(receivers) = lessons
            .first()
            .map(|first| first.authors.len())
            .filter(|count| *count > 1)
        else {
            return Self::default();
        };
        lessons.retain(|lesson| {
            lesson.ranks_in[0].len() == receivers
                && lesson.observation.departures.len() == receivers
        });
        let every = (lessons.len() * receivers)
            .div_ceil(MOST_KEYS)
            .min(lessons.len() / 16)
            .max(1);
        let lessons = Vec::from_iter(lessons.into_iter().step_by(every));
        let transits = |receiver: usize| {
            Vec::from_iter(
                lessons
                    .iter()
                    .filter_map(|lesson| lesson.transits_ms.get(receiver))
                    .flatten()
                    .copied(),
            )
        };
        let mut estimator = Self {
            delays: Delays::learn(&Vec::from_iter((0..receivers).map(transits))),
            order: Order::learn(&lessons, receivers),
        };
        // The times give the order too. The table adds something only where they are too close to tell
        // apart, as when a channel lets a whole batch out in the order in which it came.
        if estimator.delays.is_some() {
            let order = estimator
                .order
                .take()
                .filter(|order| order.gain > LEAST_LEAD);
            estimator.order =
                order.filter(|order| order.gain > estimator.gain_by_times(&lessons) + LEAST_LEAD);
        }
        estimator
    }

    /// For each receiver, the probability that the drawn key is its own.
    pub fn posterior(&self, observation: &Observation) -> Vec<f64> {
        let receivers = observation.departures.len();
        let by_order = self
            .order
            .as_ref()
            .and_then(|order| order.posterior(observation));
        by_order
            .or_else(|| {
                Some(posterior_of_likelihoods(
                    self.likelihoods(observation)?,
                    observation.drawn,
                ))
            })
            .unwrap_or_else(|| vec![1.0 / receivers as f64; receivers])
    }

    fn likelihoods(&self, observation: &Observation) -> Option<Vec<Vec<f64>>> {
        let delays = self
            .delays
            .as_ref()
            .filter(|delays| delays.receivers() == observation.departures.len())?;
        let of_copy = |receiver: usize, arrived_ms: f64| {
            let earlier = observation.departures[receiver]
                .iter()
                .filter(|left| left.at_ms < arrived_ms + CLOCK_SLACK_MS);
            earlier
                .map(|left| left.probability * delays.density(receiver, arrived_ms - left.at_ms))
                .sum::<f64>()
        };
        let of_key = |copies: &Vec<f64>| {
            let by = |receiver: usize| {
                copies
                    .iter()
                    .map(|arrived_ms| of_copy(receiver, *arrived_ms))
                    .product()
            };
            (0..delays.receivers()).map(by).collect()
        };
        Some(observation.arrivals.iter().map(of_key).collect())
    }

    /// As [`Order::gain`].
    fn gain_by_times(&self, lessons: &[&Lesson]) -> f64 {
        let gain = |lesson: &&Lesson| {
            let (posterior, receivers) =
                (self.posterior(&lesson.observation), lesson.authors.len());
            let truth = lesson
                .authors
                .get(lesson.observation.drawn)
                .and_then(|author| posterior.get(*author));
            (truth.map_or(0.0, |truth| *truth).max(1e-3) * receivers as f64).ln()
        };
        // A posterior takes longer with more receivers, and also varies less.
        let rounds = match lessons[0].authors.len() {
            ..=12 => COMPARED_ROUNDS,
            13..=64 => COMPARED_ROUNDS / 4,
            _ => 2,
        };
        let gains = Vec::from_iter(lessons.iter().take(rounds).map(gain));
        gains.iter().sum::<f64>() / gains.len() as f64
    }
}
