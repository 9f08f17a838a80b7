//! The software and the machine that a result came from.

use serde::{Deserialize, Serialize};

/// The software that made a result.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Software {
    /// The testbed's version.
    pub testbed: String,
    /// The Git commit that it was built from. It ends in `-dirty` if the source had been changed.
    pub commit: Option<String>,
    /// The version of nym-sdk in it, or `none`.
    pub nym_sdk: String,
    /// The container engine's version, if one was used.
    pub docker: Option<String>,
}

/// The machine that ran the nodes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Host {
    /// The operating system, with its kernel's version.
    pub os: String,
    /// The processor's architecture.
    pub arch: String,
    /// The processor's model.
    pub cpu: String,
    /// The cores that the nodes could use.
    pub cores: usize,
    /// Its memory in MiB.
    pub memory_mib: u64,
}
