use rand::{Rng, SeedableRng, seq::SliceRandom};
use rand_chacha::ChaCha8Rng;
use rand_distr::Exp1;

use crate::{
    Departure, Estimator, Lesson, Observation, Suspicion, Tracer, Window,
    matching::{approximate, exact, normalised},
    posterior_of_likelihoods, posterior_of_traces,
};

const FOUR_CONTINENTS: [f64; 8] = [5.0, 5.0, 45.0, 45.0, 90.0, 90.0, 140.0, 140.0];

fn rng() -> ChaCha8Rng {
    ChaCha8Rng::seed_from_u64(1)
}

/// Keys that leave at `starts`, and cross three mixes. The observer is told the times if it `sees_starts`.
fn round(starts: &[f64], mean_ms: f64, sees_starts: bool, rng: &mut ChaCha8Rng) -> Lesson {
    let arrivals =
        Vec::from_iter(starts.iter().map(|start| {
            start + mean_ms * (0..3).map(|_| rng.sample::<f64, _>(Exp1)).sum::<f64>()
        }));
    let mut authors = Vec::from_iter(0..starts.len());
    authors.sort_by(|a, b| arrivals[*a].total_cmp(&arrivals[*b]));
    let seen = |receiver: usize| if sees_starts { starts[receiver] } else { 0.0 };
    let observation = Observation::new(
        (0..starts.len())
            .map(|receiver| vec![Departure::known(seen(receiver))])
            .collect(),
        authors
            .iter()
            .map(|author| vec![arrivals[*author]])
            .collect(),
        rng.gen_range(0..starts.len()),
    );
    let transits = (0..starts.len()).map(|receiver| vec![arrivals[receiver] - seen(receiver)]);
    Lesson::new(&observation, &authors, transits.collect())
}

/// The mean best guess, the mean entropy and the win rate on fresh rounds.
fn score(lessons: usize, rounds: usize, mut next: impl FnMut() -> Lesson) -> [f64; 3] {
    let estimator = Estimator::learn(&Vec::from_iter((0..lessons).map(|_| next())));
    let mut sums = [0.0; 3];
    for Lesson {
        observation,
        authors,
        ..
    } in (0..rounds).map(|_| next())
    {
        let posterior = estimator.posterior(&observation);
        let best = (0..posterior.len())
            .max_by(|a, b| posterior[*a].total_cmp(&posterior[*b]))
            .unwrap();
        sums[0] += posterior[best];
        sums[1] -= posterior
            .iter()
            .map(|p| p * p.max(1e-300).log2())
            .sum::<f64>();
        sums[2] += f64::from(best == authors[observation.drawn]);
    }
    sums.map(|sum| sum / rounds as f64)
}

#[test]
fn the_best_guess_is_that_of_an_observer_who_knows_the_true_delays() {
    let staggered = |step: f64| std::array::from_fn(|place| place as f64 * step);
    for (starts, mean_ms, guess, bits) in [
        (staggered(0.0), 15.0, 0.125, 3.0),
        (staggered(10.0), 15.0, 0.305, 2.36),
        (staggered(40.0), 15.0, 0.778, 0.68),
        (FOUR_CONTINENTS, 15.0, 0.402, 1.61),
        (FOUR_CONTINENTS, 50.0, 0.225, 2.63),
        (FOUR_CONTINENTS, 500.0, 0.135, 2.99),
    ] {
        for sees_starts in [true, false] {
            let rng = &mut rng();
            let [rated, entropy, won] =
                score(2000, 4000, || round(&starts, mean_ms, sees_starts, rng));
            let all = format!("{starts:?} {mean_ms} {sees_starts}: {rated} {entropy} {won}");
            assert!(
                (rated - guess).abs() < 0.02 && (entropy - bits).abs() < 0.06,
                "{all}"
            );
            assert!((rated - won).abs() < 0.03, "{all}");
        }
    }
}

#[test]
fn a_few_lessons_do_not_make_equal_receivers_seem_to_differ() {
    let rng = &mut rng();
    let entropies = (0..40).map(|_| score(14, 4, || round(&[0.0; 12], 15.0, false, rng))[1]);
    assert!(entropies.sum::<f64>() / 40.0 > 12_f64.log2() - 0.03);
}

