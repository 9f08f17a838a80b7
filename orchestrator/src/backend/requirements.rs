//! What a cluster must offer to serve some runs.

use std::time::Duration;

use panini_protocol::Carrier;
use panini_results::spec::{Channel, Protocol};

use crate::{
    cluster::compat as revision,
    control::GatewayUse,
    injection::InjectionSettings,
    settings::{FaultKind, Network, RunSettings},
};

/// How often clients read the directory when a fault is going to change it.
const WATCHFUL_REFRESH: Duration = Duration::from_millis(500);

#[derive(Default)]
pub struct Requirements {
    pub receivers: usize,
    pub dedicated_mixers: usize,
    /// The receivers take any dedicated mixers that the sender names.
    pub is_unpinned: bool,
    pub size: usize,
    pub copies: usize,
    pub network: Option<Network>,
    pub cover: bool,
    /// A fault loses packets on their way between gateways.
    pub loses_packets: bool,
    pub delists: bool,
    /// The least [`REVISION`](crate::control::REVISION) that the nodes must have.
    pub revision: u32,
    pub injection: Option<InjectionSettings>,
    pub has_baselines: bool,
    pub has_custom_channel: bool,
}

impl Requirements {
    pub fn of<'a>(all: impl IntoIterator<Item = &'a RunSettings>) -> Self {
        all.into_iter().fold(Self::default(), |so_far, run| Self {
            receivers: so_far.receivers.max(run.receivers),
            dedicated_mixers: so_far.dedicated_mixers.max(run.dedicated_mixers),
            is_unpinned: false,
            size: so_far.size.max(run.size),
            // The shuffle sends no copies, whatever its settings say.
            copies: so_far.copies.max(if run.carrier() == Carrier::NYM {
                run.copies
            } else {
                1
            }),
            network: so_far.network.or_else(|| run.network.clone()),
            cover: so_far.cover || run.has_cover(),
            loses_packets: so_far.loses_packets || run.has_fault(FaultKind::loses_packets),
            delists: so_far.delists || run.has_fault(|kind| kind == FaultKind::DelistGateway),
            revision: so_far.revision.max(revision::needed_by(run)),
            injection: so_far.injection.or(run
                .has_fault(FaultKind::needs_injection)
                .then(InjectionSettings::default)),
            has_baselines: so_far.has_baselines || run.protocol != Protocol::Panini,
            has_custom_channel: so_far.has_custom_channel || run.channel == Channel::Custom,
        })
    }

    /// Whether no other cell needs more memory in a node. Sizes within 64 KiB count as alike.
    pub fn are_set_by(&self, cell: &RunSettings) -> bool {
        cell.receivers == self.receivers
            && cell.size + (64 << 10) >= self.size
            && cell.network.is_some() == self.network.is_some()
    }

    pub(super) fn gateway_use(&self) -> Option<GatewayUse> {
        let network = self.network.as_ref()?;
        let mut upkeep = network.upkeep(self.receivers + 1, self.loses_packets);
        upkeep.refresh_interval = self.delists.then_some(WATCHFUL_REFRESH);
        Some(GatewayUse {
            choice: network.gateway_choice(),
            upkeep,
        })
    }

    /// With the sender, the hub and the mixnet.
    pub fn nodes(&self) -> usize {
        self.receivers + self.dedicated_mixers + 3
    }

    /// A node's own pages, a frame, and the message in it.
    pub fn bytes_each(&self) -> u64 {
        (6 << 20) + 2 * self.size as u64
    }
}
