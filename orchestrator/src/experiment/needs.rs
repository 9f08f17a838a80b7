//! What a cluster must offer to serve some cells.

use std::time::Duration;

use panini_protocol::limits::MAX_SHUFFLE_RECEIVERS;

use super::CellResults;
use crate::{
    control::GatewayUse,
    injection::InjectionSettings,
    settings::{Cell, FaultKind, Network, Scenario},
};

/// How often clients read the directory when a fault is going to change it.
const WATCHFUL_REFRESH: Duration = Duration::from_millis(500);

#[derive(Default)]
pub struct Needs {
    pub receivers: usize,
    pub size: usize,
    pub copies: usize,
    pub network: Option<Network>,
    pub cover: bool,
    /// A fault loses packets on their way between gateways.
    pub loses_packets: bool,
    pub delists: bool,
    /// It asks something of the shuffle that an earlier release's nodes would ignore or refuse.
    pub has_new_shuffle: bool,
    /// Likewise for distance and load.
    pub has_scenario: bool,
    pub injection: Option<InjectionSettings>,
}

impl Needs {
    pub(super) fn of<'a>(all_results: impl Iterator<Item = &'a CellResults>) -> Self {
        all_results.fold(Self::default(), |needs, CellResults { cell, cover, .. }| {
            let has = |is_wanted: fn(FaultKind) -> bool| {
                cell.faults.iter().any(|fault| is_wanted(fault.kind))
            };
            Self {
                receivers: needs.receivers.max(cell.receivers),
                size: needs.size.max(cell.size),
                copies: needs.copies.max(cell.copies),
                network: needs.network.or_else(|| cell.nym().cloned()),
                cover: needs.cover || *cover,
                loses_packets: needs.loses_packets || has(FaultKind::loses_packets),
                has_new_shuffle: needs.has_new_shuffle
                    || cell.shuffle.is_open
                    || has(FaultKind::is_for_blame)
                    || (cell.nym().is_none() && cell.receivers > MAX_SHUFFLE_RECEIVERS),
                has_scenario: needs.has_scenario || cell.scenario != Scenario::default(),
                delists: needs.delists || has(|kind| kind == FaultKind::DelistGateway),
                injection: needs
                    .injection
                    .or(has(FaultKind::needs_injection).then(InjectionSettings::default)),
            }
        })
    }

    /// Whether no other cell needs more memory in a node. Sizes within 64 KiB count as alike.
    pub(super) fn are_set_by(&self, cell: &Cell) -> bool {
        cell.receivers == self.receivers
            && cell.size + (64 << 10) >= self.size
            && cell.nym().is_some() == self.network.is_some()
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

    /// The least [`REVISION`](crate::control::REVISION) that the nodes must have.
    pub(super) fn revision(&self) -> u32 {
        if self.has_scenario {
            2
        } else {
            self.has_new_shuffle.into()
        }
    }

    /// With the sender, the hub and the mixnet.
    pub fn nodes(&self) -> usize {
        self.receivers + 3
    }

    /// A node's own pages, a frame, and the message in it.
    pub fn bytes_each(&self) -> u64 {
        (6 << 20) + 2 * self.size as u64
    }
}
