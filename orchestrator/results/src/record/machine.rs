//! The software and the machine that a result came from.

use serde::{Deserialize, Serialize};

/// The software that made a result.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Versions {
    /// The testbed's version.
    pub testbed: String,
    /// The version of nym-sdk in it.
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
