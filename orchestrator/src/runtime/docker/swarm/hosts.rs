//! The hosts of the Swarm that an engine manages, and which of them gets each node.

use std::collections::HashMap;

use anyhow::{Context, bail, ensure};
use bollard::models::{LocalNodeState, Node, NodeSpecAvailabilityEnum, NodeState};

use crate::{control, runtime::docker::Engine};

#[derive(Clone, Debug, PartialEq)]
pub struct Member {
    pub id: String,
    /// No two members share it.
    pub name: String,
    pub cores: usize,
    pub memory: u64,
}

#[derive(Clone, Debug)]
pub struct Hosts {
    /// The name of the engine's own host. It runs the hub, even if it takes no tasks.
    pub manager: String,
    /// Those that can run nodes, the manager first. Never empty.
    pub usable: Vec<Member>,
    /// Each of the others, with the reason.
    pub left_out: Vec<String>,
}

impl Engine {
    pub(super) async fn swarm_nodes(&self) -> Result<Vec<Node>, bollard::errors::Error> {
        self.connection.list("/nodes", &[]).await
    }

    pub async fn swarm_hosts(&self) -> anyhow::Result<Hosts> {
        match self.swarm.local_node_state {
            _ if self.manages_swarm() => {}
            Some(LocalNodeState::ACTIVE) => bail!(
                "the engine is a worker of its Swarm, and only a manager can start services; run this on a manager, or point DOCKER_HOST at one"
            ),
            Some(LocalNodeState::LOCKED) => {
                bail!("the engine's Swarm is locked; run `docker swarm unlock`")
            }
            Some(LocalNodeState::PENDING | LocalNodeState::ERROR) => {
                bail!("the engine has lost touch with its Swarm; see `docker info`")
            }
            _ => bail!(
                "the engine is in no Swarm. Make one with `docker swarm init`, and run the `docker swarm join` command that it prints on each further host; or use --runtime docker"
            ),
        }
        let nodes = self.swarm_nodes().await;
        Hosts::of(
            &nodes.context("the Swarm does not list its hosts")?,
            self.swarm.node_id.as_deref().unwrap_or_default(),
        )
    }
}

impl Hosts {
    fn of(nodes: &[Node], own_id: &str) -> anyhow::Result<Self> {
        let own = nodes.iter().find(|node| node.id.as_deref() == Some(own_id));
        let own = own.context("the Swarm does not list its own manager")?;
        let (mut usable, mut left_out) = (Vec::new(), Vec::new());
        for node in nodes {
            let member = member(node, nodes);
            match obstacle(node, own) {
                Some(reason) => left_out.push(format!("{} {reason}", member.name)),
                None => usable.push(member),
            }
        }
        ensure!(
            !usable.is_empty(),
            "no host of the Swarm takes tasks: {}. See `docker node ls`, and `docker node update --availability active HOST`",
            left_out.join(", ")
        );
        usable.sort_by_key(|member| (member.id != own_id, member.name.clone()));
        Ok(Self {
            manager: member(own, nodes).name,
            usable,
            left_out,
        })
    }

    pub fn cores(&self) -> usize {
        self.usable.iter().map(|member| member.cores).sum()
    }
}

fn member(node: &Node, all: &[Node]) -> Member {
    let hostname = |node: &Node| node.description.as_ref()?.hostname.clone();
    let id = node.id.clone().unwrap_or_default();
    let namesakes = all.iter().filter(|other| hostname(other) == hostname(node));
    let resources = node
        .description
        .as_ref()
        .and_then(|about| about.resources.clone())
        .unwrap_or_default();
    Member {
        name: match hostname(node) {
            Some(name) if namesakes.count() == 1 => name,
            name => format!("{}.{id:.8}", name.unwrap_or_default()),
        },
        id,
        cores: (resources.nano_cpus.unwrap_or(0) / 1_000_000_000).max(1) as usize,
        memory: resources.memory_bytes.unwrap_or(0).max(0) as u64,
    }
}

