//! A closed terminal stops every long command as Ctrl-C does, unless it runs under `nohup`.

use crate::harness::{
    ORCHESTRATOR, Running, Scratch, Signal, command, is_running, list, wait_until,
};

const SHUFFLE: &str = "--runtime process --channel shuffle --receivers 2";

/// `hangup` is `default` or `ignore`. The tests themselves may run under `nohup`.
fn start(scratch: &Scratch, hangup: &str, arguments: &str) -> Running {
    let mut launcher = command(&format!("env --{hangup}-signal=HUP"));
    scratch.spawn(launcher.arg(ORCHESTRATOR).args(arguments.split(' ')))
}

#[test]
fn a_hangup_saves_the_finished_work_and_ends_every_node() {
    let scratch = Scratch::new();
    scratch.write(
        "plan.toml",
        "rounds = 100000\nreceivers = 2\nchannel = \"shuffle\"",
    );
    for (arguments, sign_of_life, saved) in [
        (
            format!("run {SHUFFLE} --rounds 100000 --out run"),
            "Round 1/",
            Some("run/result.json"),
        ),
        (
            "sweep plan.toml --runtime process --out sweep".into(),
            "Round 1/",
            Some("sweep/sweep.json"),
        ),
        (
            format!("audit {SHUFFLE} --rounds 10000 --out audit"),
            " 1/",
            Some("audit/audit.json"),
        ),
        (
            "observe --db o.db --runtime process --cover off".into(),
            "connected",
            None,
        ),
        ("mixnet".into(), "Ctrl-C", None),
        ("bench --runs 100000".into(), "Run 1/", None),
    ] {
        let mut running = start(&scratch, "default", &arguments);
        let nodes = running.wait_for(sign_of_life).children();
        running.signal(Signal::HUP);
        running.end().exits(130);
        wait_until(|| !nodes.iter().any(|node| is_running(node.0)));
        if let Some(file) = saved {
            assert_eq!(scratch.json(file)["partial"], true, "{arguments}");
        }
    }
    assert!(!list(&scratch.json("run/result.json")["rounds"]).is_empty());
}

#[test]
fn a_hangup_that_was_ignored_from_the_start_stays_ignored() {
    let scratch = Scratch::new();
    let mut running = start(
        &scratch,
        "ignore",
        &format!("run {SHUFFLE} --rounds 100 --json"),
    );
    // A terminal signals all processes of the job.
    let nodes = running.wait_for("Round 1/").children();
    running.signal(Signal::HUP);
    (nodes.iter()).for_each(|node| crate::harness::signal(node.0, Signal::HUP));
    assert_eq!(running.end().exits(0).json()["delivered"], 100);
}
