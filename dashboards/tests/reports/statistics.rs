//! Statistics and formats against values known to be right.

use panini_dashboards::record::{Latency, NetworkKind};
use panini_dashboards::stats::latency_histogram;
use panini_dashboards::{format, paper};
use rand::Rng;

use crate::synthetic::*;

fn one_to(n: usize) -> Vec<f64> {
    (1..=n).rev().map(|ms| ms as f64).collect()
}

#[test]
fn moments_are_exact_and_the_deviation_is_the_sample_one() {
    let latency = Latency::of(&[2.0, 4.0, 4.0, 4.0, 5.0, 5.0, 7.0, 9.0]);
    assert_eq!(
        [latency.min, latency.max, latency.mean],
        [2.0, 9.0, 5.0].map(Some)
    );
    assert_eq!(latency.stddev, Some((32.0_f64 / 7.0).sqrt()));
}

#[test]
fn percentiles_are_the_nearest_rank_to_a_thousandth() {
    for n in (1..=400).chain([1_000, 100_000]) {
        let latency = Latency::of(&one_to(n));
        for (found, percent) in [(latency.p50, 50), (latency.p95, 95), (latency.p99, 99)] {
            let exact = (n * percent).div_ceil(100) as f64;
            assert!(
                (exact..=exact * 1.001).contains(&found.unwrap()),
                "p{percent} of {n}"
            );
        }
    }
}

#[test]
fn the_median_interval_uses_the_tabulated_ranks() {
    assert_eq!(Latency::of(&one_to(5)).p50_ci95, None);
    let table = [
        (6, 1, 6),
        (9, 2, 8),
        (16, 4, 13),
        (17, 5, 13),
        (100, 40, 61),
        (1_000, 469, 532),
    ];
    for (n, low, high) in table.into_iter().chain([(100_000, 49_690, 50_311)]) {
        assert_eq!(
            Latency::of(&one_to(n)).p50_ci95,
            Some([low, high].map(f64::from)),
            "{n}"
        );
    }
}

#[test]
fn the_median_interval_covers_the_true_median_of_a_skewed_distribution() {
    let mut rng = rng(1);
    let truth = 500.0 * 2_f64.ln();
    for n in [6, 16, 200] {
        let covers = |_: &i32| {
            let samples: Vec<_> = (0..n)
                .map(|_| -500.0 * rng.gen_range(1e-12..1.0_f64).ln())
                .collect();
            let [low, high] = Latency::of(&samples).p50_ci95.unwrap();
            (low..=high).contains(&truth)
        };
        let covered = (0..4_000).filter(covers).count();
        assert!(
            (3_800..3_950).contains(&covered),
            "{covered} of 4,000 at {n} samples"
        );
    }
}

#[test]
fn the_interval_holds_a_median_that_the_histogram_rounded_up() {
    let mut samples = vec![700.001; 50];
    samples.push(9_000.0);
    let latency = Latency::of(&samples);
    assert!(latency.p50 > Some(700.001));
    assert_eq!(latency.p50_ci95, Some([700.001, latency.p50.unwrap()]));
}

#[test]
fn a_percentile_is_supported_once_the_samples_can_bound_it() {
    let all = ["p50", "p95", "p99"];
    for (n, supported) in [(0, 0), (5, 0), (6, 1), (71, 1), (72, 2), (367, 2), (368, 3)] {
        assert_eq!(Latency::of(&one_to(n)).unsupported, all[supported..], "{n}");
    }
}

#[test]
fn identical_samples_give_that_value_everywhere() {
    let latency = Latency::of(&[84.2; 77]);
    assert_eq!([latency.p50, latency.p99, latency.mean], [Some(84.2); 3]);
    assert_eq!(
        (latency.stddev, latency.p50_ci95),
        (Some(0.0), Some([84.2; 2]))
    );
}

#[test]
fn one_sample_has_no_deviation_and_impossible_samples_are_ignored() {
    let latency = Latency::of(&[f64::NAN, -1.0, 3.0, f64::INFINITY]);
    assert_eq!(
        (latency.min, latency.max, latency.stddev),
        (Some(3.0), Some(3.0), None)
    );
    assert_eq!(Latency::of(&[]).p50, None);
}

#[test]
fn the_histogram_counts_microseconds_and_keeps_every_sample() {
    let histogram = latency_histogram(&[0.0, 1.5, 3_600_000.0, f64::MAX]);
    assert_eq!((histogram.len(), histogram.count_at(1_500)), (4, 1));
    assert_eq!(histogram.count_at(3_600_000_000), 1);
}

#[test]
fn failed_rounds_count_in_neither_latencies_nor_phases() {
    let mut failure = delivered(9_000.0, 0);
    failure.outcome = failed("", "").outcome;
    let run = run_of(vec![
        delivered(160.0, 0),
        failure.clone(),
        delivered(16.0, 1),
        delivered(64.0, 2),
    ]);
    assert_eq!(run.latencies_ms(), [160.0, 16.0, 64.0]);
    assert_eq!(run.median_phases(), delivered(64.0, 0).phases_ms);
    assert_eq!(run.mean_phases(), delivered(80.0, 0).phases_ms);
    assert_eq!(run_of(vec![failure]).mean_phases(), None);
}

#[test]
fn only_runs_with_the_papers_settings_are_reproductions() {
    let mut runs = vec![run_with(&[912.0]); 5];
    runs[1].config.actual = 2;
    runs[2].config.channel = "shuffle".into();
    runs[3].config.copies = 2;
    runs[4].config.receivers = 9;
    runs.extend([run_with(&[]), run_with(&[570.0])]);
    let rows = paper::reproduction(&runs);
    let found: Vec<_> = rows
        .iter()
        .map(|row| (row.deviation, row.within_tolerance()))
        .collect();
    assert_eq!(found, [(0.2, true), (-0.25, false)]);
}

#[test]
fn published_figures_come_in_milliseconds_and_microseconds() {
    assert_eq!(paper::end_to_end(16, 512).unwrap().stddev_ms, 2_130.0);
    assert_eq!(paper::computation("VER", 40), Some((432_180.0, 5_760.0)));
    assert_eq!(paper::computation("KG", 30), None);
    assert!(NetworkKind::Modelled.describe().contains("model"));
}

#[test]
fn durations_keep_three_digits_across_the_units() {
    let durations = [
        0.0, 0.0158, 0.9996, 9.996, 84.24, 999.4, 999.6, 1_234.0, -12.0, 3.6e6,
    ];
    let expected = "0 ms|15.8 µs|1.00 ms|10.0 ms|84.2 ms|999 ms|1.00 s|1.23 s|-12.0 ms|3,600 s";
    assert_eq!(durations.map(format::millis).join("|"), expected);
}

#[test]
fn sizes_are_never_rounded() {
    let sizes = [0, 512, 1_500, 2_048, 1 << 20].map(format::bytes);
    assert_eq!(sizes, ["0 B", "512 B", "1,500 B", "2 KiB", "1 MiB"]);
}
