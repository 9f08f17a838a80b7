//! `rerun`: a stored result holds all that it takes to repeat it.

use std::fs;

use serde_json::{Value, json};

use crate::harness::{Scratch, fixture, list, number};

/// The distance outweighs whatever else the host is doing.
const STEADY: &str =
    "--runtime process --channel shuffle --receivers 2 --rtt 100ms --rate 10 --rounds 20";

fn with_latencies_times(factor: f64, mut run: Value) -> String {
    for round in run["rounds"].as_array_mut().unwrap() {
        round["latency_ms"] = json!(number(&round["latency_ms"]) * factor);
    }
    run.to_string()
}

#[test]
fn a_run_agrees_with_itself_and_not_with_other_figures() {
    let scratch = Scratch::new();
    let old = scratch
        .run(&format!("run {STEADY} --open-group --out old --json"))
        .exits(0)
        .json();
    assert!(old["streamed"] == true && old["versions"].get("commit").is_some());
    scratch
        .run("rerun old --margin 50% --out new")
        .exits(0)
        .says("The results agree within 50%");
    assert_eq!(scratch.json("new/result.json")["config"], old["config"]);

    scratch.write("slow.json", with_latencies_times(5.0, old));
    let rerun = scratch.run("rerun slow.json --json").exits(1).json();
    assert_eq!(
        (&rerun["agreement"], &rerun["margin"]),
        (&json!("differ"), &json!(0.2))
    );
    assert!(number(&rerun["checks"][0]["change_ci95"][1]) < -0.2);
}

#[test]
fn a_sweep_and_an_audit_are_repeated_without_their_files() {
    let scratch = Scratch::new();
    scratch.write("net.toml", "mix_delay = \"1ms\"\ngateways = 3");
    scratch.write(
        "plan.toml",
        "receivers = [1, 2]\nrounds = 2\nnetwork = \"net.toml\"",
    );
    scratch
        .run("sweep plan.toml --runtime process --cover off --out sweep")
        .exits(0);
    let games = "--adversary fairness --rounds 2 --receivers 2 --channel nym,shuffle --open-group";
    scratch
        .run(&format!(
            "audit --runtime process {games} --network net.toml --out audit"
        ))
        .exits(0);
    ["net.toml", "plan.toml"]
        .iter()
        .for_each(|file| fs::remove_file(scratch.path(file)).unwrap());

    scratch
        .run("rerun sweep --out sweep2")
        .exits(0)
        .says("cell 2 (2 receivers), too few rounds")
        .says("too few rounds to tell");
    let [old, new] =
        ["sweep", "sweep2"].map(|folder| scratch.json(&format!("{folder}/sweep.json")));
    assert_eq!(list(&new["runs"]).len(), 2);
    assert_eq!(old["runs"][1]["config"], new["runs"][1]["config"]);
    let mut unfinished = old;
    unfinished["partial"] = json!(true);
    scratch.write("cut/sweep.json", unfinished.to_string());
    scratch
        .run("rerun cut")
        .exits(0)
        .says("the stored sweep is unfinished");
    scratch
        .run("rerun cut --panini panini")
        .exits(2)
        .says("--panini is for");

    scratch
        .run("rerun audit --out audit2")
        .exits(0)
        .says("fairness on shuffle, too few rounds");
    let [old, new] = ["audit", "audit2"]
        .map(|folder| scratch.json(&format!("{folder}/audit.json"))["config"].clone());
    assert!(old["open_group"] == true && old["profile"].as_str().unwrap().contains("gateways = 3"));
    assert_eq!(old, new);
}

#[test]
fn a_result_of_the_first_release_is_repeated() {
    let rerun = format!(
        "rerun {} --runtime process",
        fixture("result-1.json").display()
    );
    let ended = Scratch::new()
        .run(&rerun)
        .says("The delivery is now streamed, and was in one frame");
    assert!(matches!(ended.status, Some(0 | 1)), "{ended:?}");
}

#[test]
fn no_program_that_a_result_names_is_run() {
    let scratch = Scratch::new();
    let mut run: Value =
        serde_json::from_slice(&fs::read(fixture("result-1.json")).unwrap()).unwrap();
    run["config"]["nym_node"] = json!("/bin/true");
    scratch.write("result.json", run.to_string());
    scratch
        .run("rerun result.json")
        .exits(2)
        .says("give --nym-node yourself");
}
