//! What an audit plays, and against what: its settings, checked.

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use clap::ValueEnum;
use panini_protocol::limits::{MAX_MESSAGE, MAX_SHUFFLE_RECEIVERS};
use panini_results::{
    AuditSpec, Spec,
    spec::{Channel, Observer, Runtime, SETTINGS, Scope, Setting},
};

use super::names::{Name, PlantedLeak};
use crate::settings::{
    self, Checked, Checker, FaultKind, Network, NetworkProfile, RunSettings, SettingsError,
    name_of, values,
};

const MAX_TRIALS: usize = 100_000;
const MAX_DELAYS: usize = 32;

/// The size of every message but the large ones of `reaction`.
pub(super) const SMALL_MESSAGE: usize = 256;

/// Of a message that `panini` is to send.
pub const MAX_FILE: usize = 256 << 20;

/// The games that need no corrupt party, which `panini` has no way to be.
const FROM_OUTSIDE: [Name; 2] = [Name::Reaction, Name::Fairness];

/// The longest of the default delays is at least this, and at least so many times what a key takes to
/// cross the network. Keys then seldom overtake each other.
const LEAST_LONGEST_DELAY: Duration = Duration::from_millis(160);
const CROSSINGS: u32 = 3;

/// The settings that no audit takes, and why.
const REFUSED: [(&str, &str); 8] = [
    (
        "actual",
        "each game is about the one receiver who was picked",
    ),
    (
        "prepared",
        "an adversary watches a round from its first frame to its last, on one link",
    ),
    (
        "rate",
        "an adversary makes each move after it has seen the round before",
    ),
    ("warmup", "no round is timed, and each is a trial"),
    (
        "fresh-clients",
        "an adversary learns each receiver's marks from its earlier rounds",
    ),
    (
        "retries",
        "a round that fails is counted, and may itself be a leak",
    ),
    ("protocol", "a baseline hides nothing"),
    ("trace", "trials.jsonl has what happened in each trial"),
];

/// What all games of an audit share.
pub struct Rules {
    /// As it was asked for, with the games, the channels and the delays decided.
    pub spec: AuditSpec,
    /// The settings of the rounds on each channel.
    pub runs: Vec<RunSettings>,
    pub receivers: usize,
    pub corrupt: usize,
    /// The program to play against, instead of the testbed's nodes.
    pub panini: Option<PathBuf>,
    /// The steps by which the delaying adversaries stagger the receivers, one for each trial in turn.
    pub delays: Vec<Duration>,
    pub plant: Option<PlantedLeak>,
    pub adversaries: Vec<Name>,
    pub observer: Observer,
}

fn refused<T>(setting: &'static str, reason: impl ToString) -> Checked<T> {
    Err(SettingsError::Refused(setting, reason.to_string()))
}

fn variant<T: ValueEnum>(setting: &'static str, text: &str) -> Checked<T> {
    values::variant(text).map_err(|reason| SettingsError::unusable(setting, text, reason))
}

impl Rules {
    /// For a program's own adversary, which plays the game of `timing`.
    pub async fn for_guest(asked: &AuditSpec) -> Checked<Self> {
        if !asked.adversaries.is_empty() || asked.panini.is_some() {
            return refused(
                "adversary",
                "is your own here, and plays alone against the testbed's nodes; leave `adversaries` and `panini` empty",
            );
        }
        let mut spec = asked.clone();
        spec.adversaries = vec![name_of(&Name::Timing)];
        Self::of(&spec).await
    }

