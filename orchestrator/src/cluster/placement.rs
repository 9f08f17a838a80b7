//! Where a cluster's nodes ran, on what clocks, and what they took of their hosts.

use std::{collections::BTreeMap, time::Duration};

use panini_results::record::{PlacedHost, PlacedNode, Placement};

use super::Cluster;
use crate::{
    control::{Command, Event, HUB, Survey},
    host,
};

const SURVEY_TIMEOUT: Duration = Duration::from_secs(2);

impl Cluster {
    async fn survey(&mut self, nodes: &[String]) -> BTreeMap<String, Survey> {
        let survey = |event: &Event| match event {
            Event::Surveyed(survey) => Some(survey.clone()),
            _ => None,
        };
        self.ask(nodes, &Command::Survey, SURVEY_TIMEOUT, survey)
            .await
    }

    pub fn host_count(&self) -> usize {
        self.runtime.hosts()
    }

    /// Each host with the first node that was started on it, the hub's first.
    fn hosts(&self) -> Vec<(String, String)> {
        let mut hosts: Vec<(String, String)> = Vec::new();
        for node in &self.nodes {
            let host = self.runtime.host_of(node);
            if !hosts.iter().any(|known| known.0 == host) {
                hosts.push((host, node.clone()));
            }
        }
        hosts
    }

    /// Notes each host's processor time, from which that of the rounds will count.
    pub(super) async fn survey_hosts(&mut self) {
        if self.has_rounds {
            return;
        }
        let nodes: Vec<String> = self.hosts().into_iter().map(|(_, node)| node).collect();
        for (node, survey) in self.survey(&nodes).await {
            self.before.insert(self.runtime.host_of(&node), survey);
        }
    }

    /// After a loss, it lacks what only the nodes could tell.
    pub async fn placement(&mut self) -> Option<Placement> {
        self.nodes.iter().find(|node| *node == HUB)?;
        let surveys = self.survey(&self.nodes.clone()).await;
        let host = |(name, node): (String, String)| {
            let before = self.before.get(&name);
            let cpu = || surveys.get(&node)?.cpu?.since(before?.cpu?).busy_share();
            PlacedHost {
                machine: before.map(|before| before.machine.clone()),
                cpu_busy: cpu(),
                name,
            }
        };
        let node = |name: &String| {
            let (clock_offset_ms, clock_error_ms) = self.clocks.offset_and_error_ms(name);
            PlacedNode {
                name: name.clone(),
                host: self.runtime.host_of(name),
                clock_offset_ms,
                clock_error_ms,
                memory_mib: surveys.get(name).and_then(|survey| survey.memory_mib),
            }
        };
        let nodes: Vec<PlacedNode> = self.nodes.iter().map(node).collect();
        Some(Placement {
            hosts: self.hosts().into_iter().map(host).collect(),
            clock_bound_ms: self.clock_bound().as_nanos() as f64 / 1e6,
            total_memory_mib: nodes.iter().map(|node| node.memory_mib).sum(),
            orchestrator_rss_mib: host::peak_rss_mib(),
            nodes,
        })
    }
}
