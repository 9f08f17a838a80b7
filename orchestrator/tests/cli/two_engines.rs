//! Two Docker engines on this machine, as two hosts joined by one cable.
//!
//! Each has namespaces of its own for the network, mounts, processes, host name and clock. Its
//! first process waits on a pipe from the test, so the kernel removes all of it however the test ends.

use std::{
    fs,
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
};

use crate::harness::{Running, Scratch, command, have, lines_of, wait_until};

/// How far the worker's monotonic clock is ahead of the manager's.
pub const WORKER_AHEAD_SECONDS: u32 = 5000;

const NAMESPACES: &str = "unshare --net --pid --mount-proc --uts --time --fork --kill-child";

/// An empty /run hides the machine's own containerd, whose containers would escape the namespaces.
const BOOT: &str = r#"set -e
echo "$1" > /proc/sys/kernel/hostname
mount -t tmpfs none /run
ip link set lo up
echo '{}' > /run/daemon.json
dockerd --config-file /run/daemon.json --data-root "$2/data" --host "unix://$2/socket" \
    --bridge none --cgroup-parent "/$3" > "$2/log" 2>&1 &
read -r _"#;

pub struct Host {
    namespaces: Child,
    folder: tempfile::TempDir,
}

impl Host {
    fn boot(name: &str, ahead_seconds: u32) -> Self {
        let folder = tempfile::Builder::new()
            .prefix("panini-engine-")
            .tempdir()
            .unwrap();
        let namespaces = command(&format!("{NAMESPACES} --monotonic {ahead_seconds} sh -c"))
            .args([BOOT, "boot", name])
            .arg(folder.path())
            .arg(folder.path().file_name().unwrap())
            .stdin(Stdio::piped())
            .spawn()
            .unwrap();
        Self { namespaces, folder }
    }

    fn address(&self) -> String {
        format!("unix://{}/socket", self.folder.path().display())
    }

    fn wait_for_engine(&self) {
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

pub struct TwoEngines {
    /// Named alpha.
    pub manager: Host,
    /// Named beta.
    pub worker: Host,
}

impl TwoEngines {
    /// They are in no Swarm yet.
    pub fn boot() -> Option<Self> {
        let needs = [
            "dockerd --version",
            "docker --version",
            &format!("{NAMESPACES} nsenter --net --target 1 ip link add type veth"),
        ];
        if !needs.into_iter().all(have) {
            return None;
        }
        let (manager, worker) = (
            Host::boot("alpha", 0),
            Host::boot("beta", WORKER_AHEAD_SECONDS),
        );
        manager.wait_for_engine();
        worker.wait_for_engine();
        let [one, other] = [&manager, &worker].map(|host| host.namespaces.id());
        lines_of(&format!(
            "ip link add cable netns {one} type veth peer name cable netns {other}"
        ));
        for (number, host) in (1..).zip([&manager, &worker]) {
            host.ip(&format!("address add 192.0.2.{number}/24 dev cable"));
            host.ip("link set cable up");
        }
        Some(Self { manager, worker })
    }

    pub fn form_swarm(&self) {
        self.manager.docker("swarm init --advertise-addr 192.0.2.1");
        let token = &self.manager.docker("swarm join-token --quiet worker")[0];
        self.worker
            .docker(&format!("swarm join --token {token} 192.0.2.1:2377"));
        wait_until(|| self.manager.docker("node ls --format {{.Status}}") == ["Ready"; 2]);
    }

    /// As the orchestrator advises, except that the manager makes its own copy.
    pub fn load_image(&self, scratch: &Scratch) {
        scratch.run("image --save image.tar").exits(0);
        self.worker
            .docker(&format!("load -i {}", scratch.path("image.tar").display()));
    }
}
