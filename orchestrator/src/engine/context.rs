//! What all backends of one command share, and how the work on one can end.

use std::path::PathBuf;

use panini_results::Software;

use crate::{
    backend::{Backend, Nodes, NotStarted, Requirements, Simulation},
    cluster::{self, Cluster},
    interrupt::Interrupt,
    progress,
    runtime::Platform,
    settings::{Network, Reach, RunSettings},
};

/// What all runs of one command share.
pub struct Experiment {
    pub id: String,
    pub seed: u64,
    pub platform: Platform,
    pub log_folder: PathBuf,
    pub interrupt: Interrupt,
    /// A digest of this executable, where another build may resume the work.
    pub build: Option<String>,
    /// It is one of several at once, so it reports no progress of its own.
    pub is_quiet: bool,
}

/// Why the work on a backend ended.
pub enum Ending {
    Finished,
    Interrupted,
    NotStarted(NotStarted),
    /// The host cannot carry the cluster.
    TooLarge(String),
    /// A node is gone or frozen, so further rounds would only fail.
    Broken(String),
}

impl Experiment {
    pub fn versions(&self) -> Software {
        let mut versions = Software::default();
        versions.testbed = env!("CARGO_PKG_VERSION").into();
        versions.commit = option_env!("PANINI_COMMIT").map(String::from);
        versions.nym_sdk = if cfg!(feature = "nym") {
            panini_node::nym::SDK_VERSION
        } else {
            "none"
        }
        .into();
        versions.docker = self.platform.docker_version();
        versions
    }

    /// Starts a backend, does `work` on it, and removes it. `seed` drives the network's model. A simulation
    /// serves only one run, the `first`.
    pub async fn with_backend<E>(
        &self,
        (first, requirements): (&RunSettings, &Requirements),
        seed: u64,
        work: impl AsyncFnOnce(&mut dyn Backend) -> Result<Ending, E>,
    ) -> Result<Ending, E> {
        let network = requirements.network.as_ref();
        if matches!(self.platform, Platform::Simulated) {
            return work(&mut Simulation::new(first, requirements.is_unpinned, seed)).await;
        }
        cluster::all_removed().await;
        let runtime = self
            .platform
            .runtime(&self.id, network.map_or(Reach::Internal, Network::reach));
        if let Err(error) = runtime.check_capacity(requirements.nodes(), requirements.bytes_each())
        {
            return Ok(Ending::TooLarge(format!("{error:#}")));
        }
        progress::note(format!(
            "Starting a sender and {} receivers ({}).",
            requirements.receivers,
            self.platform.name()
        ));
        let mut cluster = Cluster::new(runtime, Some(self.log_folder.clone()));
        let ending = match self
            .interrupt
            .or(Nodes::start(&mut cluster, requirements, seed))
            .await
        {
            None => Ok(Ending::Interrupted),
            Some(Err(reason)) => Ok(Ending::NotStarted(reason)),
            Some(Ok(mut nodes)) => work(&mut nodes).await,
        };
        cluster.stop_soon();
        ending
    }
}
