//! The smoke test that the manual gives to other people's CI.

use crate::harness::Scratch;

const RUN: &str = "run --runtime process --channel shuffle --receivers 2 --rounds 2 --junit junit.xml --summary summary.md";

#[test]
fn the_documented_command_passes_and_writes_both_files() {
    let manual = std::fs::read_to_string(concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/../docs/experiments.md"
    ))
    .unwrap();
    let line = manual
        .lines()
        .find(|line| line.starts_with("orchestrator run") && line.contains("--junit"))
        .unwrap();
    let scratch = Scratch::new();
    scratch.write("summary.md", "An earlier step's.\n");
    scratch
        .run(line.strip_prefix("orchestrator ").unwrap())
        .exits(0);
    assert!(
        scratch
            .read("junit.xml")
            .contains(r#"tests="3" failures="0""#)
    );
    assert!(
        scratch
            .read("summary.md")
            .starts_with("An earlier step's.\n### Panini")
    );
}

#[test]
fn a_missed_threshold_and_a_failed_round_each_exit_1_and_show_in_both_files() {
    let scratch = Scratch::new();
    let slow = RUN.replace("shuffle", "nym") + " --max-p50 1ms";
    for (command, check) in [
        (slow, "p50"),
        (format!("{RUN} --fault forge-key@2"), "failed rounds"),
    ] {
        scratch.run(&command).exits(1).says("Threshold missed");
        let junit = scratch.read("junit.xml");
        assert!(
            junit.contains(r#"failures="1""#)
                && junit.contains(&format!(r#"name="{check}"><failure "#)),
            "{junit}"
        );
        assert!(
            scratch
                .read("summary.md")
                .contains(&format!("| {check} | **missed** |"))
        );
    }
}

#[test]
fn a_file_that_cannot_or_must_not_be_written_stops_the_run_before_it_starts() {
    let scratch = Scratch::new();
    scratch.write("junit.xml", "months of notes");
    scratch.run(RUN).exits(2).says("not overwritten");
    scratch
        .run("run --summary missing/summary.md")
        .exits(2)
        .says("give --summary another file");
    assert_eq!(scratch.read("junit.xml"), "months of notes");
    assert!(!scratch.path("results").exists());
}
