//! Empty, extreme, inconsistent and hostile results still give a sound page.

use jiff::Timestamp;
use jiff::tz::{Offset, TimeZone};
use panini_dashboards::page;
use panini_dashboards::record::{FailedCell, Gap, GapKind, ProbeOutcome, RunResult};
use rand::Rng;
use rand::seq::SliceRandom;

use crate::pages::assert_says;
use crate::synthetic::*;

#[track_caller]
fn assert_sound(html: &str) {
    assert!(html.ends_with("</html>") && html.len() < 2_000_000);
    for nonsense in ["NaN", ">inf", " inf", "-inf"] {
        assert!(!html.contains(nonsense), "the page holds {nonsense:?}");
    }
}

fn every_page(run: &RunResult) -> [String; 3] {
    let runs = [cell(4, 512, 6), run.clone(), run.clone()];
    [
        page::run(run),
        page::sweep(&sweep_of(runs.to_vec())),
        page::comparison(&labelled(runs)),
    ]
    .map(Result::unwrap)
}

/// Every kind of page, with hostile text wherever a user can put any.
pub fn hostile_pages() -> [String; 4] {
    let run = hostile_run();
    let mut sweep = sweep_of(vec![run.clone(), cell(4, 512, 6)]);
    (sweep.name, sweep.plan, sweep.command) = (HOSTILE.into(), HOSTILE.into(), HOSTILE.into());
    sweep.failed_cells.push(FailedCell {
        config: run.config.clone(),
        error: HOSTILE.into(),
    });
    let mut series = series(100, 1_000);
    (series.network, series.gaps[0].detail) = (HOSTILE.into(), HOSTILE.into());
    series.sdk_versions.push(HOSTILE.into());
    [
        page::run(&run),
        page::sweep(&sweep),
        page::comparison(&[(HOSTILE.into(), cell(4, 512, 6)), (HOSTILE.into(), run)]),
        page::observation(&series, &TimeZone::UTC, false),
    ]
    .map(Result::unwrap)
}

#[test]
fn users_text_stays_text() {
    for html in hostile_pages() {
        assert_says(
            &html,
            &["&lt;script&gt;", "&amp;amp;", "default-src 'none'"],
        );
        for raw in ["<script", "<img", "\u{1}", "\u{ffff}"] {
            assert!(!html.contains(raw), "the page holds {raw:?}");
        }
    }
}

#[test]
fn runs_with_little_or_nothing_in_them_have_pages() {
    let all_failed = run_of(vec![failed("timeout", ""); 5]);
    assert_says(
        &page::run(&all_failed).unwrap(),
        &["No round was delivered", "100%"],
    );
    for run in [
        all_failed,
        run_with(&[]),
        run_with(&[7.0]),
        run_with(&[0.0; 9]),
        run_with(&[3.3; 500]),
    ] {
        every_page(&run).iter().for_each(|html| assert_sound(html));
    }
    assert_sound(&page::sweep(&sweep_of(Vec::new())).unwrap());
}

#[test]
fn an_inconsistent_result_is_called_one() {
    let mut run = run_of(vec![delivered(1.0, 0), delivered(1.0, 8)]);
    run.delivered = 40;
    assert_says(
        &page::run(&run).unwrap(),
        &["claims 40 delivered", "1 delivered round did not name"],
    );
}

#[test]
fn any_mix_of_extreme_numbers_has_a_page() {
    let times = [
        0.0,
        -0.0,
        -5.0,
        5e-324,
        1e-9,
        1e-3,
        1.0,
        1.0 + 1e-15,
        1e15,
        1e30,
        1e200,
        f64::MAX,
    ];
    let counts = [0, 1, 2, 8, 300, 4_096, 1 << 40, usize::MAX];
    let mut rng = rng(3);
    for _ in 0..300 {
        let some: Vec<_> = times.choose_multiple(&mut rng, 2).copied().collect();
        let rounds = (0..rng.gen_range(0..12)).map(|_| {
            delivered(
                *some.choose(&mut rng).unwrap(),
                *counts[..3].choose(&mut rng).unwrap(),
            )
        });
        let mut run = run_of(rounds.collect());
        let config = &mut run.config;
        for count in [
            &mut config.receivers,
            &mut config.size,
            &mut config.actual,
            &mut run.failed,
        ] {
            if rng.gen_bool(0.5) {
                *count = *counts.choose(&mut rng).unwrap();
            }
        }
        run.resources.cpu_busy = Some(some[0]);
        run.setup_ms = some[1];
        every_page(&run).iter().for_each(|html| assert_sound(html));
    }
}

#[test]
fn any_mix_of_extreme_probes_has_a_page() {
    let ends = [Timestamp::MIN, Timestamp::MAX, at(0), at(START_MS)];
    let times = [
        i64::MIN,
        i64::MAX,
        0,
        START_MS,
        START_MS + 1,
        ends[0].as_millisecond(),
        ends[1].as_millisecond(),
    ];
    let zones = [
        TimeZone::UTC,
        TimeZone::fixed(Offset::MAX),
        TimeZone::get("Pacific/Apia").unwrap(),
    ];
    let mut rng = rng(4);
    for _ in 0..200 {
        let slots = *[0, 1, 2, 900].choose(&mut rng).unwrap();
        let some: Vec<_> = times.choose_multiple(&mut rng, 2).copied().collect();
        let probes = (0..slots).map(|_| {
            let latency = [None, Some(0.0), Some(450.0), Some(f64::MAX)].choose(&mut rng);
            let outcome = *ProbeOutcome::ALL.choose(&mut rng).unwrap();
            probe(*some.choose(&mut rng).unwrap(), outcome, *latency.unwrap())
        });
        let mut series = observation_of(probes.collect());
        if rng.gen_bool(0.5) {
            let [from, to] = [(); 2].map(|()| *ends.choose(&mut rng).unwrap());
            series.gaps.push(Gap {
                kind: GapKind::Stalled,
                from,
                to,
                detail: String::new(),
            });
        }
        assert_sound(&page::observation(&series, zones.choose(&mut rng).unwrap(), true).unwrap());
    }
}
