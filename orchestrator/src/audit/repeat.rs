//! How an audit was set up, as its result records it.

use std::time::Duration;

use humantime::format_duration;
use panini_results::record::AuditConfig;

use crate::{
    audit::{Channel, Name, Rules},
    experiment::Experiment,
    settings::{name_of, shuffle_flags},
    shell_word,
};

pub(super) fn config(rules: &Rules, channels: &[Channel], experiment: &Experiment) -> AuditConfig {
    AuditConfig {
        receivers: rules.receivers,
        corrupt: rules.corrupt,
        rounds: rules.trials,
        timeout_ms: rules.timeout.as_millis().try_into().unwrap_or(u64::MAX),
        runtime: match rules.panini {
            Some(_) => "panini".into(),
            None if rules.is_simulated => "simulated".into(),
            None => experiment.platform.name(),
        },
        network: match channels.contains(&Channel::NYM) && !rules.is_simulated {
            true => rules.network.name(),
            false => "none".into(),
        },
        copies: rules.copies,
        seed: experiment.seed,
    }
}

pub(super) fn command(rules: &Rules, channels: &[Channel], experiment: &Experiment) -> String {
    let compact = |time: &Duration| format_duration(*time).to_string().replace(' ', "");
    let join = |words: Vec<String>| words.join(",");
    let mut command = format!(
        "orchestrator audit --receivers {} --rounds {} --size {} --seed {}",
        rules.receivers, rules.trials, rules.size, experiment.seed
    );
    if rules.adversaries != Name::by_default(rules.shuffle) {
        command += &format!(
            " --adversary {}",
            join(rules.adversaries.iter().map(name_of).collect())
        );
    }
    if rules.keeps_links {
        command += " --keep-links";
    }
    if let Some(panini) = &rules.panini {
        return format!(
            "{command} --panini {}",
            shell_word(&panini.to_string_lossy())
        );
    }
    command += &format!(
        " --channel {} --corrupt {} --delays {} --timeout {}",
        join(channels.iter().map(name_of).collect()),
        rules.corrupt,
        join(rules.delays.iter().map(compact).collect()),
        compact(&rules.timeout)
    );
    command += &shuffle_flags(rules.shuffle);
    if channels.contains(&Channel::NYM) && !rules.is_simulated {
        command += &format!(
            " --network {} --copies {}",
            shell_word(&rules.network.name()),
            rules.copies
        );
    }
    command.extend(
        rules
            .plant
            .map(|plant| format!(" --plant {}", name_of(&plant))),
    );
    if rules.is_simulated {
        return command + " --simulated";
    }
    format!("{command} --runtime {}", experiment.platform.name())
}
