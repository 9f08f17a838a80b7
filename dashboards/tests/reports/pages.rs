//! What the pages of runs, sweeps and comparisons say, and how large they get.

use panini_dashboards::record::{FailedCell, NetworkKind};
use panini_dashboards::{Error, page};

use crate::synthetic::*;

const SIZE_LIMIT: usize = 2_000_000;

#[track_caller]
pub fn assert_says(html: &str, phrases: &[&str]) {
    for phrase in phrases {
        assert!(html.contains(phrase), "the page does not say {phrase:?}");
    }
}

#[test]
fn a_run_shows_every_plot_and_how_to_repeat_it() {
    let html = page::run(&cell(8, 512, 200)).unwrap();
    assert_eq!(html.matches("Save as SVG").count(), 6);
    assert_says(
        &html,
        &[
            "Latency against size",
            "--seed 7",
            "31.0%",
            "27.4 MiB",
            "A model.",
        ],
    );
}

#[test]
fn only_unsupported_percentiles_carry_a_dagger() {
    let html = page::run(&run_with(&[84.2; 16])).unwrap();
    assert_says(&html, &["Median latency<b>84.2 ms</b>", "84.2 ms†"]);
    assert!(!page::run(&run_with(&[84.2; 368])).unwrap().contains('†'));
}

#[test]
fn a_network_that_may_lack_delays_is_not_judged_against_the_paper() {
    let mut run = run_with(&[80.0; 16]);
    assert_says(
        &page::run(&run).unwrap(),
        &["outside 20%", "−89.3%", "−89.5%"],
    );
    for kind in [NetworkKind::Private, NetworkKind::External] {
        run.config.network_kind = kind;
        let html = page::run(&run).unwrap();
        assert!(!html.contains("outside 20%") && !html.contains("710 ms"));
    }
}

#[test]
fn a_published_cell_that_delivered_nothing_is_not_dropped_in_silence() {
    let mut sweep = paper_sweep(16);
    sweep.runs[1] = run_of(vec![failed("timeout", "")]);
    assert_says(
        &page::sweep(&sweep).unwrap(),
        &["of 3 medians", "<td>0 of 1</td><td>over 10.0 s</td>"],
    );
}

#[test]
fn failures_are_counted_by_cause_with_their_first_case() {
    let timeout = || failed("timeout", "no key from receiver 2");
    let html = page::run(&run_of(vec![
        delivered(1.0, 0),
        timeout(),
        failed("crash", ""),
        timeout(),
    ]));
    assert_says(
        &html.unwrap(),
        &[
            "Round 2: no key from receiver 2</td><td>2</td><td>50.0%",
            "of 4; 3 failed",
        ],
    );
}

#[test]
fn picks_are_tested_with_pearsons_statistic() {
    let picks = [20, 10, 10, 10, 10, 10, 10, 0].into_iter().enumerate();
    let rounds = picks.flat_map(|(receiver, times)| vec![delivered(1.0, receiver); times]);
    let html = page::run(&run_of(rounds.collect())).unwrap();
    assert_says(
        &html,
        &[
            "χ² = 20.0, 7 degrees of freedom, p = 0.006",
            "expected, 10.0",
        ],
    );
    assert_says(
        &page::run(&run_with(&[1.0; 39])).unwrap(),
        &["too few to test"],
    );
    assert_says(
        &page::run(&run_with(&[1.0; 40])).unwrap(),
        &["χ² = 0.0", "p = 1.00"],
    );
}

#[test]
fn picking_all_but_one_tests_the_same_as_picking_that_one() {
    let passed_over = [20, 10, 10, 10, 10, 10, 10, 0].into_iter().enumerate();
    let rounds = passed_over.flat_map(|(left_out, times)| {
        let mut round = delivered(1.0, 0);
        round.actual = (0..8).filter(|&receiver| receiver != left_out).collect();
        vec![round; times]
    });
    let mut run = run_of(rounds.collect());
    run.config.actual = 7;
    assert_says(&page::run(&run).unwrap(), &["χ² = 20.0, 7 degrees"]);
}

#[test]
fn a_sweep_marks_partial_and_failed_cells_and_gives_a_shared_warning_once() {
    let mut sweep = paper_sweep(16);
    sweep.partial = true;
    sweep.runs[0].partial = true;
    sweep.runs[0].config.rounds = 200;
    sweep
        .runs
        .iter_mut()
        .for_each(|run| run.warnings.push("The host was busy.".into()));
    let config = cell(64, 512, 0).config;
    sweep.failed_cells.push(FailedCell {
        config,
        error: "out of memory".into(),
    });
    let html = page::sweep(&sweep).unwrap();
    assert_says(
        &html,
        &[
            "after 16 of 200 rounds",
            "64 receivers, 512 B",
            "out of memory",
        ],
    );
    assert_says(&html, &["(in all 6 runs)", "of 3 medians lie within 20%"]);
    assert_eq!(html.matches("The host was busy.").count(), 1);
}

#[test]
fn a_curve_joins_only_cells_that_differ_in_its_axis_alone() {
    let mut sweep = panini_dashboards::Sweep::from(&paper_sweep(16));
    let cells = [(4, 0.0), (4, 50.0), (16, 0.0), (16, 50.0)].map(|(receivers, rtt_ms)| {
        let mut run = panini_dashboards::Run::from(&cell(receivers, 512, 8));
        run.spec.rtt_ms = rtt_ms;
        run
    });
    sweep.runs = cells.into();
    let html = page::of_sweep(&sweep).unwrap();
    let (_, plot) = html.split_once("Latency against round trip").unwrap();
    assert_says(
        plot.split("</figure>").next().unwrap(),
        &["4 receivers", "16 receivers"],
    );
}

#[test]
fn a_comparison_needs_two_runs() {
    let one = labelled([cell(8, 512, 4)]);
    assert!(matches!(page::comparison(&one), Err(Error::TooFewRuns(1))));
}

#[test]
fn a_hundred_thousand_rounds_stay_under_two_megabytes() {
    let mut run = cell(8, 512, 100_000);
    for (index, round) in run.rounds.iter_mut().enumerate().step_by(3) {
        *round = failed(&format!("cause {index}"), &"<".repeat(700));
    }
    run.warnings = (0..1_000)
        .map(|index| format!("{index}{}", "&".repeat(5_000)))
        .collect();
    run.config.profile = Some("\"".repeat(1_000_000));
    assert!(page::run(&run).unwrap().len() < SIZE_LIMIT);
}

#[test]
fn ten_thousand_cells_stay_under_two_megabytes() {
    let model = cell(8, 512, 16);
    let runs = (0..10_000).map(|index| {
        let mut run = model.clone();
        (run.config.receivers, run.config.size) = (8 + index / 100, 16 * (index % 100));
        run
    });
    let html = page::sweep(&sweep_of(runs.collect())).unwrap();
    assert!(html.len() < SIZE_LIMIT, "{} bytes", html.len());
    assert_says(&html, &["Showing 300 of 10,000 runs"]);
}
