//! Finds the engine that the `docker` command would use. bollard knows nothing of contexts.

use std::{
    env, fs,
    path::{Path, PathBuf},
};

use anyhow::Context;
use serde_json::Value;

use crate::control::digest;

pub struct Endpoint {
    /// As in `DOCKER_HOST`.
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
        if let Some(host) = variable("DOCKER_HOST") {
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
                host: "unix:///var/run/docker.sock".into(),
                certificates: None,
                source: "the default".into(),
            }),
        }
    }

    fn of_context(config: &Path, name: &str) -> anyhow::Result<Self> {
        let (contexts, key) = (config.join("contexts"), digest(name));
        let host = read_json(&contexts.join("meta").join(&key).join("meta.json"))
            .and_then(|meta| Some(meta["Endpoints"]["docker"]["Host"].as_str()?.to_owned()))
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

fn variable(name: &str) -> Option<String> {
    env::var(name).ok().filter(|value| !value.is_empty())
}

fn read_json(path: &Path) -> Option<Value> {
    serde_json::from_slice(&fs::read(path).ok()?).ok()
}
