//! The alerts, the Grafana dashboards and the Compose file that ties them to the observer.

use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::{Value, json};

use crate::tool;

fn project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(path)
}

#[track_caller]
fn output_of(command: &mut Command) -> String {
    let output = command.output().unwrap();
    let [out, errors] =
        [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    assert!(output.status.success(), "{out}{errors}");
    out
}

fn panels() -> Vec<Value> {
    let of = |name| {
        let text = std::fs::read_to_string(project(&format!("dashboards/grafana/{name}.json")));
        let dashboard: Value = serde_json::from_str(&text.unwrap()).unwrap();
        dashboard["panels"].as_array().unwrap().clone()
    };
    [of("observer"), of("run")].concat()
}

#[test]
fn alerts_fire_when_they_should_and_only_then() {
    let Some(promtool) = tool::find(&["promtool"]) else {
        return;
    };
    let tests = project("compose/prometheus/alerts.test.yml");
    let report = output_of(Command::new(promtool).args(["test", "rules"]).arg(tests));
    assert!(report.contains("SUCCESS"));
}

#[test]
fn prometheus_accepts_its_configuration() {
    let Some(promtool) = tool::find(&["promtool"]) else {
        return;
    };
    let config = project("compose/prometheus/prometheus.yml");
    let report = output_of(Command::new(promtool).args(["check", "config"]).arg(config));
    assert!(report.contains("3 rules found"));
}

#[test]
fn every_panel_names_the_provisioned_source_and_a_unit() {
    for panel in panels() {
        assert_eq!(panel["datasource"]["uid"], "prometheus", "{panel}");
        assert!(
            panel["fieldConfig"]["defaults"]["unit"].is_string(),
            "{panel}"
        );
    }
}

#[test]
fn every_panel_query_is_valid_promql() {
    let Some(promtool) = tool::find(&["promtool"]) else {
        return;
    };
    let panels = panels();
    let targets = panels
        .iter()
        .flat_map(|panel| panel["targets"].as_array().unwrap());
    let rule = |(index, target): (usize, &Value)| {
        let query = target["expr"].as_str().unwrap();
        let query = query
            .replace("$__rate_interval", "1m")
            .replace("$__range", "1h");
        json!({"record": format!("panel:query{index}"), "expr": query})
    };
    let rules: Vec<_> = targets.enumerate().map(rule).collect();
    // JSON is YAML too.
    let file = tempfile::NamedTempFile::new().unwrap();
    serde_json::to_writer(
        &file,
        &json!({"groups": [{"name": "panels", "rules": rules}]}),
    )
    .unwrap();
    let report = output_of(
        Command::new(promtool)
            .args(["check", "rules"])
            .arg(file.path()),
    );
    assert!(report.contains(&format!("{} rules found", rules.len())));
}

#[test]
fn compose_accepts_the_stack_and_publishes_on_loopback_only() {
    let Some(compose) = tool::find(&["docker-compose"]) else {
        return;
    };
    let file = project("compose/observer.yml");
    let resolved = output_of(Command::new(compose).arg("-f").arg(file).arg("config"));
    // Compose v1 prints a port on one line, and v2 as a mapping.
    let on_loopback = resolved.matches("127.0.0.1").count();
    assert_eq!((resolved.matches(" ports:").count(), on_loopback), (3, 3));
}
