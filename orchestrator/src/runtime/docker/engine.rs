//! A connection to a Docker engine, at an API version that both sides speak.

use std::sync::Arc;

use anyhow::{Context, ensure};
use bollard::{
    API_DEFAULT_VERSION, BollardRequest, Docker,
    models::{SwarmInfo, SystemInfo, SystemVersion},
};

use super::{
    address_pool::Pool,
    connection::{Connection, Version},
    endpoint::Endpoint,
    queries::REQUEST_TIMEOUT,
};

pub struct Engine {
    /// For requests that change something, and for streams.
    pub(super) docker: Docker,
    /// For questions.
    pub(super) connection: Arc<Connection>,
    pub version: String,
    pub cores: usize,
    pub(super) memory: u64,
    /// The operating system and the architecture, as Go names them.
    platform: (String, String),
    /// It runs on this kernel, so this host's limits are its limits.
    pub(super) is_local: bool,
    /// Its storage gives each container a copy of the image's pages in memory.
    pub(super) copies_pages: bool,
    /// Its host's name.
    pub(super) name: String,
    pub(super) pool: Option<Pool>,
    pub(super) swarm: SwarmInfo,
}

impl Engine {
    pub async fn connect() -> anyhow::Result<Self> {
        let endpoint = Endpoint::find()?;
        let connection = Arc::new(Connection::to(&endpoint)?);
        let silent = || {
            format!(
                "the Docker engine at {} ({}) does not answer; start it, or correct its address",
                endpoint.host, endpoint.source
            )
        };
        let timeout = connection.first_answer_timeout();
        let greeting = tokio::time::timeout(timeout, Self::greet(connection, &endpoint)).await;
        // bollard's errors repeat their causes, so the chain is cut after the first.
        let greeting = greeting.with_context(silent)?;
        greeting.map_err(|error| anyhow::anyhow!("{}: {error}", silent()))
    }

    async fn greet(connection: Arc<Connection>, endpoint: &Endpoint) -> anyhow::Result<Self> {
        let about: SystemVersion = connection.inspect("/version").await?;
        let newest = about
            .api_version
            .as_deref()
            .and_then(parse_version)
            .context("it names no API version")?;
        let (major, minor) = negotiate(
            about.min_api_version.as_deref().and_then(parse_version),
            newest,
        );
        connection.settle_on((major, minor));
        let info: SystemInfo = connection.inspect("/info").await?;
        let mut components = about.components.iter().flatten();
        let is_podman = components.any(|component| component.name.starts_with("Podman"));
        Ok(Self {
            version: format!(
                "{}{} (API {major}.{minor})",
                if is_podman { "Podman " } else { "" },
                about.version.unwrap_or_default()
            ),
            cores: info
                .ncpu
                .and_then(|cores| cores.try_into().ok())
                .unwrap_or(1),
            memory: info
                .mem_total
                .and_then(|bytes| bytes.try_into().ok())
                .unwrap_or(0),
            platform: (about.os.unwrap_or_default(), about.arch.unwrap_or_default()),
            is_local: endpoint.host.starts_with("unix://")
                && about.kernel_version == sysinfo::System::kernel_version(),
            copies_pages: !is_podman
                && matches!(info.driver.as_deref(), Some("fuse-overlayfs" | "vfs")),
            name: info.name.unwrap_or_default(),
            pool: Pool::of_engine(&info.default_address_pools.unwrap_or_default()),
            swarm: info.swarm.unwrap_or_default(),
            docker: client(connection.clone())?,
            connection,
        })
    }

    pub(super) fn manages_swarm(&self) -> bool {
        self.swarm.control_available == Some(true)
    }

    pub fn check_runs_this_executable(&self) -> anyhow::Result<()> {
        let (os, arch) = &self.platform;
        ensure!(
            os == std::env::consts::OS && arch == super::image::architecture(),
            "this executable cannot run in a {os}/{arch} engine; build an image from compose/Dockerfile, and name it with --image"
        );
        Ok(())
    }
}

fn client(connection: Arc<Connection>) -> Result<Docker, bollard::errors::Error> {
    let transport = move |request: BollardRequest| {
        let connection = connection.clone();
        async move { connection.send(request).await }
    };
    let (address, timeout) = (Some("http://docker"), REQUEST_TIMEOUT.as_secs());
    Docker::connect_with_custom_transport(transport, address, timeout, API_DEFAULT_VERSION)
}

fn parse_version(text: &str) -> Option<Version> {
    let (major, minor) = text.split_once('.')?;
    major.parse().ok().zip(minor.parse().ok())
}

/// The version nearest to bollard's among those that the engine offers.
fn negotiate(oldest: Option<Version>, newest: Version) -> Version {
    (
        API_DEFAULT_VERSION.major_version,
        API_DEFAULT_VERSION.minor_version,
    )
        .max(oldest.unwrap_or_default())
        .min(newest)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_older_or_newer_engine_gets_a_version_that_it_speaks() {
        let own = (
            API_DEFAULT_VERSION.major_version,
            API_DEFAULT_VERSION.minor_version,
        );
        assert_eq!(negotiate(Some((1, 12)), (1, 41)), (1, 41));
        assert_eq!(negotiate(Some((1, 44)), (1, 100)), own);
        assert_eq!(negotiate(Some((1, 90)), (1, 100)), (1, 90));
    }
}
