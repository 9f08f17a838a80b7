//! The examples, as a researcher would run them. `cargo test` builds them beside the program.

use std::{path::Path, process::Command};

use crate::harness::{ORCHESTRATOR, Scratch, have, skip::skip};

fn example(name: &str) -> Option<Command> {
    let path = Path::new(ORCHESTRATOR)
        .with_file_name("examples")
        .join(name);
    if !path.exists() {
        skip("the examples, which `cargo test` builds unless --test is given");
    }
    path.exists().then(|| Command::new(path))
}

#[test]
fn an_adversary_of_ones_own_beats_nym_and_not_the_shuffle() {
    let Some(mut example) = example("own_adversary") else {
        return;
    };
    let output = Scratch::new().spawn(&mut example).end().exits(0).stdout;
    let lines = Vec::from_iter(output.lines());
    assert!(
        lines[0].starts_with("single-out on nym") && lines[0].ends_with("leak"),
        "{output}"
    );
    assert!(
        lines[1].starts_with("single-out on shuffle") && lines[1].ends_with("none found"),
        "{output}"
    );
}

#[test]
fn a_channel_of_ones_own_carries_the_keys_and_is_measured() {
    let Some(mut example) = example("own_channel") else {
        return;
    };
    let ended = Scratch::new()
        .spawn(&mut example)
        .end()
        .exits(0)
        .says("100 of 100 rounds delivered")
        .says("links: ");
    assert!(!ended.stdout.contains("global"));
}

#[test]
fn pandas_reads_the_trials_and_finds_the_leak_in_them() {
    // The system's own Python has the distribution's pandas.
    if !have("/usr/bin/python3 -c __import__('pandas')") {
        return;
    }
    let scratch = Scratch::new();
    scratch.run("audit --simulated --seed 1 --channel nym,shuffle --sites four-continents --adversary timing --rounds 600 --out out").exits(1);
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/read_trials.py");
    let output = scratch
        .spawn(Command::new("/usr/bin/python3").args([script, "out/trials.jsonl"]))
        .end()
        .exits(0)
        .stdout;
    let wins = Vec::from_iter(output.lines().map(|line| {
        line.split(['%', ' '])
            .nth(4)
            .unwrap()
            .parse::<f64>()
            .unwrap()
    }));
    assert!(wins[0] > 25.0 && wins[1] < 20.0, "{output}");
}
