//! How an audit was set up, as its result records it.

use panini_results::{
    AuditSpec,
    spec::{Channel, Runtime, SETTINGS, Setting},
};

use super::rules::Rules;
use crate::{engine::Experiment, settings::RunSettings, shell_word};

/// Its settings, with all decided that was left to the testbed.
pub(super) fn spec(rules: &Rules, runs: &[RunSettings], experiment: &Experiment) -> AuditSpec {
    let mut stored = rules.spec.clone();
    let spec = &mut stored.spec;
    let run = runs
        .iter()
        .find(|run| run.channel == Channel::Nym)
        .unwrap_or(&runs[0])
        .stored();
    (spec.channel, spec.network, spec.cover, spec.nym_node) =
        (run.channel, run.network, run.cover, run.nym_node);
    (spec.faults, spec.runtime, spec.seed) = (run.faults, run.runtime, Some(experiment.seed));
    spec.costs = run.costs;
    if rules.panini.is_some() {
        spec.runtime = Runtime::Other("panini".into());
    }
    stored
}

/// The command that repeats it.
pub(super) fn command(stored: &AuditSpec) -> String {
    let (spec, has_nodes) = (&stored.spec, stored.panini.is_none());
    let is_given = |setting: &&Setting| match setting.name {
        "actual" | "channel" => false,
        "runtime" => has_nodes,
        "network" | "cover" => spec.channel == Channel::Nym,
        "copies" => setting.is_set(spec),
        _ => setting.is_basic() || setting.is_set(spec),
    };
    let mut words: Vec<String> = SETTINGS
        .iter()
        .filter(is_given)
        .flat_map(|setting| setting.arguments(spec))
        .collect();
    let list = |items: &mut dyn Iterator<Item = String>| Some(Vec::from_iter(items).join(","));
    let own = [
        (
            "--channel",
            list(&mut stored.channels.iter().map(Channel::to_string)).filter(|_| has_nodes),
        ),
        ("--adversary", list(&mut stored.adversaries.iter().cloned())),
        (
            "--corrupt",
            stored.corrupt.map(|corrupt| corrupt.to_string()),
        ),
        (
            "--delays",
            list(&mut stored.delays_ms.iter().map(|ms| format!("{ms}ms"))),
        ),
        (
            "--observer",
            stored
                .observer
                .filter(|_| has_nodes)
                .map(|observer| observer.name().into()),
        ),
        ("--plant", stored.plant.clone()),
        ("--panini", stored.panini.clone()),
    ];
    words.extend(
        own.into_iter()
            .filter_map(|(flag, value)| Some([flag.into(), value?]))
            .flatten(),
    );
    words
        .iter()
        .fold("orchestrator audit".into(), |command, word| {
            format!("{command} {}", shell_word(word))
        })
}
