//! `--rtt`, `--bandwidth` and `--keep-links`. A busy machine only adds time, so each bound is a least.

use std::fs;

use serde_json::{Value, json};

use crate::harness::{Scratch, Signal, have, list, number};

fn least(result: &Value, phase: &str) -> f64 {
    list(&result["rounds"])
        .iter()
        .map(|round| number(&round["phases_ms"][phase]))
        .reduce(f64::min)
        .unwrap()
}

#[test]
fn every_round_trip_of_the_shuffle_pays_the_distance_and_every_copy_the_uplink() {
    for runtime in ["process", "docker"] {
        if runtime == "docker" && !have("docker info") {
            continue;
        }
        let scratch = Scratch::new();
        let flags =
            "--channel shuffle --receivers 3 --size 100kB --rounds 2 --rtt 40ms --bandwidth 8Mbit";
        scratch
            .run(&format!("run --runtime {runtime} {flags} --out out"))
            .exits(0)
            .says("round trip 40.0 ms, uplink 8 Mbit/s");
        let result = scratch.json("out/result.json");
        // TCP, TLS and the offers; then the onions and three turns; the votes; a trip and a half, and a copy.
        for (phase, ms) in [
            ("init", 120.0),
            ("submit", 160.0),
            ("verify", 40.0),
            ("distribute", 160.0),
        ] {
            assert!(least(&result, phase) >= ms, "{phase}: {result:#}");
        }
        assert_eq!(
            (
                &result["config"]["rtt_ms"],
                &result["config"]["bandwidth_bits_per_s"]
            ),
            (&json!(40.0), &json!(8_000_000))
        );
        assert!(
            result["command"]
                .as_str()
                .unwrap()
                .ends_with(" --rtt 40ms --bandwidth 8Mbit")
        );
        assert!(
            scratch
                .read("out/rounds.csv")
                .contains(",40,8000000,,false,false,")
        );
        assert!(scratch.read("out/report.html").contains("uplink 8 Mbit/s"));
    }
}

#[test]
fn a_sender_that_keeps_its_links_opens_no_new_one() {
    let scratch = Scratch::new();
    let mut run = scratch.start("run --runtime process --channel shuffle --receivers 2 --rounds 1000000 --keep-links --listen 0 --out out");
    let address = run.listening();
    let delivered = || {
        let metrics = crate::harness::http_get(&address, "/metrics")?;
        metrics.lines().find_map(|line| {
            line.strip_prefix("panini_rounds_total{outcome=\"delivered\"} ")?
                .parse::<u64>()
                .ok()
        })
    };
    let sockets_after = |rounds: u64| {
        let target = delivered().unwrap_or(0) + rounds;
        crate::harness::wait_until(|| delivered() >= Some(target));
        let open = fs::read_dir(format!("/proc/{}/fd", run.node("receiver-0")))
            .unwrap()
            .flatten();
        let mut sockets: Vec<_> = open
            .filter_map(|file| fs::read_link(file.path()).ok())
            .filter(|target| target.to_string_lossy().starts_with("socket:"))
            .collect();
        sockets.sort();
        sockets
    };
    let first = sockets_after(20);
    assert_eq!(sockets_after(20), first);
    let network = fs::read_to_string("/proc/net/tcp").unwrap();
    let is_established = |socket: &&std::path::PathBuf| {
        let inode = socket
            .to_str()
            .unwrap()
            .trim_matches(|c: char| !c.is_ascii_digit());
        network
            .lines()
            .map(|line| Vec::from_iter(line.split_whitespace()))
            .any(|fields| fields[3] == "01" && fields[9] == inode)
    };
    assert!(
        first.iter().filter(is_established).count() >= 2,
        "it has no link but the hub's"
    );
    run.signal(Signal::INT);
    run.end().exits(130);
    assert_eq!(scratch.json("out/result.json")["failed"], 0);
}

#[test]
fn kept_links_outlast_faults_and_serve_prepared_rounds() {
    let faults =
        "--fault kill-receiver@2 --fault bad-signature@4 --max-failed 2 --timeout 3s --rounds 6";
    let result = Scratch::new()
        .run(&format!(
            "run --runtime process --channel shuffle --receivers 3 --keep-links --json {faults}"
        ))
        .exits(0)
        .json();
    let failed: Vec<bool> = list(&result["rounds"])
        .iter()
        .map(|round| round["outcome"] == "failed")
        .collect();
    assert_eq!(
        failed,
        [false, true, false, true, false, false],
        "{result:#}"
    );
    let prepared = Scratch::new()
        .run("run --runtime process --receivers 3 --rounds 3 --keep-links --prepared --json")
        .exits(0)
        .json();
    assert!(prepared["delivered"] == 3 && prepared["config"]["keep_links"] == true);
}

#[test]
fn settings_that_cannot_work_are_refused_with_the_fix() {
    for (flags, words) in [
        ("--rtt 50", "with its unit"),
        ("--rtt 2001ms", "to 2s"),
        ("--rtt 2s --timeout 8s", "--timeout of over 8 s"),
        ("--bandwidth 100MB/s", "such as 100Mbit"),
        ("--bandwidth 1Mbit --size 16MiB", "--timeout of over"),
        ("--rate 1001", "from 0.001 to 1000"),
        ("--rate 5 --prepared", "leave one of them out"),
        ("--rate 5 --fault tamper", "leave one of them out"),
        ("--fresh-clients --fault kill-mix", "leave one of them out"),
        ("--warmup 10001", "from 0 to 10000"),
    ] {
        Scratch::new()
            .run(&format!("run --runtime process {flags}"))
            .exits(2)
            .says(words);
    }
}
