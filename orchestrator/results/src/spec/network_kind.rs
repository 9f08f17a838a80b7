//! The kinds of Nym network.

use serde::{Deserialize, Serialize};

/// What a network's numbers stand for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum NetworkKind {
    /// Started by the testbed, with no link delay or loss added.
    Private,
    /// Started by the testbed, with link delay or loss from a profile.
    Modelled,
    /// Nym's mainnet or sandbox.
    Public,
    /// Reached through a directory's URL. The testbed cannot tell what stands behind it.
    External,
}

impl NetworkKind {
    /// A short phrase to print beside the network's name.
    pub fn describe(self) -> &'static str {
        match self {
            Self::Private => "a private Nym network with no link delay or loss",
            Self::Modelled => "a model: a private Nym network with added delay or loss",
            Self::Public => "a public Nym network",
            Self::External => "an external Nym network of unknown make-up",
        }
    }
}
