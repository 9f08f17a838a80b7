//! The nodes that are lost, and which of them to blame.

use std::collections::{BTreeMap, BTreeSet};

use crate::{
    control::{HUB, mixnet_part_of},
    text::list,
};

/// Each method takes the node's host, unless that goes without saying.
#[derive(Default)]
pub struct Losses {
    /// Each with a sentence that says what befell it.
    nodes: BTreeMap<String, String>,
    hosts: BTreeSet<String>,
}

fn named(node: &str, host: Option<&str>) -> String {
    host.map_or(node.into(), |host| format!("{node} on host {host}"))
}

impl Losses {
    pub fn exited(&mut self, node: &str, host: Option<String>) {
        let sentence = format!("{} has exited", named(node, host.as_deref()));
        self.nodes.entry(node.into()).or_insert(sentence);
    }

    pub fn failed(&mut self, node: &str, host: Option<String>, error: &str) {
        let sentence = format!("{} failed: {error}", named(node, host.as_deref()));
        self.nodes.insert(node.into(), sentence);
    }

    pub fn unreachable(&mut self, node: &str, host: Option<String>) {
        let sentence = format!("{} can no longer be reached", named(node, host.as_deref()));
        self.nodes.insert(node.into(), sentence);
        self.hosts.extend(host);
    }

    pub fn forget(&mut self, node: &str) {
        self.nodes.remove(node);
    }

    pub fn has(&self, node: &str) -> bool {
        self.nodes.contains_key(node)
    }

    pub fn is_empty(&self) -> bool {
        self.nodes.is_empty()
    }

    /// When the hub or the mixnet goes, the others follow, and naming them would bury the cause.
    fn first_cause(&self) -> Option<(&String, &String)> {
        let mixnet = || {
            self.nodes
                .iter()
                .find(|(node, _)| mixnet_part_of(node).is_some())
        };
        self.nodes.get_key_value(HUB).or_else(mixnet)
    }

    /// The node whose log is most likely to explain, and what befell it.
    pub fn foremost(&self) -> Option<(&String, &String)> {
        self.first_cause().or(self.nodes.first_key_value())
    }

    pub fn account<'a>(&self, nodes_on: impl Fn(&str) -> Vec<&'a String>) -> Option<String> {
        if !self.hosts.is_empty() {
            let lost = |host: &String| {
                format!(
                    "host {host} can no longer be reached (it ran {})",
                    list(nodes_on(host).iter())
                )
            };
            return Some(list(self.hosts.iter().map(lost)));
        }
        let cause = self.first_cause().map(|(_, what)| what.clone());
        cause.or_else(|| (!self.is_empty()).then(|| list(self.nodes.values())))
    }
}
