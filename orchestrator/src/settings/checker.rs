//! Checks settings against each other, and against the network that they name.

use std::{
    collections::{BTreeSet, HashSet},
    path::Path,
    sync::Arc,
};

use panini_protocol::limits::{MAX_RECEIVERS, MAX_SHUFFLE_RECEIVERS};
use panini_results::spec::{self, Channel, Protocol, SETTINGS, Scope, Spec};

use super::{
    costs,
    error::{Checked, SettingsError},
    fault::{Fault, FaultKind},
    network::Network,
    nym_node::NymNode,
    run_settings::RunSettings,
    simulation_limits,
    sites::Sites,
};
use crate::custom_channel;

const MAX_FAULTS: usize = 1000;

/// Bytes a second at which the protocol allows for a distribution, on top of T.
const ALLOWED_FOR: f64 = 5e6;

/// A new link takes two round trips, and the ring and the keys one and a half more.
const TRIPS_WITHIN_T: f64 = 4.0;

/// Gathers the experiments of one command. A setting may be idle in some of them, but not in all.
#[derive(Default)]
pub struct Checker {
    checked: Vec<RunSettings>,
    /// The flags of each, to keep only the first of those that measure the same.
    seen: HashSet<String>,
    asked_for: BTreeSet<&'static str>,
    /// The sites that were read last, with what named them.
    sites: Option<(spec::Sites, Arc<Sites>)>,
}

impl Checker {
    /// `network` is the one that `spec` names.
    pub fn add(&mut self, mut spec: Spec, network: &Network) -> Checked<()> {
        let sites = self.place(&mut spec)?;
        choose_channel(&mut spec)?;
        spec.network = network.name().as_str().into();
        spec.network.kind = network.kind();
        for setting in SETTINGS.iter().filter(|setting| !setting.is_basic()) {
            self.asked_for
                .extend(setting.is_set(&spec).then_some(setting.name));
            if !setting.applies_to(&spec) {
                setting.reset(&mut spec);
            }
        }
        let network = (spec.channel == Channel::Nym)
            .then(|| network.as_in(&mut spec))
            .transpose()?;
        if network.is_none() {
            (spec.network, spec.cover) = (spec::Network::NONE.into(), Some(false));
        }
        if spec.faults.len() > MAX_FAULTS {
            return Err(SettingsError::Refused(
                "fault",
                format!("may be given up to {MAX_FAULTS} times"),
            ));
        }
        let faults: Vec<Fault> = spec
            .faults
            .iter()
            .map(|text| Fault::parse(text))
            .collect::<Checked<_>>()?;
        spec.faults = faults.iter().map(Fault::to_string).collect();
        let costs = costs::read(&mut spec.costs)?;
        let settings = RunSettings {
            spec,
            network,
            faults,
            sites,
            costs,
        };
        check_sizes(&settings)?;
        check_load(&settings)?;
        check_faults(&settings)?;
        if settings.is_simulated() {
            simulation_limits::check(&settings)?;
        } else {
            check_real_mixnet(&settings)?;
        }
        if self.seen.insert(settings.flags(|_| true)) {
            self.checked.push(settings);
        }
        Ok(())
    }

    /// Reads the sites that `spec` names, and gives it their number of receivers.
    pub fn place(&mut self, spec: &mut Spec) -> Checked<Option<Arc<Sites>>> {
        let Some(name) = spec.sites.name.clone() else {
            return Ok(None);
        };
        let sites = match self.sites.take().filter(|(given, _)| *given == spec.sites) {
            Some((_, sites)) => sites,
            None => Arc::new(Sites::of(&spec.sites, &name)?),
        };
        self.sites = Some((
            std::mem::replace(&mut spec.sites, name.as_str().into()),
            sites.clone(),
        ));
        let receivers = sites.receivers.len();
        if ![receivers, Spec::default().receivers].contains(&spec.receivers) {
            let reason = format!(
                "is {}, and the sites have {receivers}; leave it out, or change a `count` there",
                spec.receivers
            );
            return Err(SettingsError::Refused("receivers", reason));
        }
        if spec.rtt_ms > 0.0 {
            return Err(SettingsError::Exclusive(
                "rtt",
                "sites",
                "those give each receiver a round trip of its own",
            ));
        }
        spec.receivers = receivers;
        Ok(Some(sites))
    }

    pub fn finish(self) -> Checked<Vec<RunSettings>> {
        for setting in SETTINGS
            .iter()
            .filter(|setting| self.asked_for.contains(setting.name))
        {
            let place = match setting.scope {
                _ if self
                    .checked
                    .iter()
                    .any(|settings| setting.applies_to(settings)) =>
                {
                    continue;
                }
                Scope::Shuffle => "the shuffle; use --channel shuffle",
                Scope::ExistingNetwork => {
                    "a Nym network that exists; one that is started here has new gateways, without TLS. Leave it out, or give --network mainnet or a directory's URL"
                }
                Scope::OwnNetwork => {
                    "a private network, and no private network is started here; leave it out, or use --channel nym and --network local"
                }
                Scope::Anycast => {
                    "the anycast, and not for a baseline; leave it out, or use --protocol panini"
                }
                Scope::SimulatedNym if self.checked.iter().any(RunSettings::is_simulated) => {
                    continue;
                }
                Scope::Simulated | Scope::SimulatedNym => "the simulator; add --runtime simulated",
                // One command line can then serve both channels.
                Scope::Every | Scope::Sampling | Scope::Nym => continue,
            };
            return Err(SettingsError::NoEffect(setting.name, place));
        }
        Ok(self.checked)
    }
}

