//! Runs whose nodes are processes.

use std::{io::Write, net::TcpStream};

use hdrhistogram::serialization::interval_log::{IntervalLogIterator, LogEntry};
use serde_json::json;

use crate::harness::{Scratch, Signal, is_running, list, number, signal, wait_until};

const ENDLESS: &str =
    "run --runtime process --receivers 3 --cover off --rounds 100000 --timeout 2s --out out";

#[test]
fn a_run_delivers_every_round_and_its_files_agree() {
    let scratch = Scratch::new();
    let result = scratch.run("run --runtime PROCESS --receivers 5 --actual 2 --size 2k --rounds 8 --copies 2 --seed 9 --out out --json").exits(0).json();
    assert_eq!(result, scratch.json("out/result.json"));
    assert_eq!(
        [
            &result["format"],
            &result["delivered"],
            &result["failed"],
            &result["config"]["size"]
        ],
        [1, 8, 0, 2048]
    );
    assert_eq!(
        [&result["config"]["runtime"], &result["config"]["network"]],
        ["process", "local"]
    );
    let mut latencies = vec![];
    for round in list(&result["rounds"]) {
        let phases: f64 = round["phases_ms"]
            .as_object()
            .unwrap()
            .values()
            .map(number)
            .sum();
        assert!((phases - number(&round["latency_ms"])).abs() < 0.001);
        assert_eq!(list(&round["actual"]).len(), 2);
        latencies.push(number(&round["latency_ms"]));
    }
    latencies.sort_by(f64::total_cmp);
    assert_eq!(
        [
            number(&result["latency_ms"]["min"]),
            number(&result["latency_ms"]["max"])
        ],
        [latencies[0], latencies[7]]
    );
    assert!((number(&result["latency_ms"]["p50"]) / latencies[3] - 1.0).abs() < 0.002);
    assert!(
        (0.0..=1.0).contains(&number(&result["resources"]["cpu_busy"]))
            && number(&result["resources"]["max_node_rss_mib"]) > 1.0
    );
    assert_eq!(scratch.read("out/rounds.csv").lines().count(), 9);
    let log = scratch.read("out/latency.hlog");
    let largest =
        IntervalLogIterator::new(log.as_bytes()).filter_map(|entry| match entry.unwrap() {
            LogEntry::Interval(interval) => Some(interval.max()),
            _ => None,
        });
    assert!((largest.fold(0.0, f64::max) / latencies[7] - 1.0).abs() < 0.002);
    assert!(
        scratch.read("out/report.html").contains("<svg")
            && scratch
                .read("out/logs/receiver-4.log")
                .contains("listening")
    );
}

#[test]
fn picked_and_unpicked_receivers_log_alike() {
    let scratch = Scratch::new();
    scratch
        .spawn(
            scratch
                .orchestrator(
                    "run --runtime process --receivers 2 --rounds 1 --cover off --out out",
                )
                .env("PANINI_LOG", "trace"),
        )
        .end()
        .exits(0);
    let log = |name: &str| -> Vec<String> {
        scratch
            .read(name)
            .lines()
            .map(|line| line.split_whitespace().skip(1).take(3).collect())
            .collect()
    };
    assert!(!log("out/logs/receiver-0.log").is_empty());
    assert_eq!(
        log("out/logs/receiver-0.log"),
        log("out/logs/receiver-1.log")
    );
}

#[test]
fn the_empty_and_the_largest_message_reach_every_receiver() {
    for flags in ["--size 0 --channel shuffle", "--size 16MiB"] {
        let result = Scratch::new()
            .run(&format!(
                "run --runtime process --receivers 2 --actual 2 --rounds 1 --cover off --json {flags}"
            ))
            .exits(0)
            .json();
        assert_eq!(result["rounds"][0]["actual"], json!([0, 1]));
    }
}

#[test]
fn thresholds_set_the_exit_status() {
    let scratch = Scratch::new();
    let run = |flags: &str| {
        scratch.run(&format!(
            "run --runtime process --receivers 2 --rounds 2 --cover off {flags}"
        ))
    };
    run("--max-p50 1h --max-p95 1h")
        .exits(0)
        .says("2 delivered, 0 failed")
        .says("Mean by phase");
    run("--max-p95 1ms").exits(1).says("--max-p95 is 1.00 ms");
    scratch.write("void.toml", "[link]\nloss = \"100%\"");
    let result = run("--network void.toml --timeout 1s --json")
        .exits(1)
        .json();
    assert_eq!(
        (&result["rounds"][1]["cause"], &result["latency_ms"]["p50"]),
        (&json!("timeout"), &json!(null))
    );
    run("--network void.toml --timeout 1s --max-failed 2").exits(0);
}

