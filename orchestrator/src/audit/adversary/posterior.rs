//! Gives an adversary of timing one more tactic: the likeliest receiver, by an observer's posterior.

use panini_anonymity::{Estimator, Lesson};
use panini_results::{record::Anonymity, spec::Observer};
use rand_chacha::ChaCha8Rng;

use super::{Adversary, Move, View, best};

/// It learns anew whenever its lessons have grown by a quarter, until it has so many.
const MOST_LESSONS: usize = 4000;

pub(super) struct WithPosterior<A> {
    inner: A,
    observer: Observer,
    lessons: Vec<Lesson>,
    /// With the number of lessons that it has had.
    estimator: (Estimator, usize),
    latest: Option<Vec<f64>>,
}

impl<A> WithPosterior<A> {
    pub(super) fn new(inner: A, observer: Observer) -> Self {
        Self {
            inner,
            observer,
            lessons: Vec::new(),
            estimator: Default::default(),
            latest: None,
        }
    }
}

impl<A: Adversary> Adversary for WithPosterior<A> {
    fn tactics(&self) -> Vec<String> {
        let own = format!("the posterior of the {} observer", self.observer.name());
        self.inner.tactics().into_iter().chain([own]).collect()
    }

    fn make_move(&mut self, trial: usize, rng: &mut ChaCha8Rng) -> Move {
        self.inner.make_move(trial, rng)
    }

    fn guess(&mut self, played: &Move, view: &View, rng: &mut ChaCha8Rng) -> Vec<usize> {
        let (estimator, lessons) = &self.estimator;
        let (posterior, is_informed) = match (&view.times, self.observer) {
            (Some(times), Observer::Global) if times.global.is_some() => {
                (times.global.clone(), true)
            }
            (Some(times), Observer::Sender) => (
                Some(estimator.posterior(&times.sender)),
                *lessons >= Anonymity::LEAST_ROUNDS,
            ),
            (Some(times), _) => (
                times.links.as_ref().map(|links| estimator.posterior(links)),
                *lessons >= Anonymity::LEAST_ROUNDS,
            ),
            (None, _) => (None, false),
        };
        let mut guesses = self.inner.guess(played, view, rng);
        guesses.push(best(posterior.iter().flatten().copied().enumerate(), rng));
        self.latest = posterior.filter(|_| is_informed);
        guesses
    }

    fn posterior(&self) -> Option<&[f64]> {
        self.latest.as_deref()
    }

    fn learn(&mut self, picked: usize) {
        self.inner.learn(picked);
    }

    fn study(&mut self, lesson: Lesson) {
        if self.lessons.len() < MOST_LESSONS {
            self.lessons.push(lesson);
        }
        if self.lessons.len() * 4 >= self.estimator.1 * 5 {
            self.estimator = (Estimator::learn(&self.lessons), self.lessons.len());
        }
    }
}
