//! Runs over a Swarm of two real engines, whose clocks differ.

use serde_json::{Value, json};

use crate::{
    engine_host::Host,
    harness::{Scratch, Signal, list, number, wait_until},
    two_engines::{TwoEngines, WORKER_AHEAD_SECONDS},
};

const ENDLESS: &str = "run --runtime swarm --receivers 4 --cover off --rounds 100000";

fn containers(host: &Host) -> Vec<String> {
    host.docker("ps --quiet --filter label=panini.run")
}

fn remains(manager: &Host) -> Vec<String> {
    let kinds = ["service ls", "network ls", "ps"];
    kinds
        .map(|kind| manager.docker(&format!("{kind} --quiet --filter label=panini.run")))
        .concat()
}

fn nodes_on<'a>(result: &'a Value, host: &str) -> Vec<&'a Value> {
    let nodes = list(&result["placement"]["nodes"]).iter();
    nodes.filter(|node| node["host"] == host).collect()
}

#[test]
fn sixteen_receivers_on_two_engines_deliver_every_round_on_corrected_clocks() {
    let Some(engines) = TwoEngines::boot() else {
        return;
    };
    let (scratch, TwoEngines { manager, worker }) = (Scratch::new(), &engines);
    let run = |host: &Host, flags: &str| {
        host.orchestrator(
            &scratch,
            &format!("run --runtime swarm --cover off {flags}"),
        )
        .end()
    };
    run(manager, "--out none")
        .exits(3)
        .says("docker swarm init");
    assert_eq!(
        manager.docker("info --format {{.Swarm.LocalNodeState}}"),
        ["inactive"]
    );
    engines.form_swarm();
    run(worker, "--out none").exits(3).says("only a manager");
    run(manager, "--out none")
        .exits(3)
        .says("is missing on host beta. Run `orchestrator image --save");
    assert_eq!(remains(manager), [""; 0]);
    for fault in ["kill-receiver", "pause-receiver"] {
        run(manager, &format!("--fault {fault}"))
            .exits(2)
            .says("which the swarm runtime cannot do");
    }
    engines.load_image(&scratch);

    run(manager, "--receivers 16 --actual 8 --timeout 60s --out out")
        .exits(0)
        .says("8 on alpha, 8 on beta");
    assert_eq!([remains(manager), containers(worker)].concat(), [""; 0]);
    let result = scratch.json("out/result.json");
    assert_eq!(
        (&result["delivered"], &result["config"]["runtime"]),
        (&json!(16), &json!("swarm"))
    );
    assert!(
        result["command"]
            .as_str()
            .unwrap()
            .contains("--runtime swarm")
    );
    // The hub, the sender, eight receivers and half of the mixnet; then the other halves.
    let (near, far) = (nodes_on(&result, "alpha"), nodes_on(&result, "beta"));
    assert_eq!((near.len(), far.len()), (11, 9));
    assert!(
        near.iter()
            .all(|node| node["clock_offset_ms"] == 0.0 && node["clock_error_ms"] == 0.0)
    );
    let bound = number(&result["placement"]["clock_bound_ms"]);
    for node in &far {
        let miss = number(&node["clock_offset_ms"]) - f64::from(WORKER_AHEAD_SECONDS) * 1e3;
        assert!(
            miss.abs() <= number(&node["clock_error_ms"])
                && number(&node["clock_error_ms"]) <= bound,
            "{node}"
        );
    }
    // Uncorrected, a round that ends on the worker would seem to take over an hour.
    let is_far = |receiver: &Value| {
        far.iter()
            .any(|node| node["name"] == format!("receiver-{receiver}"))
    };
    assert!(
        list(&result["rounds"])
            .iter()
            .any(|round| list(&round["actual"]).iter().any(is_far))
    );
    assert!(number(&result["latency_ms"]["max"]) < 600_000.0);
    assert!(
        scratch
            .read("out/logs/receiver-1.log")
            .contains("joined Nym")
    );
    assert!(scratch.read("out/report.html").contains("Hosts and clocks"));
}

#[test]
fn a_killed_run_leaves_no_task_and_a_lost_host_is_named() {
    let Some(engines) = TwoEngines::boot() else {
        return;
    };
    let (scratch, TwoEngines { manager, worker }) = (Scratch::new(), &engines);
    engines.form_swarm();
    engines.load_image(&scratch);
    let clean = |host: &Host| {
        host.orchestrator(&scratch, "clean --json")
            .end()
            .exits(0)
            .json()
    };

    let mut killed = manager.orchestrator(&scratch, &format!("{ENDLESS} --out killed"));
    killed.wait_for("Round 1/");
    assert_eq!(list(&clean(manager)["live"]).len(), 1);
    assert_eq!(
        clean(worker),
        json!({"removed": [], "live": [], "stuck": []})
    );
    assert_eq!(containers(worker).len(), 3);
    let services = manager.docker("service ls --quiet").join(" ");
    killed.signal(Signal::KILL);
    killed.end();
    // A task that was to be restarted would have a successor that is ready or running.
    wait_until(|| {
        manager.docker(&format!(
            "service ps {services} --format {{{{.DesiredState}}}}"
        )) == ["Shutdown"; 7]
    });
    wait_until(|| containers(manager).is_empty() && containers(worker).is_empty());
    assert_eq!(list(&clean(manager)["removed"]).len(), 1);
    assert_eq!(remains(manager), [""; 0]);

    // T is shorter than the time for which a link may be silent, and the host is named all the same.
    let mut cut = manager.orchestrator(&scratch, &format!("{ENDLESS} --timeout 5s --out cut"));
    cut.wait_for("Round 1/");
    worker.ip("link set cable down");
    cut.end().exits(1);
    let result = scratch.json("cut/result.json");
    let last = list(&result["rounds"]).last().unwrap();
    assert_eq!(last["cause"], "node-lost");
    assert!(
        last["detail"]
            .as_str()
            .unwrap()
            .starts_with("host beta can no longer be reached"),
        "{last}"
    );
    assert!(
        list(&result["rounds"]).len() > 1,
        "the finished rounds are kept"
    );
    assert_eq!(nodes_on(&result, "beta").len(), 3);
    assert_eq!(remains(manager), [""; 0]);
    // Nobody can tell the worker's nodes to stop, so they must notice by themselves.
    wait_until(|| containers(worker).is_empty());

    scratch.write(
        "plan.toml",
        "receivers = [1, 2]\nrounds = 2\ncover = \"off\"",
    );
    let mut sweep = manager.orchestrator(&scratch, "sweep plan.toml --runtime swarm");
    sweep.end().exits(0).says("Host beta is down");
}