/// One experiment by itself.
pub async fn check(spec: &Spec) -> Checked<RunSettings> {
    spec.check()?;
    refuse_audit_only(spec)?;
    let mut checker = Checker::default();
    checker.add(spec.clone(), &Network::of(spec)?)?;
    let mut checked = checker.finish()?;
    attach_nym_node(&mut checked).await?;
    Ok(checked.remove(0))
}

pub fn refuse_audit_only(spec: &Spec) -> Checked<()> {
    let reason = "direct hides nothing, and is only a control for `audit`; use nym or shuffle";
    match spec.channel {
        Channel::Direct => Err(SettingsError::Refused("channel", reason.into())),
        _ => Ok(()),
    }
}

/// A baseline has no channel, and a broadcast reaches everyone.
fn choose_channel(spec: &mut Spec) -> Checked<()> {
    if spec.protocol == Protocol::Broadcast {
        spec.actual = spec.receivers;
    }
    let reason = match (&spec.protocol, &spec.channel) {
        (Protocol::Panini, Channel::None) => {
            "none is for a baseline, and the anycast needs one; use nym or shuffle"
        }
        (Protocol::Panini, Channel::Custom) if custom_channel::JOIN.get().is_none() => {
            "custom is for a program that gives the library its own, with `serve_if_node_with`; use nym or shuffle"
        }
        (Protocol::Panini, _) => return Ok(()),
        _ => {
            spec.channel = Channel::None;
            return Ok(());
        }
    };
    Err(SettingsError::Refused("channel", reason.into()))
}

/// Only the embedded network can move its nodes, or say what passed through them.
fn check_real_mixnet(settings: &RunSettings) -> Checked<()> {
    let is_foreign = settings
        .network
        .as_ref()
        .is_some_and(|network| network.profile().is_none())
        || settings.nym_node.is_some();
    let (setting, what) = match &settings.sites {
        _ if !is_foreign => return Ok(()),
        Some(sites) if sites.shape_the_mixnet() => (
            "sites",
            "with `mixnet`, `loss` or `bandwidth` changes the mixnet's links, which",
        ),
        _ if settings.corrupt_mixes > 0.0 => ("corrupt-mixes", "looks inside the mixes, which"),
        _ => return Ok(()),
    };
    Err(SettingsError::Refused(
        setting,
        format!(
            "{what} takes the embedded network; use --network local, nym, paper or a profile, without --nym-node"
        ),
    ))
}

/// Has the networks run on the program that `--nym-node` names. This asks that for its version.
pub async fn attach_nym_node(all: &mut [RunSettings]) -> Checked<()> {
    let mut found: Option<(String, Arc<NymNode>)> = None;
    for RunSettings { spec, network, .. } in all {
        let (Some(path), Some(network @ Network::Private { .. })) =
            (spec.nym_node.clone(), network)
        else {
            continue;
        };
        let refuse =
            |reason: String| SettingsError::Refused("nym-node", format!("{path}: {reason}"));
        network
            .profile()
            .map(NymNode::check)
            .transpose()
            .map_err(refuse)?;
        let program = match found.take().filter(|(known, _)| *known == path) {
            Some((_, program)) => program,
            None => Arc::new(NymNode::at(Path::new(&path)).await.map_err(refuse)?),
        };
        network.run_on(program.clone());
        (spec.nym_node, spec.network.name) =
            (Some(program.path.to_string_lossy().into()), network.name());
        found = Some((path, program));
    }
    Ok(())
}

fn check_sizes(settings: &RunSettings) -> Checked<()> {
    let (receivers, shuffle) = (settings.receivers, settings.shuffle());
    let dedicated = settings.dedicated_mixers;
    let (kind, most) = match (shuffle.is_plain, shuffle.is_open) {
        (true, _) => ("plain-shuffle", shuffle.max_receivers()),
        (_, true) => ("open-group", shuffle.max_receivers()),
        _ => (
            "dedicated-mixers",
            shuffle.max_receivers_mixed_by(dedicated),
        ),
    };
    if receivers > MAX_RECEIVERS && (dedicated == 0 || !settings.is_simulated()) {
        let reason = format!(
            "must be from 1 to {MAX_RECEIVERS}; lower it, or use --runtime simulated --channel shuffle --dedicated-mixers 3"
        );
        return Err(SettingsError::Refused("receivers", reason));
    }
    if dedicated > 0 && settings.extras().any(|other| other.name == "mixers") {
        return Err(SettingsError::Exclusive(
            "dedicated-mixers",
            "mixers",
            "that counts the receivers who mix, and then none does",
        ));
    }
    if settings.actual > receivers {
        Err(SettingsError::TooManyActual(settings.actual, receivers))
    } else if let Some(other) = settings.extras().find(|other| {
        shuffle.is_plain && matches!(other.name, "open-group" | "mixers" | "dedicated-mixers")
    }) {
        Err(SettingsError::Exclusive(
            kind,
            other.name,
            "there every receiver mixes, and none sees the group",
        ))
    } else if receivers > most {
        Err(SettingsError::GroupTooLarge(receivers, kind, most))
    } else {
        Ok(())
    }
}

