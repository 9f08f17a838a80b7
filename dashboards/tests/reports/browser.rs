//! The pages in a real browser. They are left in the target folder's `tmp`, to be looked at.

use std::path::{Path, PathBuf};

use jiff::tz::TimeZone;
use panini_dashboards::page;
use panini_dashboards::record::NetworkKind;
use serde_json::{Value, json};

use crate::chromium::Chromium;
use crate::strange_input::hostile_pages;
use crate::synthetic::*;

fn save(name: &str, contents: impl AsRef<[u8]>) -> PathBuf {
    let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
    std::fs::write(&path, contents).unwrap();
    path
}

/// Each page's name, its number of plots, and its text.
fn gallery() -> Vec<(&'static str, usize, String)> {
    let mut local = run_with(&[81.0, 84.2, 79.5, 96.3, 83.1, 82.4, 88.8, 80.9]);
    (local.config.network, local.config.network_kind) = ("local".into(), NetworkKind::Private);
    (local.partial, local.config.rounds) = (true, 16);
    local
        .warnings
        .push("The host was busy, which inflates the latencies.".into());
    let mut faulty = run_of(vec![
        delivered(80.0, 1),
        failed("link-lost", "receiver-0"),
        delivered(1700.0, 2),
    ]);
    faulty.config.faults = vec!["kill-receiver@2".into(), "loss=5%@3".into()];
    (faulty.rounds[1].faults, faulty.rounds[2].faults) =
        (vec!["kill-receiver".into()], vec!["loss=5%".into()]);
    let compared = labelled([cell(4, 512, 60), cell(16, 512, 60), cell(4, 512, 3)]);
    let berlin = TimeZone::get("Europe/Berlin").unwrap();
    let observed = |series| page::observation(&series, &berlin, false).unwrap();
    let [
        hostile_run,
        hostile_sweep,
        hostile_comparison,
        hostile_observer,
    ] = hostile_pages();
    vec![
        ("run", 6, page::run(&cell(8, 512, 200)).unwrap()),
        ("run-local", 4, page::run(&local).unwrap()),
        ("run-long", 6, page::run(&cell(100, 2_048, 5_000)).unwrap()),
        ("run-faults", 4, page::run(&faulty).unwrap()),
        (
            "audit",
            4,
            page::audit(&[&crate::audits::two_channels()]).unwrap(),
        ),
        ("run-empty", 0, page::run(&run_with(&[])).unwrap()),
        ("sweep", 22, page::sweep(&paper_sweep(16)).unwrap()),
        ("comparison", 4, page::comparison(&compared).unwrap()),
        ("observer-seconds", 8, observed(series(40, 500))),
        ("observer-month", 8, observed(series(4_608, 600_000))),
        ("observer-year", 8, observed(series(52_560, 600_000))),
        ("observer-empty", 0, observed(observation_of(Vec::new()))),
        ("hostile-run", 4, hostile_run),
        ("hostile-sweep", 9, hostile_sweep),
        ("hostile-comparison", 4, hostile_comparison),
        ("hostile-observer", 8, hostile_observer),
    ]
}

fn is_complaint_or_request(event: &&Value) -> bool {
    match event["method"].as_str().unwrap_or_default() {
        "Log.entryAdded" | "Runtime.exceptionThrown" | "Runtime.consoleAPICalled" => true,
        "Network.requestWillBeSent" => {
            let url = event["params"]["request"]["url"].as_str().unwrap();
            event["params"]["type"] != "Document" && !url.starts_with("data:")
        }
        _ => false,
    }
}

#[test]
fn every_page_lays_out_cleanly_without_errors_or_requests() {
    let Some(mut browser) = Chromium::start() else {
        return;
    };
    let write = |(name, plots, html)| (name, plots, save(&format!("{name}.html"), html));
    for (name, plots, file) in gallery().into_iter().map(write).collect::<Vec<_>>() {
        browser.open(&file);
        assert_eq!(
            browser.evaluate(include_str!("layout_faults.js")),
            json!([]),
            "{name}"
        );
        assert_eq!(
            browser.evaluate("document.querySelectorAll('svg').length"),
            plots,
            "{name}"
        );
        assert_eq!(
            browser.events.iter().find(is_complaint_or_request),
            None,
            "{name}"
        );
    }
}

#[test]
fn plots_turn_dark_on_screen_but_print_and_save_on_white() {
    const BACKGROUND: &str = "getComputedStyle(document.querySelector('svg rect')).fill";
    const WHITE: &str = "rgb(255, 255, 255)";
    let Some(mut browser) = Chromium::start() else {
        return;
    };
    browser.open(&save("dark.html", page::run(&cell(8, 512, 16)).unwrap()));
    let dark = json!([{"name": "prefers-color-scheme", "value": "dark"}]);
    for (media, background) in [("print", WHITE), ("screen", "rgb(26, 31, 38)")] {
        browser.call(
            "Emulation.setEmulatedMedia",
            json!({"media": media, "features": dark}),
        );
        assert_eq!(browser.evaluate(BACKGROUND), background);
    }

    let saved = browser.download("a[download='latency-histogram.svg']");
    browser.open(&save("latency-histogram.svg", saved));
    assert_eq!(
        browser.evaluate("document.documentElement instanceof SVGSVGElement"),
        true
    );
    assert_eq!(
        browser.evaluate("document.querySelector('parsererror') === null"),
        true
    );
    assert_eq!(browser.evaluate(BACKGROUND), WHITE);
    let text = browser.evaluate("document.documentElement.textContent");
    assert!(text.as_str().unwrap().contains("Latency (ms)"));
}
