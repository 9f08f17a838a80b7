//! The smoke test that the manual gives to other people's CI.

use crate::harness::Scratch;

const RUN: &str = "run --runtime process --channel shuffle --receivers 2 --rounds 2 --junit junit.xml --summary summary.md";

#[test]
fn the_documented_command_passes_and_writes_both_files() {
    let manual = std::fs::read_to_string(concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/../docs/experiments/runs.md"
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

#[test]
fn rounds_that_time_out_count_against_a_percentile_even_if_they_are_allowed() {
    let scratch = Scratch::new();
    let ended = scratch
        .run(&format!(
            "{RUN} --timeout 3s --fault pause-receiver@2 --max-failed 2 --max-p50 1m --max-p95 1m --out out"
        ))
        .exits(1)
        .says("p95 is over 3.00 s");
    let result = scratch.json("out/result.json");
    assert_eq!(
        result["thresholds_missed"].as_array().unwrap().len(),
        1,
        "{ended:?}"
    );
    assert!(result["latency_ms"]["p95"].is_number());
    assert_eq!(result["censored_latency_ms"]["over_timeout"][0], "p95");
    for file in ["junit.xml", "summary.md", "out/report.html"] {
        assert!(scratch.read(file).contains("over 3.00 s"), "{file}");
    }
}

#[test]
fn every_suite_and_case_of_the_junit_file_has_a_time() {
    let scratch = Scratch::new();
    scratch.run(&format!("{RUN} --max-p50 1m")).exits(0);
    let junit = scratch.read("junit.xml");
    let seconds = |element: &str| -> f64 {
        let tag = element.split('>').next().unwrap();
        let time = tag.split(" time=\"").nth(1).unwrap();
        time.split('"').next().unwrap().parse().unwrap()
    };
    let times: Vec<f64> = junit.split("<test").skip(1).map(seconds).collect();
    let [all, suite, cases @ ..] = &times[..] else {
        panic!("{junit}");
    };
    assert!(*all > 0.0 && all == suite && cases.len() == 3, "{junit}");
    assert_eq!(cases.iter().sum::<f64>(), *suite);
}

#[test]
fn a_run_that_cannot_start_leaves_a_failing_junit_file_in_place_of_a_green_one() {
    let scratch = Scratch::new();
    let run = "run --runtime process --channel shuffle --receivers 1 --rounds 1 --junit j.xml";
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    for (flags, status) in [
        (format!("--listen {}", taken.local_addr().unwrap()), 3),
        ("--actual 2".into(), 2),
    ] {
        scratch.run(run).exits(0);
        assert!(!scratch.read("j.xml").contains("<failure"));
        scratch.run(&format!("{run} {flags}")).exits(status);
        assert!(scratch.read("j.xml").contains("<failure"));
    }
}
