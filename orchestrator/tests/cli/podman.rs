//! Runs on a real Podman, through its Docker API.

use crate::{
    engine_host::Host,
    harness::{Scratch, Signal, wait_until},
};

const ENDLESS: &str = "run --runtime docker --receivers 2 --cover off --rounds 100000 --timeout 3s";

fn containers(podman: &Host) -> Vec<String> {
    podman.docker("ps --all --format {{.Names}}")
}

fn remains(podman: &Host) -> Vec<String> {
    let networks = podman.docker("network ls --quiet --filter label=panini.run");
    [containers(podman), networks].concat()
}

#[test]
fn nothing_is_left_on_podman_however_a_run_ends() {
    let Some(podman) = Host::with_podman() else {
        return;
    };
    let scratch = Scratch::new();
    let start = |arguments: &str| podman.orchestrator(&scratch, arguments);

    let faults = "--fault pause-receiver@2 --fault kill-receiver@4 --max-failed 2 --timeout 3s";
    let finished = format!("run --receivers 2 --cover off --rounds 5 --json {faults}");
    let result = start(&finished).end().exits(0).json();
    assert_eq!(result["delivered"], 3);
    assert!(
        result["versions"]["docker"]
            .as_str()
            .unwrap()
            .starts_with("Podman 5")
    );
    assert_eq!(remains(&podman), [""; 0]);

    let mut interrupted = start(ENDLESS);
    interrupted.wait_for("Round 1/").signal(Signal::HUP);
    interrupted.end().exits(130);
    assert_eq!(remains(&podman), [""; 0]);

    let mut killed = start(ENDLESS);
    killed.wait_for("Round 1/").signal(Signal::KILL);
    killed.end();
    wait_until(|| podman.docker("ps --quiet").is_empty());
    assert_ne!(remains(&podman), [""; 0]);
    start("clean").end().exits(0);
    assert_eq!(remains(&podman), [""; 0]);
}
