//! A container engine of a test's own, as if on another host.
//!
//! It has namespaces of its own for the network, mounts, processes, host name and clock. Its first
//! process waits on a pipe from the test, so the kernel removes all of it however the test ends.

use std::{
    fs,
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
};

use crate::harness::{Running, Scratch, command, have, lines_of, wait_until};

const NAMESPACES: &str = "unshare --net --pid --mount-proc --uts --time --fork --kill-child";

/// An empty /run hides the machine's own containerd, whose containers would escape the namespaces.
const BOOT: &str = r#"set -e
echo "$1" > /proc/sys/kernel/hostname
mount -t tmpfs none /run
ip link set lo up
eval "$4" > "$2/log" 2>&1 &
read -r _"#;

const DOCKER: &str = r#"echo '{}' > /run/daemon.json
dockerd --config-file /run/daemon.json --data-root "$2/data" --host "unix://$2/socket" \
    --bridge none --cgroup-parent "/$3""#;

/// Podman reads its policy on images from the home folder. This one accepts local images.
/// Its helper programs may lie beside it, and not on the PATH.
const PODMAN: &str = r#"export HOME="$2" CONTAINERS_CONF_OVERRIDE="$2/containers.conf"
PATH=$(dirname "$(realpath "$(command -v podman)")"):$PATH
mkdir -p "$2/.config/containers"
echo '{"default": [{"type": "insecureAcceptAnything"}]}' > "$2/.config/containers/policy.json"
printf '[engine]\nlock_type = "file"\n' > "$2/containers.conf"
podman --root "$2/data" --runroot /run/containers --network-config-dir "$2/networks" \
    --storage-driver vfs --cgroup-manager cgroupfs --runtime runc --events-backend file \
    system service --time 0 "unix://$2/socket" || echo failed to start daemon"#;

pub struct Host {
    namespaces: Child,
    folder: tempfile::TempDir,
}

impl Host {
    /// A Docker engine that also gets `flags`. Its monotonic clock is ahead of this machine's.
    pub fn with_docker(name: &str, ahead_seconds: u32, flags: &str) -> Option<Self> {
        have("dockerd --version")
            .then(|| Self::boot(name, ahead_seconds, &format!("{DOCKER} {flags}")))?
    }

    /// Podman, serving Docker's API.
    pub fn with_podman() -> Option<Self> {
        let host = have("podman --version").then(|| Self::boot("podman", 0, PODMAN))??;
        host.wait_for_engine();
        Some(host)
    }

    fn boot(name: &str, ahead_seconds: u32, engine: &str) -> Option<Self> {
        let cable = format!("{NAMESPACES} nsenter --net --target 1 ip link add type veth");
        if !have("docker --version") || !have(&cable) {
            return None;
        }
        let folder = tempfile::Builder::new()
            .prefix("panini-engine-")
            .tempdir()
            .unwrap();
        let namespaces = command(&format!("{NAMESPACES} --monotonic {ahead_seconds} sh -c"))
            .args([BOOT, "boot", name])
            .arg(folder.path())
            .arg(folder.path().file_name().unwrap())
            .arg(engine)
            .stdin(Stdio::piped())
            .spawn()
            .unwrap();
        Some(Self { namespaces, folder })
    }

    /// A process in its network namespace.
    pub fn pid(&self) -> u32 {
        self.namespaces.id()
    }

    fn address(&self) -> String {
        format!("unix://{}/socket", self.folder.path().display())
    }

    pub fn wait_for_engine(&self) {
        let mut version = command(&format!("docker -H {} version", self.address()));
        wait_until(|| {
            let log = fs::read_to_string(self.folder.path().join("log")).unwrap_or_default();
            assert!(!log.contains("failed to start daemon"), "{log}");
            version.output().unwrap().status.success()
        });
    }

    pub fn docker(&self, arguments: &str) -> Vec<String> {
        lines_of(&format!("docker -H {} {arguments}", self.address()))
    }

    pub fn ip(&self, arguments: &str) {
        lines_of(&format!(
            "nsenter --net --target {} ip {arguments}",
            self.namespaces.id()
        ));
    }

    pub fn orchestrator(&self, scratch: &Scratch, arguments: &str) -> Running {
        let mut orchestrator: Command = scratch.orchestrator(arguments);
        scratch.spawn(
            orchestrator
                .env("DOCKER_HOST", self.address())
                .env_remove("DOCKER_TLS_VERIFY"),
        )
    }
}

impl Drop for Host {
    fn drop(&mut self) {
        // This closes the pipe, and returns when the last process of the namespace is gone.
        self.namespaces.wait().ok();
        let name = self.folder.path().file_name().unwrap();
        let hierarchies = fs::read_dir("/sys/fs/cgroup")
            .into_iter()
            .flatten()
            .flatten();
        let roots = hierarchies
            .map(|entry| entry.path())
            .chain([PathBuf::from("/sys/fs/cgroup")]);
        roots.for_each(|root| remove_cgroup(&root.join(name)));
    }
}

fn remove_cgroup(group: &Path) {
    for entry in fs::read_dir(group).into_iter().flatten().flatten() {
        remove_cgroup(&entry.path());
    }
    fs::remove_dir(group).ok();
}