    pub async fn of(asked: &AuditSpec) -> Checked<Self> {
        let mut spec = asked.clone();
        if let Some(sites) = Checker::default().place(&mut spec.spec)? {
            spec.spec.sites = sites.stored.clone();
        }
        let chosen: Vec<Name> = spec
            .adversaries
            .iter()
            .map(|name| variant("adversary", name))
            .collect::<Checked<_>>()?;
        spec.channels = channels(asked, &chosen);
        let adversaries = match &chosen[..] {
            [] if spec.panini.is_some() => FROM_OUTSIDE.into(),
            [] if spec.channels == [Channel::Shuffle] => {
                Name::by_default(spec.spec.open_group, spec.spec.dedicated_mixers > 0)
            }
            [] => Name::by_default(false, false),
            chosen => once_each(chosen),
        };
        if spec.panini.is_some() {
            spec.spec.runtime = Runtime::Process;
        } else if adversaries.contains(&Name::Presence) {
            spec.spec.runtime = Runtime::Simulated;
        }
        check_limits(&spec)?;
        let (runs, receivers) = (runs(&spec, &adversaries).await?, spec.spec.receivers);
        // The processes run in a folder of their own, where a relative path would lead nowhere.
        let absolute = |path: &String| {
            Path::new(path).canonicalize().or_else(|error| {
                refused(
                    "panini",
                    format!("cannot find {path}: {error}; give the path of that program"),
                )
            })
        };
        let sees_the_mixnet = spec.spec.users > 0 || spec.spec.corrupt_mixes > 0.0;
        let usual = if sees_the_mixnet {
            Observer::Global
        } else {
            Observer::Links
        };
        let mut rules = Self {
            observer: *spec.observer.get_or_insert(usual),
            receivers,
            corrupt: *spec.corrupt.get_or_insert(2.min(receivers - 1)),
            panini: spec.panini.as_ref().map(absolute).transpose()?,
            delays: delays(&spec, &runs)?,
            plant: spec
                .plant
                .as_ref()
                .map(|name| variant("plant", name))
                .transpose()?,
            adversaries,
            runs,
            spec,
        };
        rules.check_games()?;
        rules.check_observer()?;
        rules.spec.adversaries = rules.adversaries.iter().map(name_of).collect();
        rules.spec.delays_ms = rules
            .delays
            .iter()
            .map(|delay| delay.as_micros() as f64 / 1e3)
            .collect();
        rules.spec.panini = rules
            .panini
            .as_ref()
            .map(|path| path.to_string_lossy().into());
        Ok(rules)
    }

    pub fn is_simulated(&self) -> bool {
        self.spec.spec.runtime == Runtime::Simulated
    }

    /// An adversary must not be called global where it could not be.
    fn check_observer(&self) -> Checked<()> {
        let is_closed = |run: &RunSettings| {
            run.channel == Channel::Custom
                || run.nym_node.is_some()
                || (run.runtime == Runtime::Swarm && run.network.is_some())
        };
        match self.observer == Observer::Global && self.runs.iter().any(is_closed) {
            true => refused(
                "observer",
                "global needs the log of the embedded network on one host; use links, or --channel nym without --nym-node and Swarm",
            ),
            false => Ok(()),
        }
    }

