//! `--dedicated-mixers`, on every runtime and in the audit.

use serde_json::{Value, json};

use crate::harness::{Scratch, have, list, median, simulate};

const MIXED: &str = "--channel shuffle --dedicated-mixers 3";

#[test]
fn a_cheating_mixer_or_receiver_is_named_with_evidence_on_every_runtime() {
    let faults = "--fault swap-onion@2 --fault false-complaint@3 --fault spoil-onion@4 --fault false-no-go@5 --max-failed 4";
    for runtime in ["simulated", "process", "docker"] {
        if runtime == "docker" && !have("docker info") {
            continue;
        }
        let scratch = Scratch::new();
        scratch
            .run(&format!(
                "run --runtime {runtime} {MIXED} --receivers 2 --rounds 6 {faults} --out out"
            ))
            .exits(0)
            .says("3 dedicated mixers")
            .says("(mixer-0)");
        let result = scratch.json("out/result.json");
        let culprits = Vec::from_iter(
            list(&result["rounds"])
                .iter()
                .map(|round| round["culprits"].clone()),
        );
        assert_eq!(
            json!(culprits),
            json!([[], [2], [2], [0], [0], []]),
            "{runtime}"
        );
        assert_eq!(
            (&result["delivered"], &result["shuffle"]["mixers"]),
            (&json!(2), &json!(3))
        );
        assert!(scratch.read("out/report.html").contains("M2"));
    }
}

#[test]
fn a_round_takes_at_most_six_round_trips_more_than_it_has_mixers() {
    for (receivers, mixers) in [(2, 1), (200, 3), (8, 16)] {
        let round_trips = median(&simulate(&format!(
            "--channel shuffle --dedicated-mixers {mixers} --receivers {receivers} --rtt 1s --rounds 1"
        ))) / 1e3;
        assert!(
            (5.5..6.0).contains(&(round_trips - f64::from(mixers))),
            "{round_trips}"
        );
    }
}

#[test]
fn only_the_simulator_takes_over_1024_receivers_and_only_with_dedicated_mixers() {
    assert_eq!(
        simulate(&format!("{MIXED} --receivers 1500 --rounds 1"))["delivered"],
        1
    );
    for (flags, reason) in [
        (
            "--runtime simulated --channel shuffle --receivers 1025",
            "1 to 1024",
        ),
        (
            "--runtime process --channel shuffle --dedicated-mixers 3 --receivers 1025",
            "1 to 1024",
        ),
        (
            "--runtime simulated --channel shuffle --dedicated-mixers 16 --receivers 9000",
            "its limit is 8665",
        ),
        ("--channel shuffle --dedicated-mixers 17", "16"),
        ("--dedicated-mixers 3", "use --channel shuffle"),
        (
            "--plain-shuffle --channel shuffle --dedicated-mixers 3",
            "cannot be used with",
        ),
    ] {
        Scratch::new()
            .run(&format!("run {flags}"))
            .exits(2)
            .says(reason);
    }
}

fn verdicts(flags: &str, status: i32) -> Vec<Value> {
    let command = format!("audit {MIXED} --receivers 3 --json {flags}");
    let result = Scratch::new().run(&command).exits(status).json();
    list(&result["games"])
        .iter()
        .map(|game| game["verdict"].clone())
        .collect()
}

#[test]
fn one_honest_mixer_that_is_pinned_withstands_the_sender_and_the_other_mixers() {
    assert_eq!(
        verdicts("--runtime process --rounds 20 --delays 20ms --size 64k", 0),
        ["none-found"; 9]
    );
    assert_eq!(
        verdicts("--simulated --seed 1 --open-group --rounds 60", 0),
        ["none-found"; 12]
    );
    assert_eq!(
        verdicts("--adversary presence --seed 1 --rounds 200", 0),
        ["none-found"]
    );
}

#[test]
fn the_audit_finds_the_leak_where_no_mixer_is_honest_pinned_or_random() {
    for flags in [
        "--runtime process --adversary corrupt-mixers --plant all-mixers-corrupt",
        "--runtime process --adversary invent-mixers --plant unpinned-mixers --open-group",
        "--simulated --adversary timing --plant reversed",
        "--simulated --adversary confidentiality --plant sender-layer",
        "--simulated --adversary swap-onions",
        "--adversary presence --plant same-permutation",
    ] {
        assert_eq!(
            verdicts(&format!("{flags} --rounds 60"), 1),
            ["leak"],
            "{flags}"
        );
    }
}
