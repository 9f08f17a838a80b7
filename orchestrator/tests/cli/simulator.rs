//! `--runtime simulated`: one seed decides everything, and settings act as they do on real nodes.

use serde_json::{Value, json};

use crate::harness::{
    ORCHESTRATOR, Scratch, Signal, command, have, list, median, number, simulate,
};

const WORLD: &str = "--sites four-continents --network nym --users 20 --corrupt-mixes 20% --hold 40ms --rounds 12 --trace";

#[test]
fn a_seed_decides_the_rounds_and_the_trace_on_one_core_or_many() {
    let scratch = Scratch::new();
    let run = format!("run --runtime simulated {WORLD}");
    scratch
        .run(&format!("{run} --out drawn"))
        .exits(0)
        .says("(simulated)");
    let seed = scratch.json("drawn/result.json")["config"]["seed"]
        .as_u64()
        .unwrap();
    scratch
        .run(&format!("{run} --seed {} --out other", seed + 1))
        .exits(0);
    if have("taskset -c 0 true") {
        let alone = &mut command(&format!(
            "taskset -c 0 {ORCHESTRATOR} {run} --seed {seed} --out alone"
        ));
        scratch.spawn(alone).end().exits(0);
    }
    scratch.write(
        "plan.toml",
        "runtime = 'simulated'\nchannel = ['shuffle', 'nym']",
    );
    scratch
        .run(&format!(
            "sweep plan.toml {WORLD} --seed {seed} --out sweep"
        ))
        .exits(0);
    let outcome = |folder: &str| {
        let result = scratch.json(&format!("{folder}/result.json"));
        let files = ["trace.json", "keys.csv", "latency.hlog"]
            .map(|file| scratch.read(&format!("{folder}/{file}")));
        (result["rounds"].clone(), result["anonymity"].clone(), files)
    };
    assert!(outcome("drawn") == outcome("alone") && outcome("drawn") == outcome("sweep/cells/2"));
    assert_ne!(outcome("drawn").0, outcome("other").0);
    scratch.run("rerun drawn --out again").exits(0);
    assert!(outcome("drawn") == outcome("again"));

    let trace = scratch.json("drawn/trace.json");
    let count = |name: &str, phase: &str| {
        list(&trace["traceEvents"])
            .iter()
            .filter(|event| event["name"] == name && event["ph"] == phase)
            .count()
    };
    assert_eq!(
        [
            count("round", "b"),
            count("key on its way", "e"),
            count("sign or wrap the key", "X")
        ],
        [12, 96, 96]
    );
    assert!(count("sent", "X") > 1000);
}

#[test]
fn each_fault_ends_its_round_as_on_real_nodes_and_the_next_is_delivered() {
    for (flags, fault, cause) in [
        ("", "kill-receiver", json!("link-lost")),
        ("", "pause-receiver", json!("timeout")),
        ("", "forge-key", json!("invalid-signature")),
        ("", "double-submit", json!("linked-signatures")),
        ("", "replay", Value::Null),
        ("", "delist-gateway", Value::Null),
        ("", "tamper", json!("unacknowledged")),
        ("", "bad-signature", json!("unacknowledged")),
        ("", "wrong-ring", json!("link-lost")),
        ("", "loss=100%", json!("timeout")),
        (
            "--channel shuffle ",
            "double-submit",
            json!("linked-signatures"),
        ),
        ("--channel shuffle ", "spoil-onion", json!("cheated")),
        ("--channel shuffle ", "copy-onion", json!("cheated")),
        ("--channel shuffle ", "false-no-go", json!("cheated")),
    ] {
        let result = simulate(&format!(
            "{flags}--receivers 4 --rounds 3 --fault {fault}@2"
        ));
        let causes = Vec::from_iter(
            list(&result["rounds"])
                .iter()
                .map(|round| round["cause"].clone()),
        );
        assert_eq!(causes, [Value::Null, cause.clone(), Value::Null], "{fault}");
        assert_eq!(
            result["rounds"][1]["culprits"] == json!([0]),
            cause == "cheated",
            "{fault}"
        );
    }
}

#[test]
fn computing_takes_the_time_in_the_table_and_shared_cores_make_it_wait() {
    let scratch = Scratch::new();
    scratch.write("slow.toml", "open_hybrid = 100_000_000");
    let slow = scratch
        .run("run --runtime simulated --channel shuffle --shared-cores 1 --costs slow.toml --json")
        .exits(0)
        .json();
    let [own, shared] = ["", " --shared-cores 1"]
        .map(|cores| median(&simulate(&format!("--channel shuffle{cores}"))));
    assert!(
        own < shared && median(&slow) > shared + 750.0,
        "{own} {shared} {}",
        median(&slow)
    );
    assert_eq!(slow["simulation"]["costs_ns"]["open_hybrid"], 1e8);
}

#[test]
fn distance_kept_links_and_prepared_keys_take_their_round_trips() {
    let trips = |flags: &str| {
        (median(&simulate(&format!(
            "--rtt 1s --cover off --mix-delay 1ms --receivers 3 {flags}"
        ))) / 1e3
            * 2.0)
            .round()
            / 2.0
    };
    assert_eq!(trips("--copies 2"), 5.0);
    assert_eq!(trips("--keep-links --sign-in-round"), 2.0);
    assert_eq!(trips("--keep-links"), 1.0);
    assert_eq!(trips("--prepared --keep-links"), 0.5);
    assert_eq!(trips("--protocol unicast"), 2.5);
    assert_eq!(trips("--protocol trusted-party"), 5.0);
    let slow = simulate("--channel shuffle --size 1MB --bandwidth 16Mbit");
    assert!(
        (4000.0..4200.0).contains(&median(&slow)),
        "{}",
        median(&slow)
    );
}

