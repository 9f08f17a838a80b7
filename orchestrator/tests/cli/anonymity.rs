//! Anonymity beside latency: the observers, the defences, the threshold, the sweep and the tuner.

use serde_json::Value;

use crate::harness::{Scratch, list, median, number, simulate};

fn figure(result: &Value, observer: &str, field: &str) -> f64 {
    assert_eq!(
        result["anonymity"][observer]["is_calibrated"], true,
        "{observer}: {:#}",
        result["anonymity"]
    );
    number(&result["anonymity"][observer][field])
}

#[test]
fn distance_alone_gives_the_sender_its_known_best_guess() {
    let scratch = Scratch::new();
    let group = |ms: u32| format!("[[receivers]]\ncount = 2\nrtt = '{ms}ms'\n");
    scratch.write("sites.toml", [10, 90, 180, 280].map(group).concat());
    for (delay, best_guess, bits) in [(15, 0.402, 1.61), (50, 0.225, 2.63)] {
        let run = format!(
            "run --runtime simulated --seed 1 --sites sites.toml --cover off --mix-delay {delay}ms --rounds 1500 --json"
        );
        let result = scratch.run(&run).exits(0).json();
        assert!(
            (figure(&result, "sender", "best_guess") - best_guess).abs() < 0.02,
            "{:#}",
            result["anonymity"]
        );
        assert!((figure(&result, "sender", "entropy_bits") - bits).abs() < 0.1);
    }
}

#[test]
fn packet_entropy_is_that_of_the_published_simulators() {
    let scratch = Scratch::new();
    scratch.write("three.toml", "mixes = [3, 3, 3]\nmix_delay = '100ms'");
    let run = "run --runtime simulated --seed 1 --network three.toml --cover off --receivers 1 --users 100 --user-rate 10 --rounds 1500 --json";
    let bits = number(&scratch.run(run).exits(0).json()["anonymity"]["packet_entropy_bits"]);
    assert!((bits - 9.302).abs() < 0.05, "{bits}");
}

#[test]
fn other_users_hide_keys_from_the_global_observer_alone_and_corrupt_mixes_undo_that() {
    let [alone, crowded, corrupt, worst] = [
        "0",
        "100",
        "100 --corrupt-mixes 50%",
        "0 --corrupt-mixes 50%",
    ]
    .map(|users| {
        simulate(&format!(
            "--network nym --cover off --rounds 400 --users {users}"
        ))
    });
    let bits = |result, observer| figure(result, observer, "entropy_bits");
    assert!(bits(&alone, "global") < 1.0 && bits(&alone, "sender") > 2.8);
    assert!((bits(&alone, "sender") - bits(&crowded, "sender")).abs() < 0.01);
    assert!(
        bits(&crowded, "global") > bits(&corrupt, "global") + 0.2
            && bits(&corrupt, "global") > bits(&worst, "global")
    );
    assert!(figure(&alone, "global", "delta") > 0.5 && figure(&alone, "sender", "delta") < 0.05);
    let paths = &corrupt["anonymity"]["corrupt_paths"];
    assert!(
        (number(&paths["share"]) - 0.125).abs() < 0.04
            && number(&paths["first_after_seconds"]) < 10.0,
        "{paths}"
    );
}

#[test]
fn aligning_hides_distance_from_the_links_and_a_hold_hides_it_from_the_sender() {
    let [plain, aligned, held] = ["", " --align", " --hold 2s"]
        .map(|flags| simulate(&format!("--sites four-continents --rounds 600{flags}")));
    assert!(figure(&plain, "links", "best_guess") > 0.3);
    assert!(
        figure(&aligned, "sender", "best_guess") < 0.145 && median(&aligned) < 1.5 * median(&plain)
    );
    assert!(figure(&aligned, "links", "best_guess") < 0.75 * figure(&plain, "links", "best_guess"));
    assert!(figure(&held, "sender", "best_guess") < 0.17);
}

/// Each observer's model is called wrong by chance once in a thousand runs at most.
#[test]
fn real_nodes_have_all_three_observers_and_follow_the_defences() {
    let scratch = Scratch::new();
    scratch.write(
        "sites.toml",
        "[[receivers]]\nrtt = '1ms'\n[[receivers]]\nrtt = '160ms'",
    );
    let run = |flags: &str| {
        let command = format!(
            "run --runtime process --sites sites.toml --keep-links --mix-delay 5ms --rounds 24 --json {flags}"
        );
        scratch.run(&command).exits(0).json()
    };
    let plain = run("--cover on --corrupt-mixes 100% --out plain");
    assert!(
        ["sender", "links", "global"]
            .iter()
            .all(|observer| number(&plain["anonymity"][observer]["win_rate"]) > 0.7),
        "{:#}",
        plain["anonymity"]
    );
    assert_eq!(plain["anonymity"]["corrupt_paths"]["share"], 1.0);
    assert!(scratch.read("plain/report.html").contains("Calibration"));

    run("--cover off --align --hold 10ms --out aligned");
    let waits = |key: &std::collections::HashMap<String, String>| {
        key["sent_ms"].parse::<f64>().unwrap() - key["ring_ms"].parse::<f64>().unwrap()
    };
    let near = Vec::from_iter(scratch.csv("aligned/keys.csv").iter().step_by(2).map(waits));
    assert!(
        near.iter().filter(|ms| **ms > 80.0).count() >= 20,
        "{near:?}"
    );
}

