//! The command that repeats a cell.

use std::time::Duration;

use panini_results::record::Config;

use crate::{
    settings::{Cell, shuffle_flags},
    shell_word,
};

pub(super) fn command(config: &Config, cell: &Cell) -> String {
    let Config {
        receivers,
        size,
        actual,
        rounds,
        channel,
        copies,
        seed,
        ..
    } = config;
    let timeout = humantime::format_duration(Duration::from_millis(config.timeout_ms)).to_string();
    let runtime = match config.runtime.as_str() {
        "compose" => "docker",
        other => other,
    };
    let mut command = format!(
        "orchestrator run --receivers {receivers} --size {size} --actual {actual} --rounds {rounds} --timeout {} --runtime {runtime} --channel {channel}",
        shell_word(&timeout)
    );
    if let Some(network) = cell.nym() {
        let network = format!(
            "{}{}",
            shell_word(&network.source()),
            network.further_flags()
        );
        command += &format!(
            " --network {network} --cover {} --copies {copies}",
            if config.cover { "on" } else { "off" }
        );
    }
    command += &shuffle_flags(cell.shuffle);
    if config.prepared {
        command += " --prepared";
    }
    for fault in &config.faults {
        command += &format!(" --fault {}", shell_word(fault));
    }
    command + &format!(" --seed {seed}{}", cell.scenario.flags())
}
