//! Questions to many nodes at once, and who answers them.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use tokio::time::Instant;

use super::Cluster;
use crate::{
    cluster::compat as revision,
    control::{Command, Event, HUB, LINK_TIMEOUT, ReceiverStamps},
    host::CpuTime,
};

/// A node's answer to a ping.
#[derive(Clone, Copy)]
pub struct Presence {
    pub cpu: Option<CpuTime>,
    pub peak_rss_mib: Option<f64>,
}

impl Cluster {
    /// The answers of those `nodes` that give one within `time_limit`. It ends early on any loss.
    pub async fn ping(
        &mut self,
        nodes: &[String],
        time_limit: Duration,
    ) -> BTreeMap<String, Presence> {
        self.pings += 1;
        let call = self.pings;
        let presence = |event: &Event| match *event {
            Event::Present {
                number,
                cpu,
                peak_rss_mib,
            } if number == call => Some(Presence { cpu, peak_rss_mib }),
            _ => None,
        };
        let mut present = self
            .ask(nodes, &Command::Ping(call), time_limit, presence)
            .await;
        // If a whole host is silent, its links will soon tell whether it is lost or only slow.
        let deadline = Instant::now() + LINK_TIMEOUT * 3 / 2;
        while self.lost.is_empty()
            && self.has_silent_host(nodes, &present)
            && self.gather(&mut present, deadline, presence).await
        {}
        present
    }

    /// The processor time so far of `nodes`, the hub and the mixnet, if all of them tell.
    pub async fn read_cpu(
        &mut self,
        mut nodes: Vec<String>,
        time_limit: Duration,
    ) -> Option<Duration> {
        // Copies of `nym-node` are processes of their own, whose time no node knows.
        if self.has_nym_nodes || self.check_revision(revision::READS_CPU).is_err() {
            return None;
        }
        nodes.extend(self.mixnet.iter().cloned().chain([HUB.into()]));
        self.pings += 1;
        let call = self.pings;
        let reading = |event: &Event| match *event {
            Event::CpuRead { number, spent } if number == call => Some(spent),
            _ => None,
        };
        let answers = self
            .ask(&nodes, &Command::ReadCpu(call), time_limit, reading)
            .await;
        (answers.len() == nodes.len()).then(|| {
            answers
                .into_values()
                .fold(Duration::ZERO, Duration::saturating_add)
        })
    }

    /// What those of these receivers that answer have noted of the anycast with this digest.
    pub async fn read_stamps(
        &mut self,
        nodes: &[String],
        anycast: &str,
        time_limit: Duration,
    ) -> BTreeMap<String, ReceiverStamps> {
        let stamps = |event: &Event| match event {
            Event::Stamps(of, stamps) if of == anycast => Some((**stamps).clone()),
            _ => None,
        };
        self.ask(
            nodes,
            &Command::ReadStamps(anycast.into()),
            time_limit,
            stamps,
        )
        .await
    }

    fn has_silent_host(&self, asked: &[String], present: &BTreeMap<String, Presence>) -> bool {
        let host = |node: &String| self.runtime.host_of(node);
        let mut heard: BTreeSet<String> = present.keys().map(host).collect();
        heard.insert(self.runtime.host_of(HUB));
        asked.iter().any(|node| !heard.contains(&host(node)))
    }

    /// Sends a question, and collects answers until all are in, none has come for `time_limit`, or a
    /// node is lost.
    pub(super) async fn ask<T>(
        &mut self,
        nodes: &[String],
        question: &Command,
        time_limit: Duration,
        answer: impl Fn(&Event) -> Option<T>,
    ) -> BTreeMap<String, T> {
        nodes
            .iter()
            .for_each(|node| self.send(node, question.clone()));
        let mut answers = BTreeMap::new();
        while answers.len() < nodes.len()
            && self
                .gather(&mut answers, Instant::now() + time_limit, &answer)
                .await
        {}
        answers
    }

    /// Waits for one more answer, and returns whether it came.
    async fn gather<T>(
        &mut self,
        answers: &mut BTreeMap<String, T>,
        deadline: Instant,
        answer: impl Fn(&Event) -> Option<T>,
    ) -> bool {
        while self.lost.is_empty()
            && let Some(event) = self.receive(deadline).await
        {
            if let Some(value) = answer(&event.body) {
                answers.insert(event.node, value);
                return true;
            }
            self.postponed.push_back(event);
        }
        false
    }
}
