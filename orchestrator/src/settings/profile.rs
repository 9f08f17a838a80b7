//! A private network's profile, from TOML.

use std::time::Duration;

use clap::ValueEnum;
use panini_mixnet::{Behaviour, Epochs, Link, Profile};

use super::{
    document::{Document, Table},
    error::{Checked, SettingsError},
    values::{self, MAX_DELAY, Parsed},
};

pub const BUILT_IN: [(&str, &str); 4] = [
    ("nym", include_str!("../../profiles/nym.toml")),
    ("local", include_str!("../../profiles/local.toml")),
    ("nym-node", include_str!("../../profiles/nym-node.toml")),
    ("paper", include_str!("../../profiles/paper.toml")),
];

/// The mean delay that the SDK asks of each mix, unless it is told otherwise.
pub const SDK_MIX_DELAY: Duration = Duration::from_millis(15);

const MAX_MIXES_IN_A_LAYER: usize = 64;
const MAX_GATEWAYS: usize = 256;
const SHORTEST_EPOCH: Duration = Duration::from_secs(1);
const LONGEST_EPOCH: Duration = Duration::from_secs(24 * 3600);
const MAX_EPOCHS: usize = 1000;

const KEYS: [&str; 11] = [
    "mixes",
    "gateways",
    "mix_delay",
    "link",
    "nagle",
    "directory",
    "deaf_gateways",
    "epoch",
    "epochs_per_key",
    "failing_gateways",
    "epochs_per_failure",
];

#[derive(Clone, Debug, PartialEq)]
pub struct NetworkProfile {
    pub text: String,
    pub mixnet: Profile,
    pub behaviour: Behaviour,
    /// Clients write this into their packets, so it is their setting and not the mixes'.
    pub mix_delay: Option<Duration>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum DirectoryFormat {
    Private,
    Public,
}

fn mixes(text: &str) -> Parsed<usize> {
    values::count(text, 1..=MAX_MIXES_IN_A_LAYER)
}

fn delay(text: &str) -> Parsed<Duration> {
    values::duration(text, Duration::ZERO..=MAX_DELAY)
}

impl NetworkProfile {
    pub fn parse(name: &str, text: &str) -> Checked<Self> {
        Document { name, text }.read(&KEYS, |root| {
            if root.is_empty() {
                let problem = "the profile sets nothing; add a line such as gateways = 2, or use --network local";
 return Err(SettingsError::file(name, Some(1), problem));
            }
            let mixnet = shape(root)?;
            Ok(Self {
                text: text.into(),
                behaviour: behaviour(root, mixnet.gateways)?,
                mixnet,
                mix_delay: root.value("mix_delay", delay)?,
            })
        })
    }

    /// Whether some gateways are out of order by design.
    pub fn has_bad_gateways(&self) -> bool {
        let Behaviour {
            deaf_gateways,
            epochs,
            ..
        } = self.behaviour;
        deaf_gateways > 0 || epochs.is_some_and(|epochs| epochs.failing_gateways > 0)
    }

    /// Whether a client's message to itself would often be too late although its gateway works.
    pub fn is_harsh(&self) -> bool {
        self.mean_delay() > Duration::from_millis(1500) || self.mixnet.link.loss > 0.02
    }

