//! The meaning of `--network`: a private network to start, or one that exists.

use std::{net::IpAddr, path::Path, sync::Arc};

use panini_mixnet::Link;
use panini_node::nym;
use panini_results::record::NetworkKind;
use url::Host;

use super::{
    document::read_text,
    profile::{BUILT_IN, NetworkProfile},
    values::Parsed,
};

#[derive(Clone, Debug, PartialEq)]
pub enum Network {
    Private {
        name: String,
        profile: Arc<NetworkProfile>,
    },
    Existing(nym::Network),
}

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
    pub fn parse(text: &str) -> Parsed<Self> {
        Self::parse_in(Path::new(""), text)
    }

    /// A profile's path counts from `folder`.
    pub fn parse_in(folder: &Path, text: &str) -> Parsed<Self> {
        let text = text.trim();
        let private = |name: &str, source: &str| {
            Ok(Self::Private {
                name: name.into(),
                profile: Arc::new(NetworkProfile::parse(name, source)?),
            })
        };
        if let Some((name, source)) = BUILT_IN
            .iter()
            .find(|(name, _)| text.eq_ignore_ascii_case(name))
        {
            return private(name, source);
        }
        let existing = text.parse();
        if existing.is_ok() || text.contains("://") {
            return existing.map(Self::Existing);
        }
        let path = folder.join(text);
        if !path.exists() {
            return Err("it must be local, paper, mainnet, sandbox, a directory's URL, or the path of a TOML profile; no such file exists".into());
        }
        private(&path.to_string_lossy(), &read_text(&path)?)
    }

    pub fn name(&self) -> String {
        match self {
            Self::Private { name, .. } => name.clone(),
            Self::Existing(network) => network.to_string(),
        }
    }

    pub fn profile(&self) -> Option<&NetworkProfile> {
        match self {
            Self::Private { profile, .. } => Some(profile),
            Self::Existing(_) => None,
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
            Self::Existing(nym::Network::Directory(_)) => NetworkKind::External,
            Self::Existing(_) => NetworkKind::Public,
        }
    }

    /// Equal for two networks whose measurements belong in one series. A profile counts by its
    /// values, not by its path or comments. Observer databases store this, so it must not change.
    pub fn identity(&self) -> String {
        let Some(NetworkProfile {
            mixnet, mix_delay, ..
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
            "mixes={first},{second},{third} gateways={} mix_delay_us={} delay_us={} jitter_us={} loss={loss}",
            mixnet.gateways,
            mix_delay.map_or("default".into(), |delay| delay.as_micros().to_string()),
            delay.as_micros(),
            jitter.as_micros(),
        )
    }

    pub fn reach(&self) -> Reach {
        let url = match self {
            Self::Private { .. } => return Reach::Internal,
            Self::Existing(nym::Network::Directory(url)) => url,
            Self::Existing(_) => return Reach::Internet,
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
