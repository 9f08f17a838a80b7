//! Finds the engine that the `docker` command would use. bollard knows nothing of contexts.

use std::{
    env, fs,
    path::{Path, PathBuf},
};

use anyhow::Context;
use serde_json::Value;

use crate::ids::digest;

const DEFAULT_HOST: &str = "unix:///var/run/docker.sock";

/// The default if TLS is asked for.
const DEFAULT_TLS_HOST: &str = "tcp://localhost:2376";

/// For an address without a port. The `docker` command assumes it with TLS too.
const DEFAULT_PORT: &str = "2375";

pub struct Endpoint {
    /// As in `DOCKER_HOST`, and always with a scheme.
    pub host: String,
    /// Present if an engine behind TCP speaks TLS.
    pub tls: Option<TlsFiles>,
    /// What chose this engine, for messages.
    pub source: String,
}

pub struct TlsFiles {
    /// Where `ca.pem`, `cert.pem` and `key.pem` are, as far as they exist.
    pub folder: PathBuf,
    pub trust: Trust,
}

/// Whose signature the engine's certificate needs.
pub enum Trust {
    /// That of the authority in `ca.pem`.
    Authority,
    /// That of one of the system's roots.
    System,
    /// None. The traffic is encrypted, but anyone could pose as the engine.
    Anyone,
}

impl Endpoint {
    pub fn find() -> anyhow::Result<Self> {
        let config = variable("DOCKER_CONFIG").map_or_else(
            || env::home_dir().unwrap_or_default().join(".docker"),
            PathBuf::from,
        );
        let selected = || {
            let settings = read_json(&config.join("config.json"))?;
            settings["currentContext"].as_str().map(String::from)
        };
        let host = variable("DOCKER_HOST").as_deref().map(complete);
        match variable("DOCKER_CONTEXT").or_else(selected) {
            Some(name) if host.is_none() && !["", "default"].contains(&name.as_str()) => {
                Self::of_context(&config, &name)
            }
            _ => Ok(Self::of_variables(config, host)),
        }
    }

    fn of_variables(config: PathBuf, host: Option<String>) -> Self {
        let is_https = host
            .as_ref()
            .is_some_and(|host| host.starts_with("https://"));
        let trust = if variable("DOCKER_TLS_VERIFY").is_some() || is_https {
            Some(Trust::Authority)
        } else {
            variable("DOCKER_TLS").map(|_| Trust::Anyone)
        };
        let folder = variable("DOCKER_CERT_PATH").map_or(config, PathBuf::from);
        let (host, source) = match host {
            Some(host) => (host, "from DOCKER_HOST"),
            None if trust.is_some() => (
                DEFAULT_TLS_HOST.into(),
                "the default with DOCKER_TLS or DOCKER_TLS_VERIFY",
            ),
            None => (DEFAULT_HOST.into(), "the default"),
        };
        Self {
            host,
            tls: trust.map(|trust| TlsFiles { folder, trust }),
            source: source.into(),
        }
    }

    fn of_context(config: &Path, name: &str) -> anyhow::Result<Self> {
        let (contexts, key) = (config.join("contexts"), digest(name));
        let meta = read_json(&contexts.join("meta").join(&key).join("meta.json"));
        let engine = &meta.unwrap_or_default()["Endpoints"]["docker"];
        let host = engine["Host"].as_str().map(complete).with_context(|| {
            format!("the Docker context {name:?} does not exist; pick one from `docker context ls`")
        })?;
        let folder = contexts.join("tls").join(key).join("docker");
        let trust = if engine["SkipTLSVerify"] == true {
            Some(Trust::Anyone)
        } else if folder.join("ca.pem").exists() {
            Some(Trust::Authority)
        } else {
            (folder.join("cert.pem").exists() || host.starts_with("https://"))
                .then_some(Trust::System)
        };
        Ok(Self {
            host,
            tls: trust.map(|trust| TlsFiles { folder, trust }),
            source: format!("from the Docker context {name:?}"),
        })
    }
}

/// Fills in what the `docker` command lets an address leave out.
fn complete(host: &str) -> String {
    let host = host.trim();
    match host.split_once("://").unwrap_or(("", host)) {
        ("" | "unix", "") => DEFAULT_HOST.into(),
        ("", path) if path.starts_with('/') => format!("unix://{path}"),
        ("" | "tcp", address) => {
            let address = address.trim_end_matches('/');
            let (address, path) = address.split_at(address.find('/').unwrap_or(address.len()));
            let (name, port) = address
                .rsplit_once(':')
                .filter(|(_, port)| !port.ends_with(']'))
                .unwrap_or((address, ""));
            let name = if name.is_empty() { "localhost" } else { name };
            let port = if port.is_empty() { DEFAULT_PORT } else { port };
            format!("tcp://{name}:{port}{path}")
        }
        _ => host.into(),
    }
}

fn variable(name: &str) -> Option<String> {
    env::var(name).ok().filter(|value| !value.is_empty())
}

fn read_json(path: &Path) -> Option<Value> {
    serde_json::from_slice(&fs::read(path).ok()?).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_may_leave_out_its_scheme_host_port_or_path() {
        for (given, meant) in [
            ("tcp://lab", "tcp://lab:2375"),
            (" lab:2376 ", "tcp://lab:2376"),
            ("tcp://:4000/", "tcp://localhost:4000"),
            ("tcp://lab/engine/", "tcp://lab:2375/engine"),
            ("tcp://[::1]", "tcp://[::1]:2375"),
            ("tcp://[::1]:4000", "tcp://[::1]:4000"),
            ("unix://", DEFAULT_HOST),
            ("/run/engine.sock", "unix:///run/engine.sock"),
            ("ssh://lab", "ssh://lab"),
        ] {
            assert_eq!(complete(given), meant);
        }
    }
}
