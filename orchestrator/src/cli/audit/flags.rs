//! The flags of `audit`, and the rules that follow from them.

use std::{path::PathBuf, time::Duration};

use clap::Args;
use panini_protocol::limits::{MAX_MESSAGE, MAX_SHUFFLE_RECEIVERS};

use crate::{
    audit::{Channel, Name, Plant, Rules},
    cli::flags::ExperimentFlags,
    cli::flags::{RuntimeFlags, ShuffleFlags},
    settings::{Network, ShuffleSettings, check_shuffle, values},
};

const MAX_TRIALS: usize = 100_000;
const MAX_DELAYS: usize = 32;
const MAX_FILE: usize = 256 << 20;
/// The games that need no corrupt party, which `panini` has no way to be.
const FROM_OUTSIDE: [Name; 2] = [Name::Reaction, Name::Fairness];
/// The longest first, so that a short audit has the best chance.
const DELAYS_MS: [u64; 5] = [160, 80, 40, 20, 10];
const SEED_HELP: &str =
    "Drives the adversaries and the network's model, never keys or the draw [default: random]";

#[derive(Args)]
#[command(allow_negative_numbers = true)]
#[command(mut_arg("seed", |seed| seed.help(SEED_HELP)))]
pub struct Flags {
    /// The anonymous channel; several are audited in turn [default: nym, or shuffle where other flags
    /// are about that]
    #[arg(
        long = "channel",
        value_name = "CHANNEL",
        value_enum,
        ignore_case = true,
        value_delimiter = ','
    )]
    channels: Vec<Channel>,
    /// Play only these games [default: all, but not presence, and the cheating senders only with --open-group]
    #[arg(
        long = "adversary",
        value_name = "NAME",
        value_enum,
        ignore_case = true,
        value_delimiter = ','
    )]
    adversaries: Vec<Name>,
    /// Possible receivers, 2 to 64
    #[arg(long, value_name = "L", default_value = "8", value_parser = |text: &str| values::count(text, 2..=MAX_SHUFFLE_RECEIVERS))]
    receivers: usize,
    /// Corrupt receivers in the confidentiality game [default: 2, or 1 of 2 receivers]
    #[arg(long, value_name = "K", value_parser = |text: &str| values::count(text, 0..=MAX_SHUFFLE_RECEIVERS - 1))]
    corrupt: Option<usize>,
    /// Trials in each game, up to 100,000
    #[arg(long, value_name = "R", default_value = "100", value_parser = |text: &str| values::count(text, 1..=MAX_TRIALS))]
    rounds: usize,
    /// The delays between one receiver and the next, tried in turn [default: those of 160ms, 80ms,
    /// 40ms, 20ms and 10ms that fit into half of T]
    #[arg(long, value_name = "D", value_delimiter = ',', value_parser = values::timeout)]
    delays: Vec<Duration>,
    /// The size of the reaction game's large messages, up to 16 MiB, or 256 MiB with --panini
    /// [default: 4MiB, or 1KiB with --simulated]
    #[arg(long, value_name = "BYTES", value_parser = |text: &str| values::size(text, 1..=MAX_FILE))]
    size: Option<usize>,
    #[command(flatten)]
    shuffle: ShuffleFlags,
    /// Start no nodes: play the real state machines and cryptography on simulated links and time
    #[arg(long, conflicts_with_all = ["panini", "runtime", "image", "network", "copies"])]
    simulated: bool,
    /// The sender keeps its links open between rounds
    #[arg(long, conflicts_with_all = ["panini", "simulated"])]
    keep_links: bool,
    /// Play the reaction and fairness games against this `panini` program, over the shuffle
    #[arg(long, value_name = "PATH", conflicts_with_all = ["channels", "plant", "runtime", "image", "open_group", "mixers", "plain_shuffle"])]
    panini: Option<PathBuf>,
    /// The protocol's timeout T
    #[arg(long, value_name = "T", default_value = "10s", value_parser = values::timeout)]
    timeout: Duration,
    /// The private network under the nym channel: local, paper or a TOML profile
    #[arg(long, default_value = "local", value_parser = Network::parse)]
    network: Network,
    /// How many times each key is sent over Nym, up to 8
    #[arg(long, value_name = "C", default_value = "1", value_parser = values::copies)]
    copies: usize,
    /// Put this leak in on purpose, to see the audit find it
    #[arg(long, value_name = "LEAK", value_enum, ignore_case = true)]
    plant: Option<Plant>,
    #[command(flatten)]
    pub(super) runtime: RuntimeFlags,
    #[command(flatten)]
    pub(super) experiment: ExperimentFlags,
    /// Print audit.json instead of the table
    #[arg(long)]
    pub(super) json: bool,
}

