//! A private network's profile, from TOML.

use std::time::Duration;

use panini_mixnet::{Link, Profile};

use super::{
    document::Document,
    values::{self, Parsed},
};

pub const BUILT_IN: [(&str, &str); 2] = [
    ("local", include_str!("../../profiles/local.toml")),
    ("paper", include_str!("../../profiles/paper.toml")),
];

const MAX_NODES_OF_A_KIND: usize = 64;
const MAX_DELAY: Duration = Duration::from_secs(10);

#[derive(Clone, Debug, PartialEq)]
pub struct NetworkProfile {
    pub text: String,
    pub mixnet: Profile,
    /// Clients write this into their packets, so it is their setting and not the mixes'.
    pub mix_delay: Option<Duration>,
}

impl NetworkProfile {
    pub fn parse(name: &str, text: &str) -> Parsed<Self> {
        let nodes = |text: &str| values::count(text, 1..=MAX_NODES_OF_A_KIND);
        let delay = |text: &str| values::duration(text, Duration::ZERO..=MAX_DELAY);
        Document { name, text }.read(&["mixes", "gateways", "mix_delay", "link"], |root| {
            if root.is_empty() { return Err(format!("{name}:1: the profile sets nothing; add a line such as gateways = 2, or use --network local")); }
let mut mixnet = Profile {
                mixes: [2; 3],
                gateways: root.value("gateways", nodes)?.unwrap_or(2),
                link: Link::default(),
            };
            if let Some(field) = root.field("mixes") {
                let layers: Vec<usize> = field
                    .items()?
                    .into_iter()
                    .map(|layer| layer.parse(nodes))
                    .collect::<Parsed<_>>()?;
                mixnet.mixes = match layers[..] {
                    [each] => [each; 3],
                    [first, second, third] => [first, second, third],
                    _ => {
                        return Err(
                            field.error("Nym has three layers; write `mixes` as in [2, 2, 2]")
                        );
                    }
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
            Ok(Self {
                text: text.into(),
                mixnet,
                mix_delay: root.value("mix_delay", delay)?,
            })
        })
    }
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
            ("# lost in an export", "sets nothing"),
        ] {
            let error = NetworkProfile::parse("p.toml", text).unwrap_err();
            assert!(error.contains(expected), "{error}");
        }
    }
}