#[test]
fn an_interrupt_saves_the_finished_rounds_and_leaves_no_process() {
    for which in [Signal::INT, Signal::TERM] {
        let scratch = Scratch::new();
        let mut run = scratch.start(ENDLESS);
        let nodes = run.wait_for("Round 1/").children();
        assert_eq!(nodes.len(), 6);
        run.signal(which);
        run.end().exits(130).says("partial");
        let result = scratch.json("out/result.json");
        assert!(
            result["partial"] == true
                && number(&result["delivered"]) >= 1.0
                && result["failed"] == 0
        );
        assert!(!nodes.iter().any(|node| is_running(node.0)));
    }
}

#[test]
fn nodes_end_by_themselves_when_the_orchestrator_is_killed() {
    let scratch = Scratch::new();
    let run = scratch.start(ENDLESS);
    let nodes = run.wait_for("Round 1/").children();
    assert_eq!(nodes.len(), 6);
    run.signal(Signal::KILL);
    wait_until(|| !nodes.iter().any(|node| is_running(node.0)));
}

#[test]
fn a_node_that_dies_or_freezes_fails_the_round_by_name() {
    for (node, which) in [
        ("receiver-1", Signal::KILL),
        ("hub", Signal::KILL),
        ("receiver-2", Signal::STOP),
        ("sender", Signal::STOP),
        ("mixnet", Signal::STOP),
    ] {
        let scratch = Scratch::new();
        let mut run = scratch.start(&format!("{ENDLESS} --max-failed 1000"));
        let pid = run.wait_for("Round 1/").node(node);
        signal(pid, which);
        run.end().exits(1).says(node);
        let result = scratch.json("out/result.json");
        // A node may also die between two rounds, and then no round is to blame.
        let last = list(&result["rounds"]).last().unwrap();
        assert!(
            last["detail"]
                .as_str()
                .map_or(which == Signal::KILL, |detail| detail.contains(node)),
            "{last}"
        );
        assert!(
            result["partial"] == true
                && result["warnings"].to_string().contains(node)
                && !is_running(pid)
        );
    }
}

#[test]
fn the_hub_turns_away_a_node_without_the_token() {
    let scratch = Scratch::new();
    let mut run = scratch.start(ENDLESS);
    let arguments = run
        .wait_for("Round 1/")
        .children()
        .into_iter()
        .find(|child| child.1.contains("--hub"))
        .unwrap()
        .1;
    let mut stranger = TcpStream::connect(arguments.split_whitespace().last().unwrap()).unwrap();
    let lines = format!(
        "{}\n{}\n",
        json!({"node": "guest", "token": ""}),
        json!({"Failed": "sabotage"})
    );
    stranger.write_all(lines.as_bytes()).unwrap();
    wait_until(|| {
        std::fs::read_to_string(scratch.path("out/logs/hub.log"))
            .is_ok_and(|log| log.contains("refused a node"))
    });
    run.signal(Signal::INT);
    assert_eq!(run.end().exits(130).stderr.find("sabotage"), None);
}

#[test]
fn a_saturated_host_still_delivers_and_is_warned_of() {
    // One core is not enough for the cover traffic of nine clients.
    let scratch = Scratch::new();
    if !crate::harness::have("taskset -c 0 true") {
        return;
    }
    let mut pinned = crate::harness::command("taskset -c 0");
    pinned
        .arg(crate::harness::ORCHESTRATOR)
        .args("run --runtime process --receivers 8 --cover on --rounds 3 --timeout 60s".split(' '));
    scratch
        .spawn(&mut pinned)
        .end()
        .exits(0)
        .says("3 delivered")
        .says("The host was saturated");
}

#[test]
fn bench_times_the_six_steps_beside_the_papers_values() {
    let scratch = Scratch::new();
    let results = scratch
        .run("bench --receivers 3,10 --runs 3 --json")
        .exits(0)
        .json();
    let steps: Vec<_> = list(&results["steps"])
        .iter()
        .map(|step| step["step"].as_str().unwrap())
        .collect();
    assert_eq!(steps, ["KG", "SIG", "VER", "LINK", "SE", "DC"].repeat(2));
    assert!(
        list(&results["steps"])
            .iter()
            .all(|step| number(&step["mean_us"]) > 0.0)
    );
    assert_eq!(
        (
            &results["steps"][2]["paper_mean_us"],
            &results["steps"][8]["paper_mean_us"]
        ),
        (&json!(null), &json!(28070.0))
    );
    scratch
        .run("bench --receivers 10 --runs 2")
        .exits(0)
        .says("other hardware");
}

#[test]
fn a_prepared_round_times_the_distribution_alone() {
    let command = "run --runtime process --receivers 3 --actual 2 --rounds 3 --prepared --json";
    let result = Scratch::new().run(command).exits(0).json();
    assert_eq!(result["config"]["prepared"], true);
    assert!(result["command"].as_str().unwrap().contains(" --prepared"));
    for round in list(&result["rounds"]) {
        assert_eq!(list(&round["actual"]).len(), 2);
        assert_eq!(round["phases_ms"]["distribute"], round["latency_ms"]);
    }
}
