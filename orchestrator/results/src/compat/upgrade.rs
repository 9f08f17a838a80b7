//! Earlier releases stored some settings nowhere but in a result's `command`.

use serde::{Deserialize, de::IgnoredAny};

use crate::{
    Audit, Run, Spec, Sweep,
    spec::{Channel, Setting, values},
};

/// Each flag of a command, with its value. A switch has the value `on`.
fn flags(command: &str) -> Vec<(String, String)> {
    let (mut words, mut flags) = (shlex::Shlex::new(command).peekable(), Vec::new());
    while let Some(word) = words.next() {
        let Some(name) = word.strip_prefix("--") else {
            continue;
        };
        let takes_value =
            Setting::named(name).is_some_and(|setting| !setting.value_name.is_empty());
        let value = words.next_if(|next| takes_value || !next.starts_with("--"));
        flags.push((name.into(), value.unwrap_or("on".into())));
    }
    flags
}

/// Sets what `spec` leaves unset, and `command` gives.
pub(super) fn complete(spec: &mut Spec, command: &str) {
    for (name, value) in flags(command) {
        let is_missing =
            |setting: &&Setting| !setting.is_basic() && !setting.repeats && !setting.is_set(spec);
        if let Some(setting) = Setting::named(&name).filter(is_missing) {
            setting.set(spec, &value).ok();
        }
    }
}

/// The fields of a stored run that tell which release wrote it.
#[derive(Deserialize)]
pub(crate) struct Marks {
    streamed: Option<IgnoredAny>,
    shuffle: Option<IgnoredAny>,
    signed_ahead: Option<IgnoredAny>,
    #[serde(default)]
    runs: Vec<Marks>,
}

pub(crate) fn run(run: &mut Run, marks: &Marks) {
    if marks.streamed.is_none() {
        complete(&mut run.spec, &run.command);
        // The first release knew no other shuffle, and did not say so.
        run.spec.plain_shuffle |= run.spec.channel == Channel::Shuffle && marks.shuffle.is_none();
    }
    run.spec.sign_in_round |= run.spec.signs_ahead() && marks.signed_ahead.is_none();
}

pub(crate) fn sweep(sweep: &mut Sweep, marks: &Marks) {
    sweep
        .runs
        .iter_mut()
        .zip(&marks.runs)
        .for_each(|(cell, marks)| run(cell, marks));
    sweep.separate |= flags(&sweep.command)
        .iter()
        .any(|(name, _)| name == "separate");
}

pub(crate) fn audit(audit: &mut Audit) {
    let settings = &mut audit.spec;
    if !settings.channels.is_empty() {
        return;
    }
    complete(&mut settings.spec, &audit.command);
    for (name, value) in flags(&audit.command) {
        let items = || value.split(',').map(String::from);
        match name.as_str() {
            "size" => settings.spec.size = value.parse().unwrap_or(settings.spec.size),
            "channel" => settings.channels = items().map(Channel::from).collect(),
            "adversary" => settings.adversaries = items().collect(),
            "delays" => {
                settings.delays_ms = items()
                    .flat_map(|delay| values::delay_ms(&delay, values::MAX_TIMEOUT))
                    .collect();
            }
            "plant" => settings.plant = Some(value),
            "panini" => {
                (settings.panini, settings.channels) = (Some(value), vec![Channel::Shuffle])
            }
            _ => {}
        }
    }
    settings.spec.channel = settings.channels.first().cloned().unwrap_or(Channel::Nym);
    settings.spec.cover = Some(false);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_only_the_command_says_is_read_from_it() {
        let mut spec = Spec::default();
        let command = "orchestrator run --network '--rate 5 x' --open-group --mixers 70 --nym-node '/a b' --seed 7 --rtt 12.345ms --keep-links --warmup nan";
        complete(&mut spec, command);
        let set = Vec::from_iter(
            crate::spec::SETTINGS
                .iter()
                .filter(|setting| setting.is_set(&spec))
                .flat_map(|setting| setting.arguments(&spec)),
        );
        assert_eq!(
            set.join(" "),
            "--nym-node /a b --open-group --mixers 70 --rtt 12.345ms --keep-links"
        );
    }
}
