//! What all clusters of one command share, and how the work on one can end.

use crate::{interrupt::Interrupt, runtime::Platform};
use panini_dashboards::record::Versions;
use std::path::PathBuf;

/// What all cells of one command share.
pub struct Experiment {
    pub id: String,
    pub seed: u64,
    pub platform: Platform,
    pub log_folder: PathBuf,
    pub interrupt: Interrupt,
    /// A digest of this executable, where another build may resume the work.
    pub build: Option<String>,
}

impl Experiment {
    pub fn versions(&self) -> Versions {
        Versions {
            testbed: env!("CARGO_PKG_VERSION").into(),
            nym_sdk: panini_node::nym::SDK_VERSION.into(),
            docker: self.platform.docker_version(),
        }
    }
}

/// Why a cluster's work ended.
pub enum Ending {
    Finished,
    Interrupted,
    /// `receivers_to_blame`: a cluster with fewer receivers might start.
    NotStarted {
        error: String,
        receivers_to_blame: bool,
    },
    /// The host cannot carry the cluster.
    TooLarge(String),
    /// A node is gone or frozen, so further rounds would only fail.
    Broken(String),
}
