//! The channel, the runtime and the network of an experiment.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::network_kind::NetworkKind;

/// Declares an enum of named choices. A result may hold a name that this release does not know.
macro_rules! choices {
    ($(#[$about:meta])* $kind:ident { $(#[doc = $help:literal] $variant:ident = $name:literal,)* }) => {
        $(#[$about])*
        #[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
        #[serde(from = "String", into = "String")]
        #[non_exhaustive]
        pub enum $kind {
            $(#[doc = $help] $variant,)*
            /// One that a stored result names, and that cannot be run here.
            Other(String),
        }

        impl $kind {
            /// Each name, with what it means.
            #[doc(hidden)]
            pub const CHOICES: &[(&str, &str)] = &[$(($name, $help.trim_ascii()),)*];

            /// Its name in flags and results.
            pub fn name(&self) -> &str {
                match self {
                    $(Self::$variant => $name,)*
                    Self::Other(name) => name,
                }
            }
        }

        impl From<String> for $kind {
            fn from(name: String) -> Self {
                match name.as_str() {
                    $($name => Self::$variant,)*
                    _ => Self::Other(name),
                }
            }
        }

        impl From<$kind> for String {
            fn from(choice: $kind) -> Self {
                choice.name().into()
            }
        }

        impl fmt::Display for $kind {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(self.name())
            }
        }
    };
}

choices! {
    /// What carries the receivers' keys to the sender.
    Channel {
        /// The Nym mixnet, as in the paper
        Nym = "nym",
        /// A decryption shuffle, which needs no outside service, withstands delays and names cheats
        Shuffle = "shuffle",
        /// A control for audits: keys go straight to the sender, in the clear
        Direct = "direct",
        /// The one that a program has given to the library's `serve_if_node_with`
        Custom = "custom",
        /// What a baseline has, since it collects no keys
        None = "none",
    }
}

choices! {
    /// Where the nodes run.
    Runtime {
        /// Docker, or processes if no engine answers
        Auto = "auto",
        /// One container for each node
        Docker = "docker",
        /// One process for each node, on loopback
        Process = "process",
        /// One service for each node, over the hosts of the engine's Swarm
        Swarm = "swarm",
        /// Nodes that Compose has started, from the file that `orchestrator compose` prints
        Compose = "compose",
        /// No nodes, but the real state machines in a simulated world; --seed then decides everything
        Simulated = "simulated",
    }
}

choices! {
    /// What a round does: the anycast, or a baseline on the same links.
    Protocol {
        /// The anonymous anycast
        Panini = "panini",
        /// A message to one known receiver
        Unicast = "unicast",
        /// A message to every receiver
        Broadcast = "broadcast",
        /// An anycast through a party that draws, and so knows who reads
        TrustedParty = "trusted-party",
    }
}

/// Where the parties are. Make it from a name, as in `Sites::from("four-continents")`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Sites {
    /// As `--sites` takes it. Without one, all parties are in one place.
    #[serde(rename = "sites")]
    pub name: Option<String>,
    /// The file's text. Where it is given, no file is read.
    #[serde(rename = "sites_text", skip_serializing_if = "Option::is_none")]
    pub text: Option<String>,
    /// The text of the CSV file that it names, if it names one.
    #[serde(rename = "sites_matrix", skip_serializing_if = "Option::is_none")]
    pub matrix: Option<String>,
}

impl From<&str> for Sites {
    fn from(name: &str) -> Self {
        Self {
            name: Some(name.into()),
            ..Self::default()
        }
    }
}

/// How long a simulated party's work takes. Make it from the path of a table.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct CostTable {
    /// As `--costs` takes it. Without one, the shipped table is used.
    #[serde(rename = "costs")]
    pub name: Option<String>,
    /// The table's text. Where it is given, no file is read.
    #[serde(rename = "costs_text", skip_serializing_if = "Option::is_none")]
    pub text: Option<String>,
}

impl From<&str> for CostTable {
    fn from(name: &str) -> Self {
        Self {
            name: Some(name.into()),
            text: None,
        }
    }
}

/// What joins a network's name to the version of `nym-node` that it ran on.
const ON_NYM_NODE: &str = " on nym-node ";

/// The Nym network of an experiment. Make one from its name, as in `Network::from("paper")`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Network {
    /// As `--network` takes it. In a result it is `none` if the channel used no network.
    #[serde(rename = "network")]
    pub name: String,
    /// What the network's numbers stand for. The testbed fills this in.
    #[serde(rename = "network_kind", default = "private")]
    pub kind: NetworkKind,
    /// The text of a private network's profile. Where it is given, no file is read.
    pub profile: Option<String>,
}

fn private() -> NetworkKind {
    NetworkKind::Private
}

impl From<&str> for Network {
    fn from(name: &str) -> Self {
        Self {
            name: name.into(),
            kind: private(),
            profile: None,
        }
    }
}

impl Network {
    /// The name of no network at all.
    pub const NONE: &str = "none";

    /// Its name, without the version of `nym-node` that a result adds to it.
    pub fn source(&self) -> &str {
        self.name
            .rsplit_once(ON_NYM_NODE)
            .map_or(&self.name, |(source, _)| source)
    }

    /// What results call the network `source` when it runs on this version of `nym-node`.
    #[doc(hidden)]
    pub fn name_on_nym_node(source: &str, version: &str) -> String {
        format!("{source}{ON_NYM_NODE}{version}")
    }
}
