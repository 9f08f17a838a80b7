//! Which of our figures are held against which of the paper's.

use panini_dashboards::{
    paper::{self, Verdict},
    record::{NetworkKind, RunResult},
};

use crate::synthetic::*;

fn verdict(run: &RunResult) -> Verdict {
    paper::findings([run])[0].verdict
}

#[test]
fn the_median_is_the_mean_of_the_two_middle_samples_as_in_the_paper() {
    let run = run_with(&[[500.0; 8], [1_000.0; 8]].concat());
    assert!(run.latency_ms.p50.unwrap() < 501.0);
    assert_eq!(paper::findings([&run])[0].median_ms, 750.0);
    assert_eq!(verdict(&run), Verdict::Within);
    assert_eq!(paper::reproduction(&[run])[0].median_ms, 750.0);
}

#[test]
fn the_four_sizes_at_8_receivers_are_pooled_and_16_receivers_get_a_range() {
    let found = paper::findings(&paper_sweep(16).runs);
    let rows: Vec<_> = (found.iter())
        .map(|it| (it.config.receivers, it.rounds, it.reference_ms))
        .collect();
    let expected = [
        (4, 16, [710.0; 2]),
        (8, 64, [750.0; 2]),
        (16, 16, [861.46, 3_026.03]),
    ];
    assert_eq!(rows, expected);
}

#[test]
fn runs_that_differ_in_more_than_their_size_are_not_pooled() {
    let mut runs = [cell(8, 256, 16), cell(8, 512, 16)];
    runs[1].config.timeout_ms = 5_000;
    assert_eq!(paper::findings(&runs).len(), 2);
}

#[test]
fn only_the_papers_network_and_our_model_of_it_get_a_verdict() {
    for (network, kind, cover, is_judged) in [
        ("paper", NetworkKind::Modelled, false, true),
        ("paper", NetworkKind::Modelled, true, false),
        ("slow.toml", NetworkKind::Modelled, false, false),
        ("mainnet", NetworkKind::Public, true, true),
        ("mainnet", NetworkKind::Public, false, false),
        ("sandbox", NetworkKind::Public, true, false),
    ] {
        let mut run = run_with(&[750.0; 16]);
        (run.config.network, run.config.network_kind) = (network.into(), kind);
        run.config.cover = cover;
        let is_withheld = matches!(verdict(&run), Verdict::Withheld(_));
        assert_eq!(is_withheld, !is_judged, "{network}, cover {cover}");
    }
}
