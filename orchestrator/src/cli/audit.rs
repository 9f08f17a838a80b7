//! `audit`: the privacy games.

use std::time::Duration;

use clap::Args;
use panini_protocol::limits::MAX_SHUFFLE_RECEIVERS;
use panini_results::{
    AuditSpec, Spec,
    record::Conclusion,
    spec::{Channel, Observer, Runtime},
};

use super::{
    output_flags::OutputFlags,
    screen,
    spec_flags::{Selection, SpecFlags, choices},
    terminal,
};
use crate::{
    api::Saved,
    audit::{MAX_FILE, Name, PlantedLeak},
    exit::{Outcome, Status},
    interrupt::Interrupt,
    settings::{Checked, name_of, values},
};

/// An audit refuses these with a reason, so its help leaves them out.
const REFUSED: [&str; 10] = [
    "retries",
    "protocol",
    "trace",
    "actual",
    "prepared",
    "rate",
    "warmup",
    "fresh-clients",
    "gateway",
    "tls-only",
];

const HELP: [(&str, &str); 5] = [
    ("receivers", "Possible receivers, 2 to 64 [default: 8]"),
    (
        "rounds",
        "Trials in each game, up to 100,000 [default: 100]",
    ),
    (
        "network",
        "The private network under the nym channel: local, nym, paper or a TOML profile [default: local]",
    ),
    (
        "fault",
        "Break the network in every round: loss=5% or kill-mix. May repeat",
    ),
    (
        "seed",
        "Drives the adversaries and the network's model, and keys and the draw only in a simulation [default: random]",
    ),
];

struct Audited;

impl Selection for Audited {
    fn has(setting: &str) -> bool {
        // `Flags` has these two, with wider limits.
        !matches!(setting, "channel" | "size")
    }

    fn defaults() -> Option<Spec> {
        Some(AuditSpec::default().spec)
    }
}

fn for_audit(flag: clap::Arg) -> clap::Arg {
    let name = flag.get_id().to_string();
    match HELP.into_iter().find(|(setting, _)| *setting == name) {
        Some((_, help)) => flag.help(help),
        None if name == "runtime" => flag.value_parser(choices(Runtime::CHOICES, &["compose"])),
        None => flag.hide(REFUSED.contains(&name.as_str())),
    }
}

#[derive(Args)]
#[command(allow_negative_numbers = true, mut_args(for_audit))]
pub struct Flags {
    /// The anonymous channel; several are audited in turn [default: nym, or shuffle where other flags
    /// are about that]
    #[arg(long = "channel", value_name = "CHANNEL", ignore_case = true, value_delimiter = ',', value_parser = choices(Channel::CHOICES, &["custom", "none"]))]
    channels: Vec<String>,
    /// Play only these games [default: all, but not presence, nor those that the settings are not meant to withstand]
    #[arg(
        long = "adversary",
        value_name = "NAME",
        value_enum,
        ignore_case = true,
        value_delimiter = ','
    )]
    adversaries: Vec<Name>,
    /// Corrupt receivers in the confidentiality game [default: 2, or 1 of 2 receivers]
    #[arg(long, value_name = "K", value_parser = |text: &str| values::count(text, 0..=MAX_SHUFFLE_RECEIVERS - 1))]
    corrupt: Option<usize>,
    /// The delays between one receiver and the next, tried in turn [default: five that halve, from
    /// three times the network's latency or as much as T allows]
    #[arg(long, value_name = "D", value_delimiter = ',', value_parser = values::timeout)]
    delays: Vec<Duration>,
    /// The size of the reaction game's large messages, up to 16 MiB, or 256 MiB with --panini
    /// [default: 4MiB, or 1KiB with --simulated]
    #[arg(long, value_name = "BYTES", value_parser = |text: &str| values::size(text, 1..=MAX_FILE))]
    size: Option<usize>,
    /// Whose posterior the timing and delay adversaries use [default: global with --users or
    /// --corrupt-mixes, or else links]
    #[arg(long, value_name = "NAME", ignore_case = true, value_parser = Observer::ALL.map(Observer::name))]
    observer: Option<String>,
    /// The same as --runtime simulated
    #[arg(long, conflicts_with_all = ["panini", "runtime"])]
    simulated: bool,
    /// Play the reaction and fairness games against this `panini` program, over the shuffle
    #[arg(long, value_name = "PATH", conflicts_with_all = ["channels", "plant", "runtime"])]
    panini: Option<String>,
    /// Put this leak in on purpose, to see the audit find it
    #[arg(long, value_name = "LEAK", value_enum, ignore_case = true)]
    plant: Option<PlantedLeak>,
    #[command(flatten)]
    spec: SpecFlags<Audited>,
    #[command(flatten)]
    output: OutputFlags,
}

impl Flags {
    fn audit(&self) -> Checked<AuditSpec> {
        let mut audit = AuditSpec::default();
        audit.spec = self.spec.applied_to(audit.spec)?;
        if self.simulated {
            audit.spec.runtime = Runtime::Simulated;
        }
        let usual = if audit.spec.runtime == Runtime::Simulated {
            1 << 10
        } else {
            audit.spec.size
        };
        audit.spec.size = self.size.unwrap_or(usual);
        audit.channels = self
            .channels
            .iter()
            .map(|name| name.to_lowercase().into())
            .collect();
        audit.adversaries = self.adversaries.iter().map(name_of).collect();
        audit.delays_ms = self
            .delays
            .iter()
            .map(|delay| delay.as_micros() as f64 / 1e3)
            .collect();
        (audit.corrupt, audit.plant, audit.panini) = (
            self.corrupt,
            self.plant.as_ref().map(name_of),
            self.panini.clone(),
        );
        audit.observer = Observer::ALL.into_iter().find(|observer| {
            self.observer
                .as_ref()
                .is_some_and(|name| name.eq_ignore_ascii_case(observer.name()))
        });
        Ok(audit)
    }
}

pub async fn execute(flags: Flags) -> Outcome {
    let (interrupt, output) = (Interrupt::listen()?, &flags.output);
    let played = output.testbed(&interrupt).audit(&flags.audit()?).await;
    let Saved {
        result: audit,
        folder,
        finished,
    } = played.map_err(|error| output.salvage(error))?;
    terminal::show(output.json, &audit, screen::audit(&audit))?;
    terminal::announce(&folder, "");
    Ok(match finished {
        true if audit
            .games
            .iter()
            .all(|game| game.conclusion() == Conclusion::NoneFound) =>
        {
            Status::Success
        }
        false if interrupt.happened() => Status::Interrupted,
        _ => Status::Failed,
    })
}
