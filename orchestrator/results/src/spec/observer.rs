//! Those who try to tell who was picked.

use serde::{Deserialize, Serialize};

/// Each knows all that the one before it does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Observer {
    /// It is inside the sender: it knows when each key arrived, and how far away each receiver is.
    Sender,
    /// It also sees every packet on the parties' own links.
    Links,
    /// It also sees every link in the mixnet, and the inside of corrupt mixes.
    Global,
}

impl Observer {
    /// The weakest first.
    pub const ALL: [Self; 3] = [Self::Sender, Self::Links, Self::Global];

    /// Its name in flags and results.
    pub fn name(self) -> &'static str {
        match self {
            Self::Sender => "sender",
            Self::Links => "links",
            Self::Global => "global",
        }
    }

    /// What it sees, in a few words.
    pub fn describe(self) -> &'static str {
        match self {
            Self::Sender => "inside the sender",
            Self::Links => "also watches the parties' links",
            Self::Global => "also watches the whole mixnet",
        }
    }
}