#[test]
fn every_planted_leak_of_order_or_timing_lowers_the_entropy() {
    let bits = |flags: &str| {
        let command =
            format!("audit --simulated --seed 1 --receivers 4 --rounds 200 --json {flags}");
        number(&Scratch::new().run(&command).json()["games"][0]["entropy_bits"])
    };
    assert!(bits("--adversary timing") > 1.95 && bits("--adversary delay-uplink") > 1.95);
    for plant in ["unshuffled", "reversed", "rotated"] {
        assert!(
            bits(&format!("--adversary timing --plant {plant}")) < 0.5,
            "{plant}"
        );
    }
    let passive = bits("--channel nym --adversary timing");
    for adversary in [
        "delay-ring --align",
        "delay-uplink --cover on",
        "timing --sites four-continents --receivers 8 --corrupt-mixes 100%",
    ] {
        let flags = format!(
            "audit --simulated --seed 1 --rounds 200 --json --channel nym --adversary {adversary}"
        );
        let game = &Scratch::new().run(&flags).exits(1).json()["games"][0];
        assert!(
            number(&game["entropy_bits"]) < passive - 0.3,
            "{adversary}: {game}"
        );
    }
}

#[test]
fn among_cover_traffic_no_tactic_sees_a_secret_hold() {
    let audit = "audit --simulated --seed 1 --cover on --align --hold 300ms --mix-delay 100ms --adversary timing --rounds 500";
    Scratch::new().run(audit).exits(0).says("none found");
}

#[test]
fn trials_keep_the_truth_under_a_key_of_its_own() {
    let scratch = Scratch::new();
    for out in ["a", "b"] {
        scratch.run(&format!("audit --simulated --seed 1 --channel direct --adversary delay-uplink --rounds 30 --out {out}")).exits(1);
    }
    assert_eq!(
        scratch.read("a/trials.jsonl"),
        scratch.read("b/trials.jsonl")
    );
    let fields = |value: &Value| Vec::from_iter(value.as_object().unwrap().keys().cloned());
    let stored: Value = serde_json::from_str(
        include_str!("../fixtures/trials-1.jsonl")
            .lines()
            .next()
            .unwrap(),
    )
    .unwrap();
    for line in scratch.read("a/trials.jsonl").lines() {
        let trial: Value = serde_json::from_str(line).unwrap();
        for part in [
            "",
            "/seen",
            "/seen/sender",
            "/seen/links",
            "/seen/tcp/0",
            "/truth",
        ] {
            let [old, new] = [&stored, &trial].map(|line| fields(line.pointer(part).unwrap()));
            assert!(old.iter().all(|field| new.contains(field)), "{part}");
        }
        let (seen, truth) = (&trial["seen"], &trial["truth"]);
        assert_eq!(
            truth["authors"][seen["drawn"].as_u64().unwrap() as usize],
            truth["picked"]
        );
        assert!(
            fields(truth)
                .iter()
                .all(|field| !seen.to_string().contains(field))
        );
    }
}

#[test]
fn min_entropy_gates_a_run_and_too_few_rounds_never_pass() {
    let run = |flags: &str| {
        Scratch::new().run(&format!(
            "run --runtime simulated --seed 1 --sites four-continents --min-entropy 2.9 {flags}"
        ))
    };
    run("--rounds 100 --channel shuffle")
        .exits(0)
        .says("names the picked receiver");
    run("--rounds 100")
        .exits(1)
        .says("--min-entropy is 2.90 bits");
    run("--rounds 3 --channel shuffle")
        .exits(1)
        .says("too few rounds to tell")
        .says("could not be computed");
}

#[test]
fn the_shipped_sweep_marks_its_frontier() {
    let scratch = Scratch::new();
    scratch
        .run("sweep anonymity --rounds 20 --seed 1 --out out")
        .exits(0)
        .says("< marks the frontier");
    assert!(scratch.read("out/report.html").contains("frontier"));
    assert!(
        scratch
            .csv("out/rounds.csv")
            .iter()
            .all(|row| !row["global_entropy_bits"].is_empty())
    );
}

#[test]
fn tuned_settings_reach_their_target_on_another_seed_and_an_impossible_one_is_named() {
    let scratch = Scratch::new();
    let tune = "tune --sites four-continents --cover off --rounds 150 --seed 1";
    let answer = scratch
        .run(&format!("{tune} --min-entropy 2.8 --json"))
        .exits(0)
        .json();
    let command = Vec::from_iter(
        list(&answer["command"])
            .iter()
            .map(|word| word.as_str().unwrap()),
    )
    .join(" ");
    assert!(
        command.contains("--align") && list(&answer["confirmations"]).len() == 2,
        "{command}"
    );
    scratch
        .run(&format!("run {command} --seed 99 --min-entropy 2.75"))
        .exits(0);
    scratch
        .run(&format!("{tune} --min-entropy 3.1"))
        .exits(1)
        .says("8 receivers give 3.00 bits at most");
    scratch
        .run("tune --min-entropy 2.99 --mix-delay 1ms --rounds 60 --seed 1")
        .exits(1)
        .says("No settings can reach");
}
