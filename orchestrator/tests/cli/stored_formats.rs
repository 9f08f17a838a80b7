//! What earlier releases stored still opens whole. The fixtures are never edited.

use std::fs;

use serde_json::Value;

use crate::harness::{Scratch, fixture, list, number};

fn stored(name: &str) -> Value {
    serde_json::from_slice(&fs::read(fixture(name)).unwrap()).unwrap()
}

/// Later releases may add fields.
pub fn assert_kept(old: &Value, new: &Value) {
    match old {
        Value::Object(fields) => fields
            .iter()
            .for_each(|(name, value)| assert_kept(value, &new[name])),
        Value::Array(items) => {
            assert_eq!(items.len(), list(new).len());
            items
                .iter()
                .zip(list(new))
                .for_each(|(old, new)| assert_kept(old, new));
        }
        _ => assert_eq!(old, new),
    }
}

#[test]
fn a_result_and_a_sweep_of_format_1_open() {
    let scratch = Scratch::new();
    for name in ["result-1.json", "result-1-swarm.json", "sweep-1.json"] {
        let read = scratch
            .run(&format!(
                "report {} --json --out page.html",
                fixture(name).display()
            ))
            .exits(0)
            .json();
        assert_kept(&stored(name), &read);
        assert!(scratch.read("page.html").contains("<svg"));
    }
}

fn resume(journal: &str) -> Value {
    let scratch = Scratch::new();
    scratch.write("out/journal.jsonl", fs::read(fixture(journal)).unwrap());
    let command = format!(
        "sweep {} --runtime process --out out --json",
        fixture("plan-1.toml").display()
    );
    scratch
        .run(&command)
        .exits(0)
        .says("where 5 of 15 rounds are done")
        .json()
}

#[test]
fn a_journal_of_format_1_resumes() {
    let sweep = resume("journal-1.jsonl");
    for (old, new) in list(&stored("sweep-1.json")["runs"])
        .iter()
        .zip(list(&sweep["runs"]))
    {
        assert_kept(&old["rounds"][0], &new["rounds"][0]);
        assert_eq!(new["delivered"], 3);
        assert!(new["warnings"].to_string().contains("another build"));
    }
}

/// Its first cell has the placement and the memory of `result-1-swarm.json`.
#[test]
fn a_journal_of_format_1_keeps_where_its_nodes_were_placed() {
    let (old, sweep) = (
        stored("result-1-swarm.json"),
        resume("journal-1-placed.jsonl"),
    );
    let new = &sweep["runs"][0];
    assert_kept(&old["placement"], &new["placement"]);
    let peak = |run: &Value| number(&run["resources"]["max_node_rss_mib"]);
    assert!(peak(new) >= peak(&old));
    assert!(new["warnings"].to_string().contains("The hosts changed"));
}

#[test]
fn a_database_of_schema_1_opens_and_is_continued() {
    let scratch = Scratch::new();
    fs::copy(fixture("observer-1.db"), scratch.path("o.db")).unwrap();
    let old = stored("observer-1.json");
    assert_kept(&old, &scratch.run("report o.db --json").exits(0).json());
    let new = scratch
        .run("observe --db o.db --runtime process --count 1 --json")
        .exits(0)
        .json();
    assert_eq!(
        new["received"].as_u64(),
        old["received"].as_u64().map(|received| received + 1)
    );
    assert_kept(&old["gaps"][0], &new["gaps"][0]);
    let sent: f64 = list(&new["paths"])
        .iter()
        .map(|path| number(&path["sent"]))
        .sum();
    assert_eq!(sent, number(&new["sent"]));
}

#[test]
fn a_database_of_schema_2_opens() {
    let scratch = Scratch::new();
    fs::copy(fixture("observer-2.db"), scratch.path("o.db")).unwrap();
    assert_kept(
        &stored("observer-2.json"),
        &scratch.run("report o.db --json").exits(0).json(),
    );
}

#[test]
fn a_result_keeps_its_gateways() {
    let name = "result-1-gateways.json";
    let read = Scratch::new()
        .run(&format!("report {} --json", fixture(name).display()))
        .exits(0)
        .json();
    assert_kept(&stored(name), &read);
}

#[test]
fn a_series_and_a_sweep_that_began_on_the_former_paper_profile_go_on() {
    let scratch = Scratch::new();
    scratch.write(
        "former.toml",
        "mix_delay = \"50ms\"\n[link]\ndelay = \"2ms\"\njitter = \"48ms\"\nloss = \"0.5%\"",
    );
    let observe = "observe --db o.db --runtime process --cover off --count 1 --json --network";
    scratch.run(&format!("{observe} former.toml")).exits(0);
    assert_eq!(
        scratch
            .run(&format!("{observe} paper"))
            .exits(0)
            .says("earlier release")
            .json()["sent"],
        2
    );

    let sweep = |network: &str| {
        scratch.write("plan.toml", format!("receivers = 1\nrounds = 2\ncover = \"off\"\ntimeout = \"60s\"\nnetwork = \"{network}\""));
        scratch
            .run("sweep plan.toml --runtime process --out out")
            .exits(0)
    };
    sweep("former.toml");
    fs::remove_file(scratch.path("out/sweep.json")).unwrap();
    sweep("paper")
        .says("earlier release")
        .says("2 of 2 rounds are done");
}