#[test]
fn a_shuffle_is_rated_by_what_it_did_to_the_order() {
    let bits = |permute: &dyn Fn(&mut [usize], &mut ChaCha8Rng)| {
        let rng = &mut rng();
        let [rated, bits, won] = score(200, 2000, || {
            let mut authors = Vec::from_iter(0..8);
            permute(&mut authors, rng);
            let departures = (0..8)
                .map(|_| vec![Departure::known(rng.r#gen())])
                .collect();
            Lesson::new(
                &Observation::new(departures, vec![Vec::new(); 8], rng.gen_range(0..8)),
                &authors,
                Vec::new(),
            )
        });
        assert!((rated - won).abs() < 0.05, "{rated} {won}");
        bits
    };
    assert!(bits(&|keys, rng| keys.shuffle(rng)) > 2.999);
    assert!(bits(&|keys, _| keys.reverse()) < 0.01);
    assert!(
        (bits(&|keys, rng| keys.chunks_mut(4).for_each(|half| half.shuffle(rng))) - 2.0).abs()
            < 0.1
    );
}

#[test]
fn a_batch_that_leaves_in_order_is_found_although_its_times_hardly_differ() {
    let rng = &mut rng();
    let [_, bits, won] = score(100, 200, || {
        let starts = Vec::from_iter((0..6).map(|_| rng.gen_range(0.0..10.0)));
        let (mut authors, flush) = (Vec::from_iter(0..6), rng.gen_range(50.0..90.0));
        authors.sort_by(|a, b| f64::total_cmp(&starts[*a], &starts[*b]));
        let departures = starts
            .iter()
            .map(|start| vec![Departure::known(*start)])
            .collect();
        let observation = Observation::new(departures, vec![vec![flush]; 6], rng.gen_range(0..6));
        Lesson::new(
            &observation,
            &authors,
            starts.iter().map(|start| vec![flush - start]).collect(),
        )
    });
    assert!(bits < 0.01 && won == 1.0, "{bits} {won}");
}

fn permutations(size: usize) -> Vec<Vec<usize>> {
    let Some(last) = size.checked_sub(1) else {
        return vec![Vec::new()];
    };
    let insert = |shorter: Vec<usize>| {
        (0..size).map(move |at| [&shorter[..at], &[last], &shorter[at..]].concat())
    };
    permutations(last).into_iter().flat_map(insert).collect()
}

#[test]
fn the_exact_posterior_is_the_sum_over_every_matching() {
    let rng = &mut rng();
    for size in 1..=6 {
        let fits = Vec::from_iter(
            (0..size).map(|_| Vec::from_iter((0..size).map(|_| rng.r#gen::<f64>().powi(4)))),
        );
        let (drawn, mut weights) = (rng.gen_range(0..size), vec![0.0; size]);
        for authors in permutations(size) {
            weights[authors[drawn]] += fits
                .iter()
                .zip(&authors)
                .map(|(key, author)| key[*author])
                .product::<f64>();
        }
        let posterior = posterior_of_likelihoods(fits, drawn);
        assert!(
            posterior
                .iter()
                .zip(normalised(weights))
                .all(|(ours, truth)| (ours - truth).abs() < 1e-9)
        );
    }
}

#[test]
fn the_approximation_stays_close_to_the_exact_posterior() {
    let rng = &mut rng();
    for step in [2.0, 10.0, 25.0, 60.0] {
        let starts = Vec::from_iter((0..14).map(|place| f64::from(place) * step));
        let mut errors = [0.0; 2];
        for _ in 0..100 {
            let Observation {
                arrivals, drawn, ..
            } = round(&starts, 15.0, true, rng).observation;
            let density =
                |ms: f64| (ms.max(0.0) / 30.0).powi(2) * (-ms.max(0.0) / 15.0).exp() + 1e-15;
            let fits = Vec::from_iter(
                arrivals
                    .iter()
                    .map(|key| Vec::from_iter(starts.iter().map(|start| density(key[0] - start)))),
            );
            let [ours, truth] = [
                approximate(&fits, drawn, crate::matching::for_likelihoods),
                exact(&fits, drawn),
            ]
            .map(|posterior| {
                [
                    posterior.iter().copied().fold(0.0, f64::max),
                    -posterior
                        .iter()
                        .map(|p| p * p.max(1e-300).log2())
                        .sum::<f64>(),
                ]
            });
            errors = [0, 1].map(|figure| errors[figure] + (ours[figure] - truth[figure]) / 100.0);
        }
        println!(
            "{step} ms apart: best guess {:+.4}, entropy {:+.4}",
            errors[0], errors[1]
        );
        assert!(
            (-0.02..0.06).contains(&errors[0]) && (-0.15..0.05).contains(&errors[1]),
            "{step}: {errors:?}"
        );
    }
}

#[test]
fn input_that_is_no_square_or_no_number_gives_a_posterior_all_the_same() {
    for fits in [
        vec![vec![1.0, 2.0]],
        vec![vec![f64::NAN, 0.0], vec![f64::INFINITY, -1.0]],
        vec![vec![0.0; 20]; 20],
    ] {
        assert!((posterior_of_likelihoods(fits, 0).iter().sum::<f64>() - 1.0).abs() < 1e-6);
    }
}

#[test]
fn where_keys_are_the_only_packets_their_trace_is_the_posterior() {
    // Keys 0 and 1 enter, one leaves, key 2 enters, and two leave.
    let mut tracer = Tracer::new(1, 3);
    let enter = |tracer: &mut Tracer, key: usize| {
        let mark = tracer.suspect(None, key, 1.0);
        tracer.enter(0, Some(mark));
    };
    let leave = |tracer: &mut Tracer| {
        let mark = tracer.leave(0);
        vec![tracer.end(mark).to_vec()]
    };
    (0..2).for_each(|key| enter(&mut tracer, key));
    let mut traces = vec![leave(&mut tracer)];
    enter(&mut tracer, 2);
    traces.extend([leave(&mut tracer), leave(&mut tracer)]);
    for (drawn, truth) in [(0, [0.5, 0.5, 0.0]), (2, [0.25, 0.25, 0.5])] {
        let posterior = posterior_of_traces(&traces, drawn);
        assert!(
            posterior
                .iter()
                .zip(truth)
                .all(|(ours, truth)| (ours - truth).abs() < 1e-3),
            "{posterior:?}"
        );
    }
}

#[test]
fn cover_spreads_each_copy_of_a_key_over_the_packets_of_its_window() {
    let rates = |has_cover: bool, copies: usize| {
        let mut suspicion = Suspicion::new(
            Window {
                opens_ms: 100.0,
                lasts_ms: 200.0,
            },
            has_cover,
            copies,
        );
        Vec::from_iter((0..40).map(|packet| suspicion.rate(f64::from(packet) * 20.0 + 10.0)))
    };
    for copies in [1, 3] {
        let rates = rates(true, copies);
        assert!((rates.iter().sum::<f64>() - copies as f64).abs() < 1e-3);
        assert!(
            rates[..5] == [0.0; 5] && (rates[12] - 0.1 * copies as f64).abs() < 0.01,
            "{rates:?}"
        );
    }
    assert_eq!(rates(false, 2)[4..8], [0.0, 1.0, 1.0, 0.5]);
}

/// The mean entropy in 300 rounds, for an observer who has learnt from 1,000 others.
fn learnt_bits(mut transits: impl FnMut(&mut ChaCha8Rng) -> Vec<f64>) -> f64 {
    let rng = &mut rng();
    let lessons = Vec::from_iter((0..1300).map(|_| {
        let transits = transits(rng);
        let mut authors = Vec::from_iter(0..transits.len());
        authors.sort_by(|a, b| transits[*a].total_cmp(&transits[*b]));
        let arrivals = authors
            .iter()
            .map(|author| vec![transits[*author]])
            .collect();
        let seen = Observation::new(
            vec![vec![Departure::known(0.0)]; authors.len()],
            arrivals,
            rng.gen_range(0..authors.len()),
        );
        Lesson::new(
            &seen,
            &authors,
            transits.iter().map(|ms| vec![*ms]).collect(),
        )
    }));
    let estimator = Estimator::learn(&lessons[300..]);
    let posteriors = lessons[..300]
        .iter()
        .flat_map(|lesson| estimator.posterior(&lesson.observation));
    posteriors.map(|p| -p * p.max(1e-300).log2()).sum::<f64>() / 300.0
}

#[test]
fn a_receiver_whose_keys_only_vary_less_is_told_apart() {
    let bits = learnt_bits(|rng| {
        [2.0, 2.0, 50.0, 50.0]
            .map(|spread| 100.0 + spread * rng.gen_range(-1.0..1.0))
            .into()
    });
    assert!(bits < 1.3, "{bits}");
}

#[test]
fn a_batch_that_keeps_its_order_in_half_of_the_rounds_is_noticed() {
    let bits = learnt_bits(|rng| {
        let (release, is_in_order) = (rng.gen_range(50.0..500.0), rng.r#gen::<bool>());
        (0..8)
            .map(|place| {
                release
                    + if is_in_order {
                        f64::from(place)
                    } else {
                        rng.gen_range(0.0..8.0)
                    } / 1e3
            })
            .collect()
    });
    assert!(bits < 2.5, "{bits}");
}
