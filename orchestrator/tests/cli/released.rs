//! This orchestrator beside the released one. `.ci/compat` builds that, and runs these tests.

#[path = "../../../node/tests/panini/released_interface.rs"]
mod interface;

use std::{collections::BTreeSet, path::PathBuf, process::Command};

use serde_json::Value;

use self::interface::{assert_has_fields_of, assert_has_flags_of, released};
use crate::harness::{ORCHESTRATOR, Running, Scratch, Signal, have, http_get, lines_of};

const SMALL: &str = "--runtime process --receivers 2";

fn programs() -> [PathBuf; 2] {
    [released("orchestrator"), ORCHESTRATOR.into()]
}

fn start(scratch: &Scratch, program: &PathBuf, arguments: &str) -> Running {
    scratch.spawn(Command::new(program).args(arguments.split(' ')))
}

/// `new` with only the fields that `old` has.
fn cut_to(old: &Value, new: &Value) -> Value {
    match (old, new) {
        (Value::Object(old), _) => old
            .iter()
            .map(|(name, old)| (name.clone(), cut_to(old, &new[name])))
            .collect(),
        (Value::Array(old), Value::Array(new)) if old.len() == new.len() => old
            .iter()
            .zip(new)
            .map(|(old, new)| cut_to(old, new))
            .collect(),
        _ => new.clone(),
    }
}

#[test]
#[ignore = "needs the released build; run .ci/compat"]
fn every_released_flag_still_exists() {
    assert_has_flags_of(&released("orchestrator"), ORCHESTRATOR.as_ref());
}

#[test]
#[ignore = "needs the released build; run .ci/compat"]
fn each_command_prints_its_released_fields_and_what_it_stored_opens_whole() {
    for (arguments, stored) in [
        (
            format!(
                "run {SMALL} --rounds 7 --cover off --fault tamper@2 --timeout 2s --max-failed 1 --out out"
            ),
            true,
        ),
        (
            "sweep paper --rounds 1 --runtime process --out out".into(),
            true,
        ),
        (
            format!("audit {SMALL} --channel shuffle --rounds 4 --delays 10ms --out out"),
            true,
        ),
        (
            "observe --runtime process --count 8 --interval 50ms --db out".into(),
            true,
        ),
        ("bench --receivers 10 --runs 2".into(), false),
        ("image --save out".into(), false),
    ] {
        let scratches = [Scratch::new(), Scratch::new()];
        let json = |scratch: &Scratch, program: &PathBuf, arguments: &str| {
            start(scratch, program, &format!("{arguments} --json"))
                .end()
                .exits(0)
                .json()
        };
        let [old, new] =
            [0, 1].map(|which| json(&scratches[which], &programs()[which], &arguments));
        assert_has_fields_of(&old, &new);
        if stored {
            let [old, new] = programs().map(|program| json(&scratches[0], &program, "report out"));
            assert_eq!(cut_to(&old, &new), old, "{arguments}");
            scratches[0].run("report out --out page.html").exits(0);
        }
    }
}

#[test]
#[ignore = "needs the released build; run .ci/compat"]
fn a_sweep_that_the_released_build_began_is_resumed() {
    let scratch = Scratch::new();
    scratch.write(
        "plan.toml",
        "rounds = 300\nreceivers = [2, 3]\nchannel = \"shuffle\"",
    );
    let sweep = "sweep plan.toml --runtime process --out out --json";
    let mut first = start(&scratch, &released("orchestrator"), sweep);
    first.wait_for("Round 1/").signal(Signal::INT);
    first.end().exits(130);
    assert_eq!(
        scratch.run(sweep).exits(0).says("Resuming").json()["partial"],
        false
    );
}

#[test]
#[ignore = "needs the released build; run .ci/compat"]
fn every_released_metric_and_route_is_still_served() {
    for (arguments, sign_of_life, routes) in [
        (
            format!("run {SMALL} --rounds 100000 --cover off"),
            "Round 1/",
            &["/metrics"][..],
        ),
        (
            "observe --runtime process --interval 100ms --db o.db".into(),
            "connected",
            &["/metrics", "/"],
        ),
    ] {
        let [old, new] = programs().map(|program| {
            let scratch = Scratch::new();
            let mut running = start(&scratch, &program, &format!("{arguments} --listen 0"));
            let address = running.wait_for(sign_of_life).listening();
            let pages: Vec<String> = routes
                .iter()
                .map(|route| http_get(&address, route).unwrap())
                .collect();
            running.signal(Signal::INT);
            running.end().exits(130);
            // Each line is a name with its labels and a value, or a type.
            let lines = pages[0].lines().filter(|line| !line.starts_with("# HELP"));
            let name = |line: &str| {
                let name = match line.rsplit_once(' ') {
                    Some((name, _)) if !line.starts_with('#') => name,
                    _ => line,
                };
                // A gateway's identity is new in each run.
                String::from_iter(
                    name.split('"')
                        .filter(|part| part.len() < 40 || part.contains('_')),
                )
            };
            BTreeSet::from_iter(lines.map(name))
        });
        assert!(old.len() > 10);
        assert_eq!(Vec::from_iter(old.difference(&new)), [""; 0]);
    }
}

#[test]
#[ignore = "needs the released build; run .ci/compat"]
fn each_build_runs_the_others_image() {
    if !have("docker info") {
        return;
    }
    let [old, new] = programs();
    for (orchestrator, nodes) in [(&old, &new), (&new, &old)] {
        let image = &lines_of(&format!("{} image", nodes.display()))[0];
        let run =
            format!("run --image {image} --receivers 2 --rounds 3 --cover off --fault replay@2");
        start(&Scratch::new(), orchestrator, &run).end().exits(0);
    }
}