impl Flags {
    pub(super) fn channels(&self) -> Vec<Channel> {
        let is_about_the_shuffle = self.panini.is_some()
            || self.simulated
            || self.adversaries.contains(&Name::Presence)
            || self.shuffle.settings() != ShuffleSettings::default()
            || self
                .adversaries
                .iter()
                .any(|name| name.is_a_cheating_sender());
        match &self.channels[..] {
            [] if is_about_the_shuffle => vec![Channel::SHUFFLE],
            [] => vec![Channel::NYM],
            chosen => once_each(chosen),
        }
    }

    pub(super) fn rules(&self) -> Result<Rules, String> {
        let (receivers, shuffle, channels) =
            (self.receivers, self.shuffle.settings(), self.channels());
        let size = self
            .size
            .unwrap_or(if self.simulated { 1 << 10 } else { 4 << 20 });
        check_shuffle(shuffle, receivers, channels.contains(&Channel::SHUFFLE))?;
        let corrupt = self.corrupt.unwrap_or(2.min(receivers - 1));
        if corrupt >= receivers {
            return Err(format!(
                "--corrupt {corrupt} leaves none of the {receivers} receivers honest; it must be from 0 to {}",
                receivers - 1
            ));
        }
        if self.network.profile().is_none() {
            return Err("the audit runs only on a network of its own; give --network local, paper or a profile".into());
        }
        let adversaries = match &self.adversaries[..] {
            [] if self.panini.is_some() => FROM_OUTSIDE.into(),
            [] if channels == [Channel::SHUFFLE] => Name::by_default(shuffle),
            [] => Name::by_default(ShuffleSettings::default()),
            chosen => once_each(chosen),
        };
        if channels != [Channel::SHUFFLE]
            && adversaries.iter().any(|name| name.is_a_cheating_sender())
        {
            return Err("collusion, split-view and swap-onions cheat in the shuffle; give --channel shuffle alone".into());
        }
        let has_presence = adversaries.contains(&Name::Presence);
        if has_presence
            && (adversaries.len() > 1
                || channels != [Channel::SHUFFLE]
                || shuffle.is_plain
                || self.keep_links)
        {
            return Err("presence plays rounds that wait, which only the shuffle has; give --adversary presence alone, with no other channel, --plain-shuffle or --keep-links".into());
        }
        if self
            .plant
            .is_some_and(|plant| (plant == Plant::SamePermutation) != has_presence)
        {
            return Err("--plant same-permutation goes with --adversary presence, and each only with the other".into());
        }
        if self.simulated && matches!(self.plant, Some(Plant::Reaction | Plant::FailOnPick)) {
            return Err("that --plant is in a node's sockets or reports, which a simulation lacks; leave --simulated out".into());
        }
        if self.panini.is_some() && !adversaries.iter().all(|name| FROM_OUTSIDE.contains(name)) {
            return Err("`panini` shows its state to nobody, so with --panini, --adversary must be reaction or fairness".into());
        }
        if self.panini.is_none() && size > MAX_MESSAGE {
            return Err("--size is over the limit of 16 MiB for the testbed's nodes; lower it, or use --panini".into());
        }
        if matches!(self.plant, Some(Plant::Reversed | Plant::Rotated))
            && !self.channels().contains(&Channel::SHUFFLE)
        {
            return Err("that --plant is a leak in the shuffle; add --channel shuffle".into());
        }
        // The processes run in a folder of their own, where a relative path would lead nowhere.
        let absolute = |path: &PathBuf| {
            path.canonicalize().map_err(|error| {
                format!(
                    "cannot find {}: {error}; give --panini the path of that program",
                    path.display()
                )
            })
        };
        Ok(Rules {
            receivers,
            corrupt,
            trials: self.rounds,
            size,
            shuffle,
            is_simulated: self.simulated || has_presence,
            keeps_links: self.keep_links,
            panini: self.panini.as_ref().map(absolute).transpose()?,
            timeout: self.timeout,
            delays: self.delays()?,
            network: self.network.clone(),
            copies: self.copies,
            plant: self.plant,
            adversaries,
        })
    }

    /// The last receiver is held longest, and the round needs time of its own after that.
    fn delays(&self) -> Result<Vec<Duration>, String> {
        let longest = self.timeout / 2 / (self.receivers as u32 - 1);
        let mut delays = self.delays.clone();
        if delays.is_empty() {
            delays.extend(DELAYS_MS.map(Duration::from_millis));
            delays.retain(|delay| *delay <= longest);
        }
        if delays.is_empty()
            || delays.len() > MAX_DELAYS
            || delays.iter().any(|delay| *delay > longest)
        {
            return Err(format!(
                "--delays takes 1 to {MAX_DELAYS} delays of up to {} ms, so that {} receivers are staggered within half of --timeout; give shorter ones, or raise --timeout",
                longest.as_millis(),
                self.receivers
            ));
        }
        Ok(delays)
    }
}

fn once_each<T: Copy + PartialEq>(choices: &[T]) -> Vec<T> {
    let firsts = (0..choices.len()).filter(|at| !choices[..*at].contains(&choices[*at]));
    firsts.map(|at| choices[at]).collect()
}
