//! A connection to a Docker engine, at an API version that both sides speak.

use std::{io, os::unix::net::UnixStream, time::Duration};

use anyhow::{Context, bail, ensure};
use bollard::{API_DEFAULT_VERSION, Docker, errors::Error, models::SwarmInfo};

use super::endpoint::Endpoint;

const REQUEST_TIMEOUT_SECONDS: u64 = 120;
const FIRST_ANSWER_TIMEOUT: Duration = Duration::from_secs(8);

pub struct Engine {
    pub(super) docker: Docker,
    pub version: String,
    pub cores: usize,
    pub(super) memory: u64,
    /// The operating system and the architecture, as Go names them.
    platform: (String, String),
    /// It runs on this kernel, so this host's limits are its limits.
    pub(super) is_local: bool,
    /// Its host's name.
    pub(super) name: String,
    /// The prefix length of the largest network that it would make, if it has pools of its own.
    pub(super) widest_prefix: Option<u8>,
    pub(super) swarm: SwarmInfo,
}

impl Engine {
    pub async fn connect() -> anyhow::Result<Self> {
        let endpoint = Endpoint::find()?;
        let docker = client(&endpoint)?;
        let silent = || {
            format!(
                "the Docker engine at {} ({}) does not answer; start it, or correct its address",
                endpoint.host, endpoint.source
            )
        };
        let greeting =
            tokio::time::timeout(FIRST_ANSWER_TIMEOUT, Self::greet(docker, &endpoint)).await;
        greeting.with_context(silent)?.with_context(silent)
    }

    async fn greet(docker: Docker, endpoint: &Endpoint) -> anyhow::Result<Self> {
        let about = docker.version().await?;
        let newest = about
            .api_version
            .as_deref()
            .and_then(parse_version)
            .context("it names no API version")?;
        let (major, minor) = negotiate(
            about.min_api_version.as_deref().and_then(parse_version),
            newest,
        );
        // bollard drops the version from every path, which would leave the choice to the engine.
        let docker = docker.with_request_modifier(move |mut request| {
            let mut parts = request.uri().clone().into_parts();
            parts.path_and_query = parts
                .path_and_query
                .and_then(|path| format!("/v{major}.{minor}{path}").parse().ok());
            if let Ok(uri) = parts.try_into() {
                *request.uri_mut() = uri;
            }
            request
        });
        let info = docker.info().await?;
        Ok(Self {
            version: format!(
                "{} (API {major}.{minor})",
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
            name: info.name.unwrap_or_default(),
            widest_prefix: info
                .default_address_pools
                .into_iter()
                .flatten()
                .filter_map(|pool| pool.size?.try_into().ok())
                .min(),
            swarm: info.swarm.unwrap_or_default(),
            docker,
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

/// Tells the engine's word that there is no such thing from a request that failed.
pub(super) fn found<T>(answer: Result<T, Error>) -> Result<Option<T>, Error> {
    match answer {
        Err(Error::DockerResponseServerError {
            status_code: 404, ..
        }) => Ok(None),
        answer => answer.map(Some),
    }
}

fn client(
    Endpoint {
        host,
        certificates,
        source,
    }: &Endpoint,
) -> anyhow::Result<Docker> {
    let (timeout, version) = (REQUEST_TIMEOUT_SECONDS, API_DEFAULT_VERSION);
    let client = match (host.split_once("://").unwrap_or_default(), certificates) {
        (("unix", path), _) => {
            match UnixStream::connect(path).map_err(|error| error.kind()) {
                Ok(_) => {}
                Err(io::ErrorKind::PermissionDenied) => {
                    bail!(
                        "this user has no permission to use the Docker socket {path}; join the docker group and log in again"
                    )
                }
                Err(_) => {
                    bail!("no Docker engine listens at {host} ({source}); install or start one")
                }
            }
            Docker::connect_with_unix(path, timeout, version)
        }
        (("tcp" | "http" | "https", _), Some(folder)) => Docker::connect_with_ssl(
            host,
            &folder.join("key.pem"),
            &folder.join("cert.pem"),
            &folder.join("ca.pem"),
            timeout,
            version,
        ),
        (("tcp" | "http", _), None) => Docker::connect_with_http(host, timeout, version),
        ((scheme, _), _) => bail!(
            "a Docker engine cannot be reached by {scheme}:// ({source}); forward its socket, as with `ssh -L /tmp/docker.sock:/var/run/docker.sock HOST`, and set DOCKER_HOST=unix:///tmp/docker.sock"
        ),
    };
    client.with_context(|| format!("the Docker engine at {host} ({source}) cannot be used"))
}

type Version = (usize, usize);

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