    fn check_games(&self) -> Checked<()> {
        let (
            Self {
                receivers,
                corrupt,
                adversaries,
                plant,
                ..
            },
            spec,
        ) = (self, &self.spec.spec);
        let (is_shuffle_alone, has_presence) = (
            self.spec.channels == [Channel::Shuffle],
            adversaries.contains(&Name::Presence),
        );
        if corrupt >= receivers {
            refused(
                "corrupt",
                format!(
                    "{corrupt} leaves none of the {receivers} receivers honest; it must be from 0 to {}",
                    receivers - 1
                ),
            )
        } else if !is_shuffle_alone && adversaries.iter().any(|name| name.is_a_cheating_sender()) {
            refused(
                "adversary",
                "names a sender who cheats in the shuffle; give --channel shuffle alone",
            )
        } else if spec.dedicated_mixers == 0
            && adversaries.iter().any(|name| name.needs_dedicated_mixers())
        {
            refused(
                "adversary",
                "corrupt-mixers and invent-mixers play against dedicated mixers; add --dedicated-mixers 3",
            )
        } else if plant.is_some_and(PlantedLeak::unpins_mixers)
            && !adversaries.iter().any(|name| name.needs_dedicated_mixers())
        {
            refused(
                "plant",
                "names a leak among dedicated mixers; add --dedicated-mixers 3, with --adversary corrupt-mixers,invent-mixers",
            )
        } else if has_presence && (adversaries.len() > 1 || !is_shuffle_alone || spec.plain_shuffle)
        {
            refused(
                "adversary",
                "presence plays rounds that wait, which only the shuffle has; give --adversary presence alone, with no other channel or --plain-shuffle",
            )
        } else if has_presence
            && let Some(setting) = spec
                .extras()
                .find(|setting| setting.scope != Scope::Shuffle)
        {
            Err(SettingsError::Exclusive(
                setting.name,
                "adversary",
                "the rounds of presence have no links and no clock",
            ))
        } else if plant.is_some_and(|plant| (plant == PlantedLeak::SamePermutation) != has_presence)
        {
            refused(
                "plant",
                "same-permutation goes with --adversary presence, and each only with the other",
            )
        } else if self.is_simulated()
            && matches!(plant, Some(PlantedLeak::Reaction | PlantedLeak::FailOnPick))
        {
            refused(
                "plant",
                "names a leak in a node's sockets or reports, which a simulation lacks; leave --simulated out",
            )
        } else if self.panini.is_some() && (plant.is_some() || !is_shuffle_alone) {
            refused(
                "panini",
                "plays over the shuffle, and takes no planted leak; leave --channel and --plant out",
            )
        } else if self.panini.is_some()
            && !adversaries.iter().all(|name| FROM_OUTSIDE.contains(name))
        {
            refused(
                "adversary",
                "must be reaction or fairness with --panini, since `panini` shows its state to nobody",
            )
        } else if matches!(plant, Some(PlantedLeak::Reversed | PlantedLeak::Rotated))
            && !self.spec.channels.contains(&Channel::Shuffle)
        {
            refused(
                "plant",
                "names a leak in the shuffle; add --channel shuffle",
            )
        } else {
            Ok(())
        }
    }
}

fn channels(asked: &AuditSpec, adversaries: &[Name]) -> Vec<Channel> {
    let usual = AuditSpec::default().spec;
    let shapes_nym = |setting: &Setting| {
        matches!(
            setting.scope,
            Scope::Nym | Scope::OwnNetwork | Scope::SimulatedNym
        ) && setting.differs(&asked.spec, &usual)
    };
    let is_about_the_shuffle = asked.panini.is_some()
        || (asked.spec.runtime == Runtime::Simulated && !SETTINGS.iter().any(shapes_nym))
        || SETTINGS
            .iter()
            .any(|setting| setting.scope == Scope::Shuffle && setting.is_set(&asked.spec))
        || adversaries
            .iter()
            .any(|name| *name == Name::Presence || name.is_a_cheating_sender());
    match &asked.channels[..] {
        [] if is_about_the_shuffle && asked.spec.channel == Channel::Nym => vec![Channel::Shuffle],
        [] => vec![asked.spec.channel.clone()],
        chosen => once_each(chosen),
    }
}

fn check_limits(AuditSpec { spec, panini, .. }: &AuditSpec) -> Checked<()> {
    let within = |setting: &'static str, value: usize, limits: std::ops::RangeInclusive<usize>| {
        values::count(&value.to_string(), limits)
            .map_err(|reason| SettingsError::unusable(setting, &value.to_string(), reason))
    };
    within("receivers", spec.receivers, 2..=MAX_SHUFFLE_RECEIVERS)?;
    within("rounds", spec.rounds, 1..=MAX_TRIALS)?;
    within("size", spec.size, 1..=MAX_FILE)?;
    if panini.is_none() && spec.size > MAX_MESSAGE {
        return refused(
            "size",
            "is over the limit of 16 MiB for the testbed's nodes; lower it, or use --panini",
        );
    }
    let is_set = |name: &str| Setting::named(name).is_some_and(|setting| setting.is_set(spec));
    if let Some((setting, reason)) = REFUSED.into_iter().find(|(name, _)| is_set(name)) {
        return refused(
            setting,
            format!("cannot be audited, since {reason}; leave it out"),
        );
    }
    let is_extra = |setting: &&Setting| !setting.is_basic() && setting.is_set(spec);
    match SETTINGS.iter().find(is_extra).filter(|_| panini.is_some()) {
        Some(setting) => Err(SettingsError::Exclusive(
            setting.name,
            "panini",
            "that program runs as it is, over loopback",
        )),
        None => Ok(()),
    }
}

