//! What the nodes of an earlier release's image lack. They would ignore or refuse it.

use panini_mixnet::Behaviour;
use panini_node::nym::GatewayChoice;
use panini_protocol::limits::MAX_SHUFFLE_RECEIVERS;
use panini_results::spec::Channel;

use crate::settings::{FaultKind, Network, RunSettings};

/// Any shuffle but the plain one.
pub const ACCOUNTABLE_SHUFFLE: u32 = 1;

/// A choice of gateways, `nym-node`, and networks that change or fail.
pub const CHANGING_NETWORKS: u32 = 1;

/// Distance, a schedule, kept links and fresh clients.
const LOAD: u32 = 2;

pub const STREAMS: u32 = 3;
pub const READS_CPU: u32 = 3;
/// Stamps of each key, the mixnet's log, sites, baselines and the timing of keys.
pub const ANONYMITY: u32 = 4;

const DEDICATED_MIXERS: u32 = 5;
pub const SIGNS_AHEAD: u32 = 5;

pub fn needed_by(run: &RunSettings) -> u32 {
    let load = [
        "rtt",
        "bandwidth",
        "rate",
        "warmup",
        "keep-links",
        "fresh-clients",
    ];
    let is_large = run.channel == Channel::Shuffle && run.receivers > MAX_SHUFFLE_RECEIVERS;
    let anonymity = [
        "protocol",
        "sites",
        "hold",
        "align",
        "corrupt-mixes",
        "trace",
    ];
    if run.dedicated_mixers > 0 {
        DEDICATED_MIXERS
    } else if run.channel == Channel::Custom
        || run
            .extras()
            .any(|setting| anonymity.contains(&setting.name))
    {
        ANONYMITY
    } else if run.extras().any(|setting| load.contains(&setting.name)) {
        LOAD
    } else if is_large || run.open_group || run.has_fault(FaultKind::is_for_blame) {
        ACCOUNTABLE_SHUFFLE
    } else {
        0
    }
}

pub fn needed_for(network: &Network) -> u32 {
    let is_plain = network
        .profile()
        .is_none_or(|profile| profile.behaviour == Behaviour::default())
        && network.nym_node().is_none()
        && network.gateway_choice() == GatewayChoice::default();
    if is_plain { 0 } else { CHANGING_NETWORKS }
}
