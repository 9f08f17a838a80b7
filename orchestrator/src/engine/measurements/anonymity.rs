//! Has each observer guess at a run's rounds, and marks the guesses.

use panini_anonymity::{Estimator, Lesson};
use panini_results::{
    record::{Anonymity, CorruptPaths, Guesses},
    spec::Observer,
    stats::Guess,
};

use crate::{
    backend::{Sight, Timeline},
    host,
    settings::RunSettings,
};

/// The rounds are dealt into so many parts. Each part is judged by an observer that has learnt from the
/// others. With many rounds, fewer parts teach it as much.
const PARTS: [usize; 2] = [10, 4];
const MANY_ROUNDS: usize = 400;
/// The rounds that are judged have at most so many pairs of a key and a receiver together.
const MOST_PAIRS: usize = 20_000_000;

/// The timelines have their rounds' numbers.
pub(super) fn of(timelines: &[(usize, Timeline)], settings: &RunSettings) -> Option<Anonymity> {
    timelines
        .first()
        .filter(|(_, timeline)| !timeline.keys.is_empty())?;
    let most = (MOST_PAIRS / settings.receivers.pow(2)).max(Anonymity::LEAST_ROUNDS);
    let sights = Vec::from_iter(
        timelines
            .iter()
            .filter_map(|(_, timeline)| timeline.sight.as_ref())
            .take(most),
    );
    let mut anonymity = Anonymity::default();
    (anonymity.max_bits, anonymity.chance) = (
        (settings.receivers as f64).log2(),
        1.0 / settings.receivers as f64,
    );
    (anonymity.rounds, anonymity.too_few_rounds) =
        (sights.len(), sights.len() < Anonymity::ENOUGH_ROUNDS);
    [anonymity.sender, anonymity.links, anonymity.global] =
        Observer::ALL.map(|observer| guesses(&sights, observer));
    let (bits, packets) = timelines.iter().fold((0.0, 0), |sum, (_, timeline)| {
        (
            sum.0 + timeline.packet_entropy.0,
            sum.1 + timeline.packet_entropy.1,
        )
    });
    anonymity.packet_entropy_bits = (packets > 0).then(|| bits / packets as f64);
    anonymity.corrupt_paths = corrupt_paths(timelines).filter(|_| settings.corrupt_mixes > 0.0);
    Some(anonymity)
}

fn guesses(sights: &[&Sight], observer: Observer) -> Option<Guesses> {
    let traced = Vec::from_iter(
        sights
            .iter()
            .filter_map(|sight| Some(Guess::of(sight.traced(observer)?, sight.picked()))),
    );
    let guesses = if traced.is_empty() {
        cross_validated(sights, observer)
    } else {
        traced
    };
    Guess::sum_up(&guesses).filter(|guesses| guesses.rounds >= Anonymity::LEAST_ROUNDS)
}

/// No round is judged by an observer that has learnt from it.
fn cross_validated(sights: &[&Sight], observer: Observer) -> Vec<Guess> {
    let (sights, lessons): (Vec<&Sight>, Vec<Lesson>) = sights
        .iter()
        .filter_map(|sight| Some((*sight, sight.lesson(observer)?)))
        .unzip();
    let parts = PARTS[usize::from(sights.len() >= MANY_ROUNDS)].min(sights.len());
    let judge = |part: usize| {
        let others = lessons
            .iter()
            .enumerate()
            .filter(|(round, _)| round % parts != part);
        let estimator = Estimator::learn(others.map(|(_, lesson)| lesson));
        let guess = |sight: &&Sight| {
            Some(Guess::of(
                &estimator.posterior(&sight.observation(observer)?),
                sight.picked(),
            ))
        };
        Vec::from_iter(sights.iter().skip(part).step_by(parts).filter_map(guess))
    };
    let all = Vec::from_iter(0..parts);
    std::thread::scope(|scope| {
        let shares = all.chunks(parts.div_ceil(host::cores()).max(1));
        let workers =
            Vec::from_iter(shares.map(|share| {
                scope.spawn(|| Vec::from_iter(share.iter().copied().flat_map(judge)))
            }));
        workers
            .into_iter()
            .flat_map(|worker| {
                worker
                    .join()
                    .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
            })
            .collect()
    })
}

fn corrupt_paths(timelines: &[(usize, Timeline)]) -> Option<CorruptPaths> {
    let (keys, corrupt) = timelines.iter().fold((0, 0), |sum, (_, timeline)| {
        (sum.0 + timeline.paths.0, sum.1 + timeline.paths.1)
    });
    let (mut paths, first) = (
        CorruptPaths::default(),
        timelines.iter().find(|(_, timeline)| timeline.paths.1 > 0),
    );
    (paths.keys, paths.share, paths.first_round) = (
        keys,
        corrupt as f64 / keys as f64,
        first.map(|(round, _)| *round),
    );
    paths.first_after_seconds = first.map(|(_, timeline)| {
        timeline
            .began
            .saturating_sub(timelines[0].1.began)
            .as_secs_f64()
    });
    (keys > 0).then_some(paths)
}