async fn runs(asked: &AuditSpec, adversaries: &[Name]) -> Checked<Vec<RunSettings>> {
    let mut spec = Spec::clone(&asked.spec);
    spec.size = match adversaries.contains(&Name::Reaction) {
        true => spec.size.min(MAX_MESSAGE),
        false => SMALL_MESSAGE,
    };
    spec.channel = if asked.channels.contains(&Channel::Nym) {
        Channel::Nym
    } else {
        Channel::Shuffle
    };
    let (network, mut checker) = (Network::of(&spec)?, Checker::default());
    if network.profile().is_none() {
        return refused(
            "network",
            "must be local, nym, paper or a profile: the audit runs only on a network of its own",
        );
    }
    for channel in &asked.channels {
        spec.channel = channel.clone();
        spec.check()?;
        checker.add(spec.clone(), &network)?;
    }
    let mut runs = checker.finish()?;
    let is_bearable =
        |kind: FaultKind, round: Option<usize>| kind.loses_packets() && round.is_none();
    if let Some(fault) = runs
        .iter()
        .flat_map(|run| &run.faults)
        .find(|fault| !is_bearable(fault.kind, fault.round))
    {
        let problem = "cannot be audited, since a trial is a round that delivers, and the adversary does the cheating. An audit takes loss=SHARE and kill-mix, with no @ROUND";
        return Err(SettingsError::Fault(fault.to_string(), problem.into()));
    }
    settings::attach_nym_node(&mut runs).await?;
    Ok(runs)
}

/// The last receiver is held longest, and the round needs time of its own after that.
fn delays(asked: &AuditSpec, runs: &[RunSettings]) -> Checked<Vec<Duration>> {
    let receivers = asked.spec.receivers;
    let longest = runs[0].timeout() / 2 / (receivers as u32 - 1);
    let mut delays: Vec<Duration> = asked
        .delays_ms
        .iter()
        .map(|ms| Duration::from_micros((ms * 1e3).round() as u64))
        .collect();
    if delays.is_empty() {
        let crossing = runs
            .iter()
            .filter_map(|run| {
                run.network
                    .as_ref()?
                    .profile()
                    .map(NetworkProfile::mean_delay)
            })
            .max();
        let first = (crossing.unwrap_or_default() * CROSSINGS)
            .max(LEAST_LONGEST_DELAY)
            .min(longest)
            .as_millis() as u64;
        // The longest first, so that a short audit has the best chance.
        delays.extend(
            (0..5)
                .map(|halvings| Duration::from_millis(first >> halvings))
                .filter(|delay| !delay.is_zero()),
        );
    }
    if delays.is_empty()
        || delays.len() > MAX_DELAYS
        || delays
            .iter()
            .any(|delay| delay.is_zero() || *delay > longest)
    {
        let most = longest.as_millis();
        return refused(
            "delays",
            format!(
                "takes 1 to {MAX_DELAYS} delays of up to {most} ms, so that {receivers} receivers are staggered within half of --timeout; give shorter ones, or raise --timeout"
            ),
        );
    }
    Ok(delays)
}

fn once_each<T: Clone + PartialEq>(choices: &[T]) -> Vec<T> {
    let firsts = (0..choices.len()).filter(|at| !choices[..*at].contains(&choices[*at]));
    firsts.map(|at| choices[at].clone()).collect()
}
