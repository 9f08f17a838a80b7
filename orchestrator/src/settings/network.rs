//! The meaning of `--network`: a private network to start, or one that exists.

use std::{net::IpAddr, path::Path, sync::Arc, time::Duration};

use panini_mixnet::{Behaviour, Link};
use panini_node::nym::{self, GatewayChoice, Upkeep};
use panini_results::{
    record::NetworkKind,
    spec::{self, Channel, Runtime, Spec},
};
use url::Host;

use super::{
    document::read_text,
    error::{Checked, SettingsError},
    nym_node::NymNode,
    profile::{BUILT_IN, NetworkProfile},
};

#[derive(Clone, Debug, PartialEq)]
pub enum Network {
    Private {
        name: String,
        profile: Arc<NetworkProfile>,
        /// The program that its mixes and gateways are, if they are not the embedded ones.
        nym_node: Option<Arc<NymNode>>,
    },
    /// The delay is the one that clients ask of each mix.
    Existing(nym::Network, GatewayChoice, Option<Duration>),
}

/// All clients together check their gateways at most this often, so that rounds do not feel it.
const BETWEEN_CHECKS: Duration = Duration::from_millis(100);

/// How far the nodes' traffic must go.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reach {
    /// No further than the run's own network.
    Internal,
    /// To this host's loopback address, which containers do not share.
    Loopback,
    /// To a private address or name.
    Site,
    Internet,
}

impl Network {
    /// The one that a spec names, or whose profile it holds.
    pub fn of(spec: &Spec) -> Checked<Self> {
        let is_unused = spec.channel != Channel::Nym || spec.runtime == Runtime::Simulated;
        match (spec.network.source(), &spec.network.profile) {
            (name, Some(profile)) => Self::private(name, profile),
            (spec::Network::NONE, None) if is_unused => Self::parse("local"),
            (name, None) => Self::parse(name),
        }
    }

    pub fn private(name: &str, profile: &str) -> Checked<Self> {
        Ok(Self::Private {
            name: name.into(),
            profile: Arc::new(NetworkProfile::parse(name, profile)?),
            nym_node: None,
        })
    }

    pub fn parse(text: &str) -> Checked<Self> {
        Self::parse_in(Path::new(""), text)
    }

    /// A profile's path counts from `folder`.
    pub fn parse_in(folder: &Path, text: &str) -> Checked<Self> {
        let text = text.trim();
        if let Some((name, source)) = BUILT_IN
            .iter()
            .find(|(name, _)| text.eq_ignore_ascii_case(name))
        {
            return Self::private(name, source);
        }
        let existing = text.parse();
        if existing.is_ok() || text.contains("://") {
            return existing
                .map(|network| Self::Existing(network, GatewayChoice::default(), None))
                .map_err(|reason| {
                    // The URL may hold a password.
                    SettingsError::Refused("network", format!("is wrong: {reason}"))
                });
        }
        let path = folder.join(text);
        if !path.exists() {
            let reason = "it must be local, nym, nym-node, paper, mainnet, sandbox, a directory's URL, or the path of a TOML profile; no such file exists";
            return Err(SettingsError::unusable("network", text, reason));
        }
        Self::private(&path.to_string_lossy(), &read_text(&path)?)
    }

    /// The same, with the gateways and the mixing delay that `spec` asks for.
    pub(super) fn as_in(&self, spec: &mut Spec) -> Checked<Self> {
        if !cfg!(feature = "nym") && spec.runtime != Runtime::Simulated {
            let reason = "nym needs a build with the feature `nym`, which this one lacks; build with the default features. Runs, sweeps and audits can use --channel shuffle or --runtime simulated instead";
            return Err(SettingsError::Refused("channel", reason.into()));
        }
        #[cfg(feature = "nym")]
        if let Some(identity) = &mut spec.gateway {
            *identity = GatewayChoice::parse_identity(identity)
                .map_err(|reason| SettingsError::unusable("gateway", identity, reason))?;
        }
        let (mut network, asked) = (
            self.clone(),
            spec.mix_delay_ms
                .map(|ms| Duration::from_micros((ms * 1e3).round() as u64)),
        );
        match &mut network {
            Self::Private { profile, .. } if asked.is_some() => {
                Arc::make_mut(profile).mix_delay = asked
            }
            Self::Private { .. } => {}
            Self::Existing(_, choice, mix_delay) => {
                (choice.identity, choice.tls_only, *mix_delay) =
                    (spec.gateway.clone(), spec.tls_only, asked)
            }
        }
        Ok(network)
    }

    pub(super) fn run_on(&mut self, program: Arc<NymNode>) {
        if let Self::Private { nym_node, .. } = self {
            *nym_node = Some(program);
        }
    }

    /// What clients ask of each mix, unless that is the SDK's default.
    pub fn mix_delay(&self) -> Option<Duration> {
        match self {
            Self::Private { profile, .. } => profile.mix_delay,
            Self::Existing(.., mix_delay) => *mix_delay,
        }
    }

