//! The rank test against known answers, and what a comparison says.

use panini_dashboards::compare::{Comparison, compare};

use crate::synthetic::*;

fn pair(first: &[f64], second: &[f64]) -> Comparison {
    compare(&labelled([run_with(first), run_with(second)])).remove(0)
}

fn steps(from: f64, count: usize) -> Vec<f64> {
    (0..count).map(|step| from + step as f64).collect()
}

#[track_caller]
fn assert_p(comparison: &Comparison, expected: f64) {
    let found = comparison.p_value.unwrap();
    assert!(
        (found / expected - 1.0).abs() < 1e-6,
        "{found} is not {expected}"
    );
}

/// Tries every way to deal the values into two runs, counting pairs instead of ranks.
fn p_by_enumeration(first: &[f64], second: &[f64]) -> f64 {
    let all = [first, second].concat();
    let wins = |deal: u32| {
        let side = |bit| {
            all.iter()
                .enumerate()
                .filter(move |(index, _)| (deal >> index) & 1 == bit)
        };
        let pairs = side(1).flat_map(|(_, a)| side(0).map(move |(_, b)| a.total_cmp(b) as i32));
        pairs.sum::<i32>()
    };
    let deals = (0..1_u32 << all.len()).filter(|deal| deal.count_ones() as usize == first.len());
    let outcomes: Vec<_> = deals.map(wins).collect();
    let observed = wins((1 << first.len()) - 1);
    let below = outcomes.iter().filter(|&&wins| wins <= observed).count();
    let above = outcomes.iter().filter(|&&wins| wins >= observed).count();
    (2.0 * below.min(above) as f64 / outcomes.len() as f64).min(1.0)
}

#[test]
fn separate_samples_get_the_smallest_exact_p_value() {
    let comparison = pair(&steps(1.0, 5), &steps(11.0, 5));
    assert_p(&comparison, 2.0 / 252.0);
    assert_eq!(comparison.chance_slower, Some(1.0));
    assert!(comparison.exceeds_noise);
    assert!(
        comparison
            .sentence()
            .starts_with("B is slower than A: median 13.0 ms against 3.00 ms")
    );
}

#[test]
fn tied_samples_match_a_full_enumeration() {
    let (first, second) = (
        [1.0, 2.0, 2.0, 2.0, 3.0, 5.0, 5.0, 2.0],
        [2.0, 3.0, 5.0, 5.0, 5.0, 8.0],
    );
    assert_p(&pair(&first, &second), p_by_enumeration(&first, &second));
    assert_p(&pair(&second, &first), p_by_enumeration(&first, &second));
}

#[test]
fn large_samples_use_the_normal_approximation_with_ties() {
    // U = 5,950 of 10,000 pairs; 90 ties of two give a variance of 167,488.69 and z = 2.32007.
    let comparison = pair(&steps(1.0, 100), &steps(11.0, 100));
    assert_eq!(comparison.chance_slower, Some(0.595));
    assert!(
        (comparison.p_value.unwrap() - 0.020337).abs() < 1e-6,
        "{comparison:?}"
    );
}

#[test]
fn identical_runs_do_not_differ_at_any_size() {
    for rounds in [8, 500] {
        let comparison = pair(&vec![5.0; rounds], &vec![5.0; rounds]);
        assert_p(&comparison, 1.0);
        assert!(comparison.sentence().contains("within the noise"));
    }
}

#[test]
fn noise_alone_raises_an_alarm_about_once_in_twenty() {
    let mut rng = rng(2);
    for rounds in [16, 80] {
        let mut draw = || {
            run_with(
                &(0..rounds)
                    .map(|_| message_ms(&mut rng))
                    .collect::<Vec<_>>(),
            )
        };
        let alarm = |_: &i32| {
            let runs = labelled([draw(), draw(), draw(), draw()]);
            compare(&runs)
                .iter()
                .any(|comparison| comparison.exceeds_noise)
        };
        let alarms = (0..1_000).filter(alarm).count();
        assert!(
            (20..65).contains(&alarms),
            "{alarms} of 1,000 at {rounds} rounds"
        );
    }
}

#[test]
fn several_comparisons_get_holms_correction() {
    let samples = [
        steps(1.0, 5),
        steps(11.0, 4),
        steps(11.0, 5),
        steps(11.0, 2),
    ];
    let comparisons = compare(&labelled(samples.map(|samples| run_with(&samples))));
    assert_p(&comparisons[0], 2.0 / 126.0);
    assert_p(&comparisons[1], 2.0 * 2.0 / 252.0);
    assert_eq!(comparisons[2].p_value, None);
}

#[test]
fn too_few_rounds_are_not_passed_off_as_no_difference() {
    let samples = [steps(1.0, 4), steps(100.0, 4), steps(200.0, 4)];
    let mut comparisons = compare(&labelled(samples.map(|samples| run_with(&samples))));
    comparisons.extend([
        pair(&steps(1.0, 3), &steps(900.0, 3)),
        pair(&steps(1.0, 30), &[]),
    ]);
    for comparison in comparisons {
        assert!(comparison.too_few_rounds && !comparison.exceeds_noise);
        assert!(comparison.sentence().contains("too few rounds to tell"));
    }
}

#[test]
fn failures_and_changed_settings_are_named() {
    let mut second = run_of(vec![delivered(5.0, 0), failed("timeout", "")]);
    second.config.size = 2_048;
    second.config.seed += 1;
    second.config.profile = Some("gateways = 3\n".into());
    let comparison = compare(&labelled([run_with(&[4.0]), second])).remove(0);
    let settings: Vec<_> = comparison
        .differing_settings
        .iter()
        .map(|it| it.setting)
        .collect();
    assert_eq!(settings, ["size", "network profile"]);
    assert!(
        comparison
            .sentence()
            .ends_with("counts 1 failed round in B and 0 in A as slower than any delivery.")
    );
}
