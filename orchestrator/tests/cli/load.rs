//! `--rate`, `--warmup` and `--fresh-clients`, and the plans that use distance and load.

use std::time::Duration;

use serde_json::Value;

use crate::harness::{Scratch, Signal, fixture, http_get, list, number, signal, wait_until};

#[test]
fn a_stall_of_the_sender_shows_in_every_round_that_was_due_meanwhile() {
    let scratch = Scratch::new();
    let mut run = scratch.start("run --runtime process --channel shuffle --receivers 2 --rate 10 --rounds 100 --timeout 60s --listen 0 --out out");
    let address = run.listening();
    wait_until(|| {
        http_get(&address, "/metrics")
            .is_some_and(|metrics| !metrics.contains("{outcome=\"delivered\"} 0"))
    });
    let sender = run.node("sender");
    signal(sender, Signal::STOP);
    std::thread::sleep(Duration::from_secs(2));
    signal(sender, Signal::CONT);
    run.end().exits(0).says("were delivered a second");

    let result = scratch.json("out/result.json");
    let rounds = list(&result["rounds"]);
    // One at a time, a single round would have waited. Here ten were due in the first second.
    assert!(
        rounds
            .iter()
            .filter(|round| number(&round["latency_ms"]) >= 1000.0)
            .count()
            >= 10,
        "{result:#}"
    );
    let start = |round: &Value| {
        round["started_at"]
            .as_str()
            .unwrap()
            .parse::<jiff::Timestamp>()
            .unwrap()
    };
    assert_eq!(
        start(&rounds[99])
            .duration_since(start(&rounds[0]))
            .as_millis(),
        9900
    );
    assert!(result["config"]["rate"] == 10.0 && number(&result["delivered_per_second"]) < 10.001);
}

#[test]
fn rounds_that_cannot_start_fail_and_the_run_says_what_the_limit_is() {
    // Each round takes over 5 s, and the sender runs 64 at once.
    let flags = "--channel shuffle --receivers 2 --rtt 700ms --timeout 3s --rate 200 --rounds 80";
    let result = Scratch::new()
        .run(&format!("run --runtime process --json {flags}"))
        .exits(1)
        .json();
    assert!(
        list(&result["rounds"])[64..]
            .iter()
            .all(|round| round["cause"] == "overload"),
        "{result:#}"
    );
    // A round that did not start has waited for T.
    assert!(
        number(&result["rounds"][79]["elapsed_ms"]) >= 3000.0
            && number(&result["cpu_ms_per_round"]) > 0.0
    );
    let warnings = result["warnings"].to_string();
    assert!(
        warnings.contains("one sender runs 64 at once")
            || warnings.contains("The host is the limit"),
        "{warnings}"
    );
}

#[test]
fn warm_up_rounds_count_in_no_figure_and_fresh_clients_join_for_each_round() {
    let scratch = Scratch::new();
    scratch.run("run --runtime process --receivers 2 --rounds 3 --warmup 2 --fresh-clients --cover off --out out").exits(0);
    let result = scratch.json("out/result.json");
    assert_eq!(
        (
            list(&result["rounds"]).len(),
            list(&result["warmup_rounds"]).len()
        ),
        (3, 2)
    );
    assert!(result["delivered"] == 3 && scratch.read("out/rounds.csv").lines().count() == 4);
    for node in ["sender", "receiver-1"] {
        assert_eq!(
            scratch
                .read(&format!("out/logs/{node}.log"))
                .matches("joined Nym")
                .count(),
            1 + 5
        );
    }
}

#[test]
fn a_sweep_plots_latency_against_distance_rate_and_size() {
    let scratch = Scratch::new();
    scratch.write(
        "plan.toml",
        include_str!("../fixtures/plan-1-scenario.toml"),
    );
    scratch
        .run("sweep plan.toml --runtime process --out out")
        .exits(0)
        .says("round trip")
        .says("20 a second");
    scratch
        .run(&format!(
            "report {} --out stored.html",
            fixture("sweep-1-scenario.json").display()
        ))
        .exits(0);
    for page in ["out/report.html", "stored.html"] {
        for title in [
            "Latency against round trip",
            "Latency against rate",
            "Keys and distribution against size",
        ] {
            assert!(scratch.read(page).contains(title), "{page} lacks {title}");
        }
    }
    let sweep = scratch.json("out/sweep.json");
    assert!(
        list(&sweep["runs"]).iter().all(|run| run["delivered"] == 3)
            && list(&sweep["runs"]).len() == 6
    );
    let comparison = scratch
        .run("report out/cells/1 out/cells/2 --json")
        .exits(0);
    assert!(
        comparison.stdout.contains("\"round trip\""),
        "{}",
        comparison.stdout
    );
}