#[test]
fn a_rate_is_kept_until_the_sender_is_overloaded() {
    let carried = simulate("--rate 50 --rounds 400 --cover off");
    assert!(
        carried["failed"] == 0 && (number(&carried["delivered_per_second"]) - 50.0).abs() < 2.0
    );
    let overloaded =
        simulate("--rate 1000 --rounds 1000 --rtt 100ms --timeout 2s --cover off --receivers 2");
    assert!(
        list(&overloaded["rounds"])
            .iter()
            .any(|round| round["cause"] == "overload")
    );
}

#[test]
fn the_slowest_round_is_explained_by_the_key_that_was_sent_again() {
    let scratch = Scratch::new();
    scratch
        .run("run --runtime simulated --seed 1 --fault loss=1% --rounds 30 --out out")
        .exits(0)
        .says("had to send its key again");
    let (result, keys) = (scratch.json("out/result.json"), scratch.csv("out/keys.csv"));
    let slowest = result["waterfalls"][1]["round"].as_u64().unwrap() as usize;
    let straggler = result["rounds"][slowest - 1]["straggler"]["receiver"]
        .as_u64()
        .unwrap() as usize;
    let key = &keys[(slowest - 1) * 8 + straggler];
    assert!(
        key["resends"] != "0" && key["arrived_ms"].parse::<f64>().unwrap() > 1500.0,
        "{key:?}"
    );
    assert_eq!(
        (
            keys.len(),
            keys.iter().filter(|key| key["picked"] == "true").count()
        ),
        (240, 30)
    );
    assert!(
        scratch
            .read("out/report.html")
            .contains(&format!("receiver-{straggler} had to send its key again"))
    );
}

#[test]
fn other_users_send_their_packets_and_cost_no_latency() {
    let [alone, crowded] = ["0", "500 --user-rate 10"]
        .map(|users| simulate(&format!("--cover off --rounds 50 --users {users}")));
    let [packets, seconds] =
        ["packets", "virtual_seconds"].map(|field| number(&crowded["simulation"][field]));
    assert_eq!(alone["simulation"]["packets"], 400);
    assert!(
        (packets / seconds / 5000.0 - 1.0).abs() < 0.03,
        "{packets} in {seconds}"
    );
    assert_eq!(median(&alone), median(&crowded));
}

#[test]
fn an_interrupted_simulation_keeps_its_rounds_and_a_sweep_resumes_to_the_same() {
    let scratch = Scratch::new();
    let mut running = scratch.start("run --runtime simulated --users 20000 --rounds 100000 --json");
    running.wait_for("Round 1/").signal(Signal::INT);
    assert_eq!(running.end().exits(130).json()["partial"], true);

    scratch.write(
        "plan.toml",
        "runtime = 'simulated'\nseed = 5\nrounds = 20\nreceivers = [2, 3]",
    );
    let whole = scratch
        .run("sweep plan.toml --json --out out")
        .exits(0)
        .json();
    let journal = scratch.read("out/journal.jsonl");
    scratch.write("cut/journal.jsonl", &journal[..journal.len() * 3 / 4]);
    let resumed = scratch
        .run("sweep plan.toml --json --out cut")
        .exits(0)
        .says("Resuming")
        .json();
    for (cell, field) in [
        (0, "rounds"),
        (1, "rounds"),
        (0, "anonymity"),
        (1, "anonymity"),
    ] {
        assert_eq!(whole["runs"][cell][field], resumed["runs"][cell][field]);
    }
}

#[test]
fn what_cannot_be_simulated_is_refused_by_name() {
    for (flags, reason) in [
        ("--users 10", "add --runtime simulated"),
        ("--runtime simulated --network mainnet", "joins no network"),
        (
            "--runtime simulated --users 1000000 --rounds 1000000",
            "the limit is",
        ),
        (
            "--runtime simulated --receivers 1024 --size 16MiB",
            "too large to simulate",
        ),
        (
            "--runtime simulated --receivers 64 --shared-cores 1",
            "too few for cover traffic",
        ),
        ("--runtime simulated --costs none.toml", "none.toml"),
    ] {
        Scratch::new()
            .run(&format!("run {flags}"))
            .exits(2)
            .says(reason);
    }
}

/// How near the two come is for the documented command to show, on a quiet machine.
#[test]
fn validate_measures_the_costs_and_compares_each_cell_on_both_backends() {
    let scratch = Scratch::new();
    scratch.write(
        "plan.toml",
        "runtime = 'process'\nchannel = 'shuffle'\nreceivers = 2\nrtt = '200ms'\nrounds = 3",
    );
    let answer = scratch
        .run("validate plan.toml --json --out out")
        .exits(0)
        .json();
    let [median, p95] = &list(&answer["comparisons"])[..] else {
        panic!("{answer}")
    };
    assert!(median["percentile"] == "p50" && p95["percentile"] == "p95");
    assert!(number(&median["real_ms"]) > 1500.0 && number(&median["simulated_ms"]) > 1500.0);
    let costs = &scratch.json("out/simulated/1/result.json")["simulation"]["costs_ns"];
    assert!(
        ["sign_frame", "dial", "make_packet", "mix_packet"]
            .iter()
            .all(|cost| number(&costs[cost]) > 1000.0),
        "{costs}"
    );
    scratch
        .run("bench --costs plan.toml")
        .exits(2)
        .says("give --costs another file");
}
