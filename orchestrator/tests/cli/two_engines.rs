//! Two Docker engines on this machine, as two hosts joined by one cable.

use crate::{
    engine_host::Host,
    harness::{Scratch, lines_of, wait_until},
};

/// How far the worker's monotonic clock is ahead of the manager's.
pub const WORKER_AHEAD_SECONDS: u32 = 5000;

pub struct TwoEngines {
    /// Named alpha.
    pub manager: Host,
    /// Named beta.
    pub worker: Host,
}

impl TwoEngines {
    /// They are in no Swarm yet.
    pub fn boot() -> Option<Self> {
        let manager = Host::with_docker("alpha", 0, "")?;
        let worker = Host::with_docker("beta", WORKER_AHEAD_SECONDS, "")?;
        manager.wait_for_engine();
        worker.wait_for_engine();
        let [one, other] = [&manager, &worker].map(Host::pid);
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
