//! Every setting is a flag, an axis, a field of the library and of a result, a line of a comparison and a
//! column of the CSV. An audit takes it, or says why not.

use clap::Parser;
use panini_dashboards::{compare, table};
use panini_results::{
    AuditSpec, Run, Spec, Stored,
    spec::{SETTINGS, Scope, Setting},
};

use super::Command;
use crate::{audit::Rules, settings::Plan};

/// For each setting, a value that is not its default.
fn sample(setting: &Setting) -> &'static str {
    match setting.name {
        _ if setting.value_name.is_empty() => "on",
        "receivers" | "size" | "actual" | "rounds" | "copies" | "seed" | "warmup"
        | "dedicated-mixers" => "3",
        "timeout" => "12345ms",
        "runtime" => "process",
        "image" | "nym-node" => "/it's a name",
        "channel" => "shuffle",
        "network" => "paper",
        "gateway" => "FdCGfvdVzix3CKH8buBtCwq1XB9Bz4UjxCkSTcQrn8Ey",
        "mix-delay" | "rtt" => "12.345ms",
        "cover" => "on",
        "mixers" => "65",
        "fault" => "loss=5%,kill-mix",
        "bandwidth" => "1.234567Mbit",
        "rate" | "user-rate" => "0.25",
        "retries" | "users" | "shared-cores" => "30",
        "protocol" => "unicast",
        "sites" => "four-continents",
        "hold" => "12.345ms",
        "corrupt-mixes" => "20%",
        "costs" => concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/costs-1.toml"),
        new => panic!("give the setting {new} a sample"),
    }
}

/// What else must be set for it to have an effect.
fn context(setting: &Setting) -> Vec<(&'static str, &'static str)> {
    match setting.scope {
        Scope::Shuffle => vec![("channel", "shuffle")],
        Scope::Simulated | Scope::SimulatedNym => vec![("runtime", "simulated")],
        Scope::ExistingNetwork => vec![("network", "http://127.0.0.1:1")],
        _ => Vec::new(),
    }
}

fn changed(mut spec: Spec, setting: &Setting) -> Spec {
    context(setting)
        .iter()
        .for_each(|(name, value)| spec.set(name, value).unwrap());
    spec.set(setting.name, sample(setting)).unwrap();
    assert!(
        setting.is_set(&spec) && setting.text(&spec) == sample(setting),
        "{}",
        setting.name
    );
    spec
}

fn stored_run(spec: Spec) -> Run {
    let Ok(Stored::Run(mut run)) =
        Stored::from_json(include_str!("../../tests/fixtures/result-1.json"))
    else {
        panic!("the fixture is a run");
    };
    run.spec = spec;
    *run
}

#[test]
fn every_setting_is_a_flag_of_run_and_of_sweep() {
    for setting in SETTINGS {
        let spec = changed(Spec::default(), setting);
        let words = |command: &[&str]| {
            Vec::from_iter(
                command
                    .iter()
                    .map(|word| word.to_string())
                    .chain(setting.arguments(&spec)),
            )
        };
        let Command::Run(flags) = Command::parse_from(words(&["orchestrator", "run"])) else {
            panic!("it is the command run");
        };
        assert_eq!(setting.text(&flags.spec.spec().unwrap()), sample(setting));
        assert!(
            Command::try_parse_from(words(&["orchestrator", "sweep", "paper"])).is_ok(),
            "{}",
            setting.name
        );
        assert!(
            Command::try_parse_from(words(&["orchestrator", "audit"])).is_ok(),
            "{}",
            setting.name
        );
    }
}

#[cfg(feature = "nym")]
#[test]
fn every_setting_is_an_axis_of_a_plan_or_is_refused_with_a_reason() {
    let file = tempfile::NamedTempFile::new().unwrap();
    for setting in SETTINGS {
        let values = [setting.text(&Spec::default()), sample(setting).into()];
        std::fs::write(
            &file,
            format!("{} = {values:?}", setting.name.replace('-', "_")),
        )
        .unwrap();
        match Plan::load(file.path(), &context(setting)) {
            Ok(plan) => assert_eq!(
                Vec::from_iter(plan.cells.iter().map(|cell| setting.text(cell))),
                values
            ),
            Err(error) => {
                let (error, is_of_nodes) = (
                    error.to_string(),
                    matches!(setting.name, "runtime" | "image" | "nym-node"),
                );
                assert!(is_of_nodes && error.contains("`orchestrator "), "{error}");
            }
        }
    }
}

#[test]
fn every_setting_is_stored_compared_and_exported() {
    for setting in SETTINGS {
        let (plain, run) = (
            stored_run(Spec::default()),
            stored_run(changed(Spec::default(), setting)),
        );
        let json = serde_json::to_value(&run).unwrap();
        assert!(
            json["config"].get(setting.field).is_some(),
            "{}",
            setting.field
        );
        assert_eq!(
            Stored::from_json(&json.to_string()).unwrap(),
            Stored::Run(run.clone().into())
        );

        let pair = compare::runs(&[("a".into(), &plain), ("b".into(), &run)]).remove(0);
        let mut differences = pair
            .comparison
            .differing_settings
            .iter()
            .chain(&pair.differing_sampling);
        assert!(
            differences
                .any(|it| it.setting == setting.label && it.candidate == setting.words(&run.spec)),
            "{}",
            setting.name
        );

        let column = if setting.name == "fault" {
            "run_faults"
        } else {
            setting.field
        };
        let cell = |run: &Run| {
            let mut csv = Vec::new();
            table::write_rounds([run], &mut csv).unwrap();
            let mut reader = csv::Reader::from_reader(&csv[..]);
            let place = reader
                .headers()
                .unwrap()
                .iter()
                .position(|name| name == column)
                .unwrap();
            reader.records().next().unwrap().unwrap()[place].to_owned()
        };
        assert_ne!(cell(&plain), cell(&run), "{column}");
    }
}

#[cfg(feature = "nym")]
#[tokio::test]
async fn every_setting_is_audited_or_is_refused_with_a_reason() {
    let mut refused = Vec::new();
    for setting in SETTINGS {
        let mut audit = AuditSpec::default();
        audit.spec.size = 1024;
        audit.spec = changed(audit.spec, setting);
        match Rules::of(&audit).await {
            Ok(rules) => assert_eq!(setting.text(&rules.runs[0]), sample(setting)),
            Err(error) => refused.push((setting.name, error.setting().unwrap())),
        }
    }
    // The sample is no nym-node, and gateways are chosen only on a network that exists.
    let by_themselves = [
        "actual",
        "nym-node",
        "prepared",
        "rate",
        "warmup",
        "fresh-clients",
        "retries",
        "protocol",
        "trace",
    ];
    let mut expected = Vec::from_iter(
        by_themselves
            .map(|name| (name, name))
            .into_iter()
            .chain([("gateway", "network"), ("tls-only", "network")]),
    );
    refused.sort_unstable();
    expected.sort_unstable();
    assert_eq!(refused, expected);
}
