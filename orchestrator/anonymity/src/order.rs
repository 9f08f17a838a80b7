//! What a key's place out tells of its author's place in, learnt from examples. A sound shuffle gives
//! it nothing to learn, and one that keeps, reverses or favours any order does.

use crate::{
    matching::normalised,
    observation::{Lesson, Observation},
};

/// The strengths that are tried for the belief that every pair of places is as likely as any other.
const PRIOR_COUNTS: [f64; 9] = [0.001, 0.01, 0.1, 0.3, 1.0, 3.0, 10.0, 100.0, 1000.0];
/// The examples must be e to this power times as likely under a table as under blind chance. It
/// allows for the number of tables that are tried.
const LEAST_EVIDENCE: f64 = 7.0;

/// How often keys at each place out had each rank in.
pub(crate) struct Order {
    /// Which of the observation's orders the ranks are of.
    by: usize,
    /// For each place out, the ranks that were seen there, in order.
    seen: Vec<Vec<usize>>,
    prior_count: f64,
    /// The mean logarithm of the factor by which it improves on chance for one key.
    pub(crate) gain: f64,
}

impl Order {
    /// The table that explains the lessons best, unless chance does so as well.
    pub(crate) fn learn(lessons: &[&Lesson], receivers: usize) -> Option<Self> {
        let keys = (lessons.len() * receivers) as f64;
        let table = |by: usize| {
            let mut seen = vec![Vec::new(); receivers];
            for lesson in lessons {
                seen.iter_mut()
                    .zip(&lesson.ranks_in[by])
                    .for_each(|(seen, rank)| seen.push(*rank));
            }
            seen.iter_mut().for_each(|ranks| ranks.sort_unstable());
            // For each k, the pairs of places that were seen more than k times.
            let mut more_than = vec![0.0; lessons.len()];
            for same in seen.iter().flat_map(|ranks| ranks.chunk_by(usize::eq)) {
                more_than[..same.len()]
                    .iter_mut()
                    .for_each(|pairs| *pairs += 1.0);
            }
            // The likelihood under a Dirichlet prior, over that under chance.
            let evidence = |prior: f64| {
                let step = |(k, pairs): (usize, &f64)| {
                    pairs * (prior + k as f64).ln()
                        - receivers as f64 * (prior + k as f64 / receivers as f64).ln()
                };
                (prior, more_than.iter().enumerate().map(step).sum::<f64>())
            };
            let (prior_count, evidence) = PRIOR_COUNTS
                .map(evidence)
                .into_iter()
                .max_by(|a, b| a.1.total_cmp(&b.1))?;
            (evidence > LEAST_EVIDENCE).then_some(Self {
                by,
                seen,
                prior_count,
                gain: evidence / keys,
            })
        };
        (0..2)
            .filter_map(table)
            .max_by(|a, b| a.gain.total_cmp(&b.gain))
    }

    pub(crate) fn posterior(&self, observation: &Observation) -> Option<Vec<f64>> {
        let seen = self
            .seen
            .get(observation.drawn)
            .filter(|_| observation.departures.len() == self.seen.len())?;
        let weight = |rank: &usize| {
            let times = seen.partition_point(|other| other <= rank)
                - seen.partition_point(|other| other < rank);
            self.prior_count + times as f64
        };
        Some(normalised(
            observation.ranks()[self.by].iter().map(weight).collect(),
        ))
    }
}