fn obstacle(node: &Node, manager: &Node) -> Option<&'static str> {
    let platform = |node: &Node| node.description.as_ref()?.platform.clone();
    let availability = node.spec.as_ref().and_then(|spec| spec.availability);
    if !is_up(node) {
        Some("is down")
    } else if availability != Some(NodeSpecAvailabilityEnum::ACTIVE) {
        Some("is drained or paused")
    } else if platform(node) != platform(manager) {
        Some("has another system or architecture than the manager")
    } else {
        None
    }
}

pub fn is_up(node: &Node) -> bool {
    node.status.as_ref().and_then(|status| status.state) == Some(NodeState::READY)
}

/// Gives each host receivers in proportion to its cores. Swarm itself would count tasks alone.
pub struct Spread {
    pub hosts: Hosts,
    receivers: Vec<usize>,
    placed: HashMap<String, usize>,
}

impl Spread {
    pub fn new(hosts: Hosts) -> Self {
        Self {
            receivers: vec![0; hosts.usable.len()],
            placed: HashMap::new(),
            hosts,
        }
    }

    /// The same host every time that it is asked.
    pub fn place(&mut self, node: &str) -> &Member {
        let members = &self.hosts.usable;
        let index = *self.placed.entry(node.into()).or_insert_with(|| {
            if let Some(part) = control::mixnet_part_of(node) {
                return part % members.len();
            } else if [control::SENDER, control::PROBER].contains(&node) {
                // Beside the hub, its stamps need no correction.
                return 0;
            }
            let load =
                |host: &usize| (self.receivers[*host] as f64 + 0.5) / members[*host].cores as f64;
            let emptiest = (0..members.len()).min_by(|a, b| load(a).total_cmp(&load(b)));
            let emptiest = emptiest.unwrap_or(0);
            self.receivers[emptiest] += 1;
            emptiest
        });
        &members[index]
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn node(id: &str, name: &str, cores: i64, [state, availability, arch]: [&str; 3]) -> Node {
        serde_json::from_value(json!({
            "ID": id,
            "Spec": {"Availability": availability},
            "Status": {"State": state},
            "Description": {
                "Hostname": name,
                "Platform": {"OS": "linux", "Architecture": arch},
                "Resources": {"NanoCPUs": cores * 1_000_000_000},
            },
        }))
        .unwrap()
    }

    const FIT: [&str; 3] = ["ready", "active", "x86_64"];

    #[test]
    fn hosts_that_cannot_run_nodes_are_left_out_and_namesakes_told_apart() {
        let nodes = [
            node("1", "vm", 2, FIT),
            node("2", "vm", 2, FIT),
            node("3", "off", 2, ["down", "active", "x86_64"]),
            node("4", "idle", 2, ["ready", "drain", "x86_64"]),
            node("5", "pi", 2, ["ready", "active", "aarch64"]),
        ];
        let hosts = Hosts::of(&nodes, "2").unwrap();
        let names: Vec<_> = hosts.usable.iter().map(|host| &host.name).collect();
        assert_eq!(names, ["vm.2", "vm.1"]);
        assert_eq!(
            hosts.left_out[..2],
            ["off is down", "idle is drained or paused"]
        );
        assert!(hosts.left_out[2].starts_with("pi has another"));
        let refusal = Hosts::of(&nodes[2..], "4").unwrap_err().to_string();
        assert!(refusal.contains("--availability active"));
    }

    #[test]
    fn receivers_follow_the_cores_and_a_node_keeps_its_host() {
        let nodes = [node("1", "small", 2, FIT), node("2", "big", 6, FIT)];
        let mut spread = Spread::new(Hosts::of(&nodes, "1").unwrap());
        let mut place = |node: String| spread.place(&node).name.clone();
        let first: Vec<_> = (0..16).map(control::receiver).map(&mut place).collect();
        assert_eq!(first.iter().filter(|host| *host == "big").count(), 12);
        assert_eq!(place(control::receiver(1)), first[1]);
        assert_eq!(place(control::SENDER.into()), "small");
        assert_eq!(
            [0, 1].map(control::mixnet_part).map(place),
            ["small", "big"]
        );
    }
}
