//! An observer's summary and page.

use jiff::tz::TimeZone;
use panini_dashboards::page;
use panini_dashboards::record::{Gap, GapKind, Observation, ProbeOutcome::*};
use serde_json::json;

use crate::pages::assert_says;
use crate::synthetic::*;

fn one_of_each() -> Observation {
    let fates = [
        (Received, Some(400.0)),
        (Received, Some(10_000.0)),
        (Late, Some(70_000.0)),
        (Lost, None),
        (Unreachable, None),
        (Interrupted, None),
        (Open, None),
    ];
    let probes = (0..)
        .zip(fates)
        .map(|(slot, (fate, ms))| probe(START_MS + slot * 1_000, fate, ms));
    observation_of(probes.collect())
}

#[test]
fn the_summary_keeps_the_outcomes_apart() {
    let mut series = one_of_each();
    series.probes[3].lag_us = 2_500;
    series.probes[4].lag_us = 9_000_000;
    let summary = serde_json::to_value(series.summary()).unwrap();
    let expected = json!({
        "format": 1, "sent": 6, "received": 2, "late": 1, "lost": 1, "unreachable": 1,
        "interrupted": 1, "open": 1, "reconnects": 2, "gaps": [], "max_lag_ms": 2.5,
    });
    for (field, value) in expected.as_object().unwrap() {
        assert_eq!(&summary[field], value, "{field}");
    }
    assert_eq!(summary["latency_ms"]["max"], 70_000.0);
    assert_eq!(series.summary().loss(), Some(0.25));
}

#[test]
fn statistics_come_with_and_without_the_papers_cut() {
    let html = page::observation(&one_of_each(), &TimeZone::UTC, false).unwrap();
    assert_says(
        &html,
        &[
            // The lost probe counts too.
            "everything</td><td>4<",
            "Ours, up to 10 s</td><td>2<",
            "3,745",
            "449 ms",
        ],
    );
}

#[test]
fn times_follow_the_given_zone() {
    let zone = TimeZone::get("America/New_York").unwrap();
    let html = page::observation(&series(100, 1_000), &zone, false).unwrap();
    assert_says(
        &html,
        &[
            "From 2026-03-01 19:00:00 EST",
            "Weekday (America/New_York)",
            "19:00:30",
        ],
    );
}

#[test]
fn a_probe_falls_on_its_local_weekday_hour_and_day() {
    // Apart from the zone's name, midnight UTC seen from Tokyo plots as nine o'clock UTC does.
    let plots = |hour: i64, zone: &str| {
        let series = observation_of(vec![probe(
            START_MS + hour * 3_600_000,
            Received,
            Some(5.0),
        )]);
        let html = page::observation(&series, &TimeZone::get(zone).unwrap(), false).unwrap();
        let calendar = html.split_once("By weekday").unwrap().1;
        calendar
            .lines()
            .filter(|line| line.starts_with("<circle"))
            .collect::<String>()
    };
    assert_eq!(plots(20, "Asia/Tokyo"), plots(29, "UTC"));
    assert_ne!(plots(20, "Asia/Tokyo"), plots(20, "UTC"));
}

#[test]
fn only_a_live_page_reloads() {
    let reloads = |live| {
        let html = page::observation(&one_of_each(), &TimeZone::UTC, live).unwrap();
        html.contains(r#"http-equiv="refresh" content="30""#)
    };
    assert_eq!([true, false].map(reloads), [true, false]);
}

#[test]
fn every_kind_of_gap_is_listed_with_its_length() {
    let html = page::observation(&series(1_000, 60_000), &TimeZone::UTC, false).unwrap();
    let totals = [
        "Not running: 1 time, 1 h 40 min",
        "Unreachable: 1 time, 50 min",
        "Stalled: 1 time, 10 min",
    ];
    assert_says(&html, &totals);
}

#[test]
fn a_million_probes_and_many_gaps_stay_under_two_megabytes() {
    let mut series = series(1_000_000, 30_000);
    series.gaps.extend((0..20_000).map(|index| Gap {
        kind: GapKind::Stalled,
        from: at(START_MS + index * 1_500_000),
        to: at(START_MS + index * 1_500_000 + 60_000),
        detail: "no probe came back".into(),
    }));
    let html = page::observation(&series, &TimeZone::UTC, false).unwrap();
    assert!(html.len() < 2_000_000, "{} bytes", html.len());
    assert_says(&html, &["Showing 200 of 20,003 gaps"]);
}
