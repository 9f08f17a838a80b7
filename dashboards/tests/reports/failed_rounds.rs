//! No figure, comparison or verdict gets better because a round failed.

use panini_dashboards::{
    compare::compare,
    page,
    paper::{self, Verdict},
    record::{ProbeOutcome, RunResult},
};
use rand::{Rng, seq::SliceRandom};
use serde_json::json;

use crate::{pages::assert_says, synthetic::*};

/// Turns a run's rounds into timeouts one by one, in a random order, and shows each step to `check`.
fn fail_one_by_one(seed: u64, mut run: RunResult, mut check: impl FnMut(&RunResult, &RunResult)) {
    let mut order: Vec<usize> = (0..run.rounds.len()).collect();
    order.shuffle(&mut rng(seed));
    for index in order {
        let before = run.clone();
        run.rounds[index] = failed("timeout", "");
        check(&before, &run);
    }
}

/// Up to 30 rounds, from far below the paper's median to far above it.
fn random_run(seed: u64) -> RunResult {
    let mut rng = rng(seed);
    let scale = rng.gen_range(0.8..2.4);
    let latencies: Vec<f64> = (0..rng.gen_range(4..30))
        .map(|_| scale * message_ms(&mut rng))
        .collect();
    run_with(&latencies)
}

#[test]
fn no_percentile_falls_when_a_round_becomes_a_timeout() {
    let figures = |run: &RunResult| {
        let latency = run.censored_latency().figures;
        let [low, high] = latency.p50_ci95.unwrap_or_default();
        let points = [
            latency.min,
            latency.p50,
            latency.p95,
            latency.p99,
            latency.max,
        ];
        [&points.map(Option::unwrap)[..], &[low, high]].concat()
    };
    for seed in 0..100 {
        fail_one_by_one(seed, random_run(seed), |before, after| {
            let mut pairs = figures(before).into_iter().zip(figures(after));
            assert!(pairs.all(|(before, after)| before <= after), "seed {seed}");
        });
    }
}

#[test]
fn a_timeout_never_makes_a_run_look_faster_beside_another() {
    let mut became_slower = 0;
    for seed in 0..60 {
        let baseline = random_run(1_000 + seed);
        // The chance that it is slower, and -1, 0 or 1 for faster, within the noise and slower.
        let standing = |run: &RunResult| {
            let found = compare(&labelled([baseline.clone(), run.clone()])).remove(0);
            let chance = found.chance_slower.unwrap();
            (
                chance,
                (chance - 0.5).signum() * f64::from(found.exceeds_noise),
            )
        };
        fail_one_by_one(seed, random_run(seed), |before, after| {
            let (before, after) = (standing(before), standing(after));
            assert!(before.0 <= after.0 && before.1 <= after.1, "seed {seed}");
            became_slower += usize::from(before.1 < after.1);
        });
    }
    assert!(became_slower > 30, "the test hardly ever changed its mind");
}

#[test]
fn a_timeout_never_turns_a_missed_reproduction_into_a_pass() {
    let passes = |run: &RunResult| {
        [
            paper::findings([run])[0].verdict == Verdict::Within,
            paper::reproduction(std::slice::from_ref(run))[0].within_tolerance(),
        ]
    };
    let (mut lost, mut lifted) = (0, 0);
    for seed in 0..300 {
        fail_one_by_one(seed, random_run(seed), |before, after| {
            for (passed, passes) in passes(before).into_iter().zip(passes(after)) {
                assert!(passed || !passes, "seed {seed}");
                lost += usize::from(passed && !passes);
            }
            lifted += usize::from(paper::findings([after])[0].verdict == Verdict::Undecided);
        });
    }
    assert!(
        lost > 50 && lifted > 50,
        "{lost} passes lost, {lifted} medians lifted"
    );
}

#[test]
fn a_percentile_among_the_failed_rounds_is_given_as_over_the_timeout() {
    let mut rounds = run_with(&[900.0; 20]).rounds;
    rounds.extend(vec![failed("timeout", ""); 10]);
    let mut run = run_of(rounds);
    run.config.timeout_ms = 1_500;
    assert_says(&page::run(&run).unwrap(), &["over 1.50 s"]);
    let stored = serde_json::to_value(&run).unwrap();
    assert_eq!(stored["latency_ms"]["p95"], 900.0, "it keeps its meaning");
    let all = &stored["censored_latency_ms"];
    assert_eq!(
        json!([
            all["p50"].as_f64().map(f64::round),
            all["p95"],
            all["over_timeout"]
        ]),
        json!([900.0, null, ["p95", "p99"]])
    );
}

#[test]
fn a_lost_probe_ranks_above_every_arrival_and_one_of_unknown_fate_nowhere() {
    let mut probes = vec![probe(START_MS, ProbeOutcome::Received, Some(400.0)); 9];
    probes.extend(vec![probe(START_MS, ProbeOutcome::Interrupted, None); 20]);
    probes.push(probe(START_MS, ProbeOutcome::Lost, None));
    let latency = observation_of(probes).censored_latency();
    assert_eq!(latency.text(latency.figures.p50), "400 ms");
    assert_eq!(latency.text(latency.figures.p95), "over 60.0 s");
}