fn check_load(settings: &RunSettings) -> Checked<()> {
    let is_one_at_a_time =
        |name: &&str| matches!(*name, "prepared" | "fault" | "fresh-clients" | "retries");
    let other = settings
        .extras()
        .map(|setting| setting.name)
        .find(is_one_at_a_time);
    if let Some(other) = other.filter(|_| settings.rate.is_some()) {
        return Err(SettingsError::RoundsOverlap(other));
    }
    if settings.fresh_clients && !settings.faults.is_empty() {
        return Err(SettingsError::Exclusive(
            "fresh-clients",
            "fault",
            "it would replace the clients that a fault breaks",
        ));
    }
    let (bytes, trip) = (
        (settings.size * settings.receivers) as f64,
        settings.longest_round_trip().as_secs_f64(),
    );
    let lines = settings
        .sites
        .iter()
        .flat_map(|sites| &sites.receivers)
        .filter_map(|site| Some((settings.size as f64, site.path.bits_per_second?)));
    let limits = lines.chain(settings.bandwidth_bits_per_s.map(|bits| (bytes, bits)));
    let transfer = limits
        .map(|(own, bits)| own * 8.0 / bits as f64 - bytes / ALLOWED_FOR)
        .fold(0.0, f64::max);
    if settings.key_timing().hold > settings.timeout() / 2 {
        return Err(SettingsError::Refused(
            "hold",
            "may be up to half of --timeout; lower it, or raise that".into(),
        ));
    }
    // The body follows its request by a round trip, and the acknowledgement takes another.
    let least = (transfer + 2.0 * trip).max(TRIPS_WITHIN_T * trip);
    match least >= settings.timeout().as_secs_f64() {
        true => Err(SettingsError::TooSlow(least.ceil() as u64)),
        false => Ok(()),
    }
}

fn check_faults(settings: &RunSettings) -> Checked<()> {
    let (receivers, shuffle, network) = (
        settings.receivers,
        settings.shuffle(),
        settings.network.as_ref(),
    );
    let (profile, is_shuffle) = (
        network.and_then(Network::profile),
        settings.channel == Channel::Shuffle,
    );
    for fault @ Fault { kind, round } in &settings.faults {
        let is_delisting = *kind == FaultKind::DelistGateway;
        let problem = if round.is_some_and(|round| round > settings.rounds) {
            format!("would never come, as --rounds is {}", settings.rounds)
        } else if kind.hits_the_mixnet() && profile.is_none() {
            "needs a mixnet of the run's own; use --channel nym, with --network local, paper or a profile".into()
        } else if is_delisting && profile.is_some_and(|profile| profile.mixnet.gateways < 2) {
            "leaves no gateway to move to; set `gateways` to 2 or more in the profile".into()
        } else if kind.hits_the_mixnet() && !is_delisting && settings.nym_node.is_some() {
            "needs the embedded network; leave --nym-node out, and use --network nym-node".into()
        } else if kind.is_for_blame() && (!is_shuffle || shuffle.is_plain || receivers < 2) {
            "cheats in the shuffle, so it needs --channel shuffle, no --plain-shuffle, and --receivers 2 or more".into()
        } else if kind.needs_a_turn()
            && settings.dedicated_mixers == 0
            && !shuffle.lets_all_mix(receivers)
        {
            "needs a cheat who takes a turn; lower --receivers to that of --mixers, or add --open-group".into()
        } else if kind.needs_a_ring()
            && is_shuffle
            && (shuffle.is_open
                || settings.dedicated_mixers > 0
                || receivers > MAX_SHUFFLE_RECEIVERS)
        {
            "attacks a ring, which only Nym and the plain shuffle have; use --channel nym, or a closed group of up to 64 without dedicated mixers".into()
        } else if *kind == FaultKind::DoubleSubmit && receivers < 2 {
            "drops another receiver's key, so it needs --receivers 2 or more".into()
        } else if let Some(other) = settings.faults.iter().find(|other| fault.excludes(other)) {
            format!("cannot hold in the same round as --fault {other}; give each its own @ROUND")
        } else {
            continue;
        };
        return Err(SettingsError::Fault(fault.to_string(), problem));
    }
    Ok(())
}