    /// As `--network` gave it.
    pub fn source(&self) -> String {
        match self {
            Self::Private { name, .. } => name.clone(),
            Self::Existing(network, ..) => network.to_string(),
        }
    }

    /// What results call it.
    pub fn name(&self) -> String {
        match self.nym_node() {
            Some(program) => spec::Network::name_on_nym_node(&self.source(), &program.version),
            None => self.source(),
        }
    }

    pub fn nym_node(&self) -> Option<&NymNode> {
        match self {
            Self::Private { nym_node, .. } => nym_node.as_deref(),
            Self::Existing(..) => None,
        }
    }

    pub fn gateway_choice(&self) -> GatewayChoice {
        match self {
            Self::Private { .. } => GatewayChoice::default(),
            Self::Existing(_, choice, _) => choice.clone(),
        }
    }

    /// How so many clients look after their gateways. Where packets are lost or held up on purpose,
    /// a failed check would say nothing of the gateway, so there are none.
    pub fn upkeep(&self, clients: usize, loses_packets: bool) -> Upkeep {
        let is_harsh = |profile: &NetworkProfile| {
            (loses_packets || profile.is_harsh()) && !profile.has_bad_gateways()
        };
        if self.profile().is_some_and(is_harsh) {
            return Upkeep::TRUSTING;
        }
        let usual = Upkeep::default();
        Upkeep {
            check_interval: usual
                .check_interval
                .max(Some(BETWEEN_CHECKS * clients as u32)),
            ..usual
        }
    }

    pub fn profile(&self) -> Option<&NetworkProfile> {
        match self {
            Self::Private { profile, .. } => Some(profile),
            Self::Existing(..) => None,
        }
    }

    pub fn is_from_file(&self) -> bool {
        matches!(self, Self::Private { name, .. } if BUILT_IN.iter().all(|built_in| built_in.0 != name))
    }

    pub fn kind(&self) -> NetworkKind {
        match self {
            Self::Private { profile, .. } if profile.mixnet.link == Link::default() => {
                NetworkKind::Private
            }
            Self::Private { .. } => NetworkKind::Modelled,
            Self::Existing(nym::Network::Directory(_), ..) => NetworkKind::External,
            Self::Existing(..) => NetworkKind::Public,
        }
    }

    /// Equal for two networks whose measurements belong in one series. A profile counts by its
    /// values, not by its path or comments. Observer databases store this, so it must not change.
    pub fn identity(&self) -> String {
        let Some(NetworkProfile {
            mixnet,
            mix_delay,
            behaviour,
            ..
        }) = self.profile()
        else {
            return self.name();
        };
        let (
            [first, second, third],
            Link {
                delay,
                jitter,
                loss,
            },
        ) = (mixnet.mixes, mixnet.link);
        format!(
            "mixes={first},{second},{third} gateways={} mix_delay_us={} delay_us={} jitter_us={} loss={loss}{}{}",
            mixnet.gateways,
            mix_delay.map_or("default".into(), |delay| delay.as_micros().to_string()),
            delay.as_micros(),
            jitter.as_micros(),
            identity_of(behaviour),
            if self.nym_node().is_some() {
                " nodes=nym-node"
            } else {
                ""
            },
        )
    }

    pub fn reach(&self) -> Reach {
        let url = match self {
            Self::Private { .. } => return Reach::Internal,
            Self::Existing(nym::Network::Directory(url), ..) => url,
            Self::Existing(..) => return Reach::Internet,
        };
        let ip = match url.host() {
            Some(Host::Ipv4(ip)) => IpAddr::from(ip),
            Some(Host::Ipv6(ip)) => IpAddr::from(ip),
            Some(Host::Domain("localhost")) => return Reach::Loopback,
            Some(Host::Domain(name)) if !name.contains('.') => return Reach::Site,
            _ => return Reach::Internet,
        };
        match ip {
            _ if ip.is_loopback() => Reach::Loopback,
            IpAddr::V4(ip) if ip.is_private() => Reach::Site,
            IpAddr::V6(ip) if ip.is_unique_local() => Reach::Site,
            _ => Reach::Internet,
        }
    }
}

/// Empty for a network that never changes or fails.
fn identity_of(behaviour: &Behaviour) -> String {
    let Behaviour {
        epochs,
        deaf_gateways,
        nagle,
        public_format,
    } = *behaviour;
    let words = [
        epochs.map(|epochs| {
            format!(
                " epoch_ms={} per_key={} failing={} per_failure={}",
                epochs.length.as_millis(),
                epochs.per_key,
                epochs.failing_gateways,
                epochs.per_failure
            )
        }),
        (deaf_gateways > 0).then(|| format!(" deaf={deaf_gateways}")),
        nagle.then(|| " nagle".into()),
        public_format.then(|| " directory=public".into()),
    ];
    words.into_iter().flatten().collect()
}

/// The mixing delay that clients asked for on the network with this [`Network::identity`].
pub fn mix_delay_in(identity: &str) -> Option<Duration> {
    let micros = identity
        .split(' ')
        .find_map(|word| word.strip_prefix("mix_delay_us="))?;
    Some(Duration::from_micros(micros.parse().ok()?))
}