    /// What a packet takes from one client to another, over six links and three mixes.
    pub fn mean_delay(&self) -> Duration {
        let Link { delay, jitter, .. } = self.mixnet.link;
        (delay + jitter) * 6 + self.mix_delay.unwrap_or(SDK_MIX_DELAY) * 3
    }
}

fn shape(root: &Table<'_>) -> Checked<Profile> {
    let mut mixnet = Profile {
        mixes: [2; 3],
        gateways: root
            .value("gateways", |text| values::count(text, 1..=MAX_GATEWAYS))?
            .unwrap_or(2),
        link: Link::default(),
    };
    if let Some(field) = root.field("mixes") {
        let layers = field.items()?.into_iter().map(|layer| layer.parse(mixes));
        mixnet.mixes = match layers.collect::<Checked<Vec<usize>>>()?[..] {
            [each] => [each; 3],
            [first, second, third] => [first, second, third],
            _ => return Err(field.error("Nym has three layers; write `mixes` as in [2, 2, 2]")),
        };
    }
    if let Some(field) = root.field("link") {
        let link = field.table(&["delay", "jitter", "loss"])?;
        mixnet.link = Link {
            delay: link.value("delay", delay)?.unwrap_or_default(),
            jitter: link.value("jitter", delay)?.unwrap_or_default(),
            loss: link.value("loss", values::share)?.unwrap_or_default(),
        };
    }
    Ok(mixnet)
}

fn behaviour(root: &Table<'_>, gateways: usize) -> Checked<Behaviour> {
    let among = |most: usize| {
        move |text: &str| {
            values::count(text, 0..=most)
                .map_err(|error| format!("{error}; raise `gateways` for more"))
        }
    };
    let deaf_gateways = root.value("deaf_gateways", among(gateways))?.unwrap_or(0);
    let epochs = |least: usize| {
        move |text: &str| values::count(text, least..=MAX_EPOCHS).map(|epochs| epochs as u32)
    };
    let length = root.value("epoch", |text| {
        values::duration(text, SHORTEST_EPOCH..=LONGEST_EPOCH)
    })?;
    let mut on_the_calendar =
        ["epochs_per_key", "failing_gateways", "epochs_per_failure"].into_iter();
    if length.is_none()
        && let Some(field) = on_the_calendar.find_map(|key| root.field(key))
    {
        return Err(field.error("this counts in epochs; add a line such as epoch = \"10s\""));
    }
    let calendar = Epochs {
        length: length.unwrap_or_default(),
        per_key: root.value("epochs_per_key", epochs(2))?.unwrap_or(2),
        has_standby: true,
        failing_gateways: root
            .value("failing_gateways", among(gateways - deaf_gateways))?
            .unwrap_or(0),
        per_failure: root.value("epochs_per_failure", epochs(1))?.unwrap_or(5),
    };
    Ok(Behaviour {
        epochs: length.map(|_| calendar),
        deaf_gateways,
        nagle: root.value("nagle", values::switch)?.unwrap_or(false),
        public_format: root.value("directory", values::variant)? == Some(DirectoryFormat::Public),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_profile_of_format_1_reads_whole() {
        let profile =
            NetworkProfile::parse("p", include_str!("../../tests/fixtures/profile-1.toml"))
                .unwrap();
        let link = Link {
            delay: Duration::from_millis(3),
            jitter: Duration::from_micros(1500),
            loss: 0.0025,
        };
        assert_eq!(
            profile.mixnet,
            Profile {
                mixes: [1, 2, 3],
                gateways: 4,
                link
            }
        );
        assert_eq!(profile.mix_delay, Some(Duration::from_millis(5)));
    }

    #[test]
    fn a_profile_of_bad_days_reads_whole() {
        let text = include_str!("../../tests/fixtures/profile-1-bad-days.toml");
        let epochs = Epochs {
            length: Duration::from_secs(10),
            per_key: 3,
            has_standby: true,
            failing_gateways: 2,
            per_failure: 4,
        };
        let expected = Behaviour {
            epochs: Some(epochs),
            deaf_gateways: 1,
            nagle: true,
            public_format: true,
        };
        assert_eq!(
            NetworkProfile::parse("p", text).unwrap().behaviour,
            expected
        );
    }

    #[test]
    fn a_mistake_is_refused_with_its_line_and_fix() {
        for (text, expected) in [
            (
                "\ngateway = 2",
                "p.toml:2: unknown key `gateway`; did you mean `gateways`?",
            ),
            (
                "[link]\n\nloss = 5",
                "p.toml:3: `5` is wrong for `loss`: it must be a share from 0 to 1",
            ),
            (
                "mixes = [1,\n0,\n1]",
                "p.toml:2: `0` is wrong for `mixes`: it must be a whole number from 1 to 64",
            ),
            ("mixes = [1, 1]", "p.toml:1: Nym has three layers"),
            ("mix_delay = 15", "with its unit"),
            ("mix_delay = 15ms", "text in straight quotes"),
            ("format = 2\nnovelty = 1", "this release reads format 1"),
            ("link = 3", "write [link]"),
            ("deaf_gateways = 3", "from 0 to 2; raise `gateways`"),
            (
                "epoch = \"1s\"\ndeaf_gateways = 1\nfailing_gateways = 2",
                "p.toml:3:",
            ),
            ("\nfailing_gateways = 1", "p.toml:2: this counts in epochs"),
            ("epoch = \"999ms\"", "is wrong for `epoch`"),
            ("epoch = \"1s\"\nepochs_per_key = 1", "from 2 to"),
            ("nagle = 2", "true or false"),
            ("directory = \"json\"", "public"),
            ("# lost in an export", "sets nothing"),
        ] {
            let error = NetworkProfile::parse("p.toml", text)
                .unwrap_err()
                .to_string();
            assert!(error.contains(expected), "{error}");
        }
    }
}
