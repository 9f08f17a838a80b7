//! Finds the engine that the `docker` command would use. bollard knows nothing of contexts.

use std::{
    env, fs,
    path::{Path, PathBuf},
};

use anyhow::Context;
use serde_json::Value;

use crate::control::digest;

const DEFAULT_HOST: &str = "unix:///var/run/docker.sock";

/// The `docker` command assumes it with TLS too.
const DEFAULT_PORT: &str = "2375";

pub struct Endpoint {
    /// As in `DOCKER_HOST`, and always with a scheme.
    pub host: String,
    /// The folder with `ca.pem`, `cert.pem` and `key.pem`, if the engine speaks TLS.
    pub certificates: Option<PathBuf>,
    /// What chose this engine, for messages.
    pub source: String,
}

impl Endpoint {
    pub fn find() -> anyhow::Result<Self> {
        let config = variable("DOCKER_CONFIG").map_or_else(
            || env::home_dir().unwrap_or_default().join(".docker"),
            PathBuf::from,
        );
        if let Some(host) = variable("DOCKER_HOST").as_deref().map(complete) {
            let uses_tls = variable("DOCKER_TLS_VERIFY").is_some() || host.starts_with("https://");
            let certificates =
                uses_tls.then(|| variable("DOCKER_CERT_PATH").map_or(config, PathBuf::from));
            return Ok(Self {
                host,
                certificates,
                source: "from DOCKER_HOST".into(),
            });
        }
        let selected = || {
            Some(
                read_json(&config.join("config.json"))?["currentContext"]
                    .as_str()?
                    .to_owned(),
            )
        };
        match variable("DOCKER_CONTEXT").or_else(selected) {
            Some(name) if !["", "default"].contains(&name.as_str()) => {
                Self::of_context(&config, &name)
            }
            _ => Ok(Self {
                host: DEFAULT_HOST.into(),
                certificates: None,
                source: "the default".into(),
            }),
        }
    }

    fn of_context(config: &Path, name: &str) -> anyhow::Result<Self> {
        let (contexts, key) = (config.join("contexts"), digest(name));
        let host = read_json(&contexts.join("meta").join(&key).join("meta.json"))
            .and_then(|meta| meta["Endpoints"]["docker"]["Host"].as_str().map(complete))
            .with_context(|| {
                format!(
                    "the Docker context {name:?} does not exist; pick one from `docker context ls`"
                )
            })?;
        let certificates =
            Some(contexts.join("tls").join(key).join("docker")).filter(|folder| folder.is_dir());
        Ok(Self {
            host,
            certificates,
            source: format!("from the Docker context {name:?}"),
        })
    }
}

/// Fills in what the `docker` command lets an address leave out. bollard would dial port 80 or 443.
fn complete(host: &str) -> String {
    let host = host.trim();
    match host.split_once("://").unwrap_or(("", host)) {
        ("" | "unix", "") => DEFAULT_HOST.into(),
        ("", path) if path.starts_with('/') => format!("unix://{path}"),
        ("" | "tcp", address) => {
            let address = address.trim_end_matches('/');
            let (name, port) = address
                .rsplit_once(':')
                .filter(|(_, port)| !port.ends_with(']'))
                .unwrap_or((address, ""));
            let name = if name.is_empty() { "localhost" } else { name };
            let port = if port.is_empty() { DEFAULT_PORT } else { port };
            format!("tcp://{name}:{port}")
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
