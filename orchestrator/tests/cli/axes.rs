//! Sweeps along the settings that the nodes are started with, and two sweeps side by side.

use serde_json::json;

use crate::harness::{Scratch, Signal, list, number, wait_until};

#[test]
fn a_sweep_varies_the_mix_delay_the_copies_the_seed_and_the_faults() {
    let scratch = Scratch::new();
    let sections = [
        "mix_delay = [\"1ms\", \"150ms\"]",
        "copies = [1, 2]",
        "seed = 2",
        "fault = \"forge-key@1\"",
    ];
    let sections: String = sections
        .iter()
        .map(|section| format!("[[matrix]]\n{section}\n"))
        .collect();
    scratch.write(
        "plan.toml",
        format!("receivers = 2\nrounds = 4\nseed = 1\n{sections}"),
    );
    let sweep = scratch
        .run("sweep plan.toml --runtime process --out out --json")
        .exits(1)
        .json();
    let runs = list(&sweep["runs"]);
    let of = |field: &str| json!(Vec::from_iter(runs.iter().map(|run| &run["config"][field])));
    assert_eq!(
        (of("copies"), of("seed")),
        (json!([1, 1, 1, 2, 1, 1]), json!([1, 1, 1, 1, 2, 1]))
    );
    assert_eq!(
        Vec::from_iter(runs.iter().map(|run| number(&run["failed"]))),
        [0.0, 0.0, 0.0, 0.0, 0.0, 1.0]
    );
    // The slower of two keys crosses three mixes, and all four rounds under 100 ms would be a one in 10^12 chance.
    assert!(number(&runs[1]["latency_ms"]["max"]) > 100.0);
    let (command, page) = (
        sweep["command"].as_str().unwrap(),
        scratch.read("out/report.html"),
    );
    let cover = if runs[0]["config"]["cover"] == true {
        "on"
    } else {
        "off"
    };
    assert!(
        command.contains(&format!("--cover {cover}")) && !command.contains("--seed"),
        "{command}"
    );
    for axis in ["mix delay", "copies", "seed", "faults"] {
        assert!(page.contains(&format!("Latency against {axis}")), "{axis}");
    }
    assert!(!page.contains("Latency against receivers") && !page.contains("Beside the paper"));
}

#[test]
fn two_sweeps_are_compared_cell_by_cell() {
    let scratch = Scratch::new();
    let sweep = "sweep plan.toml --runtime process --channel shuffle --rounds 6";
    scratch.write("plan.toml", "receivers = [1, 2, 3]");
    scratch.run(&format!("{sweep} --out near")).exits(0);
    scratch.write("plan.toml", "receivers = [2, 1]");
    scratch
        .run(&format!("{sweep} --rtt 60ms --open-group --out far"))
        .exits(0);
    scratch
        .run("report near far")
        .exits(0)
        .says("far, cell 2 is slower than near, cell 1")
        .says("group differs: open against closed")
        .says("near, cell 3 has no match");
    assert!(
        scratch
            .read("comparison.html")
            .contains("2 of 2 cells differ")
    );
    scratch
        .run("report near far/cells/1")
        .exits(2)
        .says("two sweeps");
}

#[test]
fn a_cell_with_a_rate_that_was_cut_short_starts_again() {
    let scratch = Scratch::new();
    scratch.write(
        "plan.toml",
        "channel = \"shuffle\"\nreceivers = 1\nrate = 5\nrounds = 20",
    );
    let command = "sweep plan.toml --runtime process --out out --json";
    let mut first = scratch.start(command);
    wait_until(|| {
        std::fs::read_to_string(scratch.path("out/journal.jsonl"))
            .is_ok_and(|journal| journal.contains("\"round\""))
    });
    first.signal(Signal::INT);
    let cut = first.end().exits(130).json();
    let whole = scratch.run(command).exits(0).says("It starts again").json();
    let start = |sweep: &serde_json::Value, round: usize| -> jiff::Timestamp {
        sweep["runs"][0]["rounds"][round]["started_at"]
            .as_str()
            .unwrap()
            .parse()
            .unwrap()
    };
    assert!(start(&whole, 0) > start(&cut, 0));
    assert_eq!(
        start(&whole, 19)
            .duration_since(start(&whole, 0))
            .as_millis(),
        3800
    );
}
