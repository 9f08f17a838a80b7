//! `--nym-node`: the user's own copy of Nym's node program, and what it can be asked to run.

use std::{
    path::{Path, PathBuf},
    process::Stdio,
    time::Duration,
};

use panini_mixnet::Link;
use tokio::process::Command;

use super::profile::NetworkProfile;

/// Another release may have other flags, or contact a public host that this one does not.
const RELEASE: &str = "1.31";

/// Each takes about 100 MiB.
const MAX_NODES: usize = 32;

/// The program makes a new key at most about once a minute.
const SHORTEST_EPOCH: Duration = Duration::from_secs(60);

const VERSION_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Debug, PartialEq)]
pub struct NymNode {
    /// It is absolute.
    pub path: PathBuf,
    pub version: String,
}

impl NymNode {
    /// A bare name that is no file here is looked up on the `PATH`.
    pub async fn at(given: &Path) -> Result<Self, String> {
        let folders = std::env::var_os("PATH").unwrap_or_default();
        let on_path = std::env::split_paths(&folders)
            .filter(|_| given.components().count() == 1)
            .map(|folder| folder.join(given));
        let path = std::iter::once(given.into())
            .chain(on_path)
            .find(|path| path.is_file())
            .and_then(|path| std::path::absolute(path).ok())
            .ok_or("there is no such file; give the path of the nym-node program")?;
        let mut command = Command::new(&path);
        command
            .arg("--version")
            .env_clear()
            .stdin(Stdio::null())
            .kill_on_drop(true);
        let output = tokio::time::timeout(VERSION_TIMEOUT, command.output())
            .await
            .map_err(|_| "it did not answer --version; give the path of the nym-node program")?
            .map_err(|error| {
                format!("it cannot be run: {error}; give a nym-node built for this machine")
            })?;
        let version = version_in(&String::from_utf8_lossy(&output.stdout))?;
        Ok(Self { path, version })
    }

    pub fn check(profile: &NetworkProfile) -> Result<(), String> {
        let nodes = profile.behaviour.roles(&profile.mixnet).len();
        let epoch = profile.behaviour.epochs.map(|epochs| epochs.length);
        Err(
            if profile.mixnet.link != Link::default() || profile.has_bad_gateways() {
                "only the embedded network can delay or lose packets, or have bad gateways; use a profile without those, such as local".into()
            } else if nodes > MAX_NODES {
                format!(
                    "the profile takes {nodes} copies of it, and the limit is {MAX_NODES}; lower `mixes` or `gateways`"
                )
            } else if epoch.is_some_and(|epoch| epoch < SHORTEST_EPOCH) {
                "it cannot rotate its keys that fast; set `epoch` to 1m or more".into()
            } else {
                return Ok(());
            },
        )
    }
}

/// Reads the answer to `--version`.
fn version_in(answer: &str) -> Result<String, String> {
    let is_version = |word: &&str| {
        word.len() < 32
            && word.split('.').count() == 3
            && word.split('.').all(|part| part.parse::<u32>().is_ok())
    };
    let version = Some(answer)
        .filter(|answer| answer.trim_start().starts_with("nym-node"))
        .and_then(|answer| answer.split_whitespace().find(is_version))
        .ok_or("it does not answer --version as nym-node does; give the path of that program")?;
    if version
        .rsplit_once('.')
        .is_some_and(|(release, _)| release == RELEASE)
    {
        return Ok(version.into());
    }
    Err(format!(
        "it is version {version}, and only {RELEASE} is known to stay off the public network; use that one, from Nym's release v2026.9"
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_known_release_is_accepted() {
        let long = |version| {
            format!(
                "nym-node \nBinary Name: nym-node\nBuild Version: {version}\nrustc Version: 1.31.9\n"
            )
        };
        assert_eq!(version_in(&long("1.31.0")).unwrap(), "1.31.0");
        assert_eq!(version_in("nym-node 1.31.2\n").unwrap(), "1.31.2");
        for other in ["1.30.0", "1.310.0", "2.31.0"] {
            assert!(version_in(&long(other)).unwrap_err().contains(other));
        }
        assert!(version_in("true (GNU coreutils) 1.31.0").is_err());
    }
}
