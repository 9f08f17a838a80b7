//! Carries HTTP requests to an engine, over a Unix socket, TCP, TLS or `ssh`.
//!
//! bollard's own transports are not used. Its TLS cannot skip verification and trusts the system's
//! roots beside the given authority, and its `ssh` accepts unknown hosts and ignores a socket's
//! path. The `docker` command does none of that.

mod http;
mod ssh;
mod tls;

use std::{io, path::PathBuf, sync::OnceLock, time::Duration};

use anyhow::{Context, bail};
use bollard::{BollardRequest, errors::Error};
use hyper::{Response, body::Incoming, header};
use tokio::net::{TcpStream, UnixStream};
use url::Url;

use self::{ssh::Ssh, tls::Tls};
use super::endpoint::Endpoint;

/// How long an engine has for its first answer. Over `ssh`, a login comes before it.
const FIRST_ANSWER_TIMEOUT: Duration = Duration::from_secs(8);

/// An API version, as its major and minor number.
pub type Version = (usize, usize);

pub struct Connection {
    route: Route,
    /// The value of the `Host` header.
    host: String,
    /// What an engine behind a reverse proxy needs before each path.
    base_path: String,
    /// bollard drops the version from every path, which would leave the choice to the engine.
    version: OnceLock<Version>,
}

enum Route {
    Unix(PathBuf),
    Tcp(Option<Tls>),
    Ssh(Ssh),
}

impl Connection {
    pub fn to(endpoint: &Endpoint) -> anyhow::Result<Self> {
        let Endpoint { host, tls, source } = endpoint;
        let unusable = || format!("the Docker engine's address ({source}) cannot be used");
        let direct = |route: Route| Self {
            route,
            host: "docker".into(),
            base_path: String::new(),
            version: OnceLock::new(),
        };
        match host.split_once("://").unwrap_or_default() {
            ("unix", path) => match std::os::unix::net::UnixStream::connect(path) {
                Ok(_) => Ok(direct(Route::Unix(path.into()))),
                Err(error) if error.kind() == io::ErrorKind::PermissionDenied => bail!(
                    "this user has no permission to use the Docker socket {path}; join the docker group and log in again"
                ),
                Err(_) => bail!(
                    "no Docker engine listens at {host} ({source}); install or start one, or point DOCKER_HOST at the socket of `podman system service`"
                ),
            },
            ("ssh", _) => Ok(direct(Route::Ssh(Ssh::to(host).with_context(unusable)?))),
            ("tcp" | "http" | "https", _) => {
                let url = Url::parse(host).with_context(unusable)?;
                let name = url.host_str().with_context(unusable)?;
                let port = url.port_or_known_default().with_context(unusable)?;
                let tls = tls.as_ref().map(|files| Tls::new(name, files)).transpose();
                Ok(Self {
                    host: format!("{name}:{port}"),
                    base_path: url.path().trim_end_matches('/').into(),
                    ..direct(Route::Tcp(tls.with_context(unusable)?))
                })
            }
            (scheme, _) => bail!(
                "a Docker engine cannot be reached by {scheme}:// ({source}); use unix://, tcp:// or ssh://"
            ),
        }
    }

    pub fn first_answer_timeout(&self) -> Duration {
        match self.route {
            Route::Ssh(_) => FIRST_ANSWER_TIMEOUT + ssh::CONNECT_TIMEOUT,
            Route::Unix(_) | Route::Tcp(_) => FIRST_ANSWER_TIMEOUT,
        }
    }

    /// The descriptors that it takes to hold one container's log open. An `ssh` process takes one too.
    pub fn files_per_container(&self) -> u64 {
        1 + u64::from(matches!(self.route, Route::Ssh(_)))
    }

    /// Every later request asks for this version.
    pub fn settle_on(&self, version: Version) {
        self.version.get_or_init(|| version);
    }

    pub async fn send(&self, mut request: BollardRequest) -> Result<Response<Incoming>, Error> {
        let path = request.uri().path_and_query();
        let path = path.map_or("/", |path| path.as_str());
        let version = self.version.get();
        let version = version.map(|(major, minor)| format!("/v{major}.{minor}"));
        let path = format!("{}{}{path}", self.base_path, version.unwrap_or_default());
        *request.uri_mut() = path.parse()?;
        let host = self.host.parse().map_err(io::Error::other)?;
        request.headers_mut().insert(header::HOST, host);
        let mut sender = match &self.route {
            Route::Unix(path) => http::handshake(UnixStream::connect(path).await?).await?,
            Route::Tcp(tls) => {
                let stream = TcpStream::connect(&self.host).await?;
                stream.set_nodelay(true)?;
                match tls {
                    Some(tls) => http::handshake(tls.secure(stream).await?).await?,
                    None => http::handshake(stream).await?,
                }
            }
            Route::Ssh(ssh) => return Ok(ssh.send(request).await?),
        };
        Ok(sender.send_request(request).await?)
    }
}
