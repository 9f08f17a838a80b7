//! What a cluster must offer to serve some cells.

use super::CellResults;
use crate::{
    injection::InjectionSettings,
    settings::{Cell, Network},
};

#[derive(Default)]
pub struct Needs {
    pub receivers: usize,
    pub size: usize,
    pub copies: usize,
    pub network: Option<Network>,
    pub cover: bool,
    pub injection: Option<InjectionSettings>,
}

impl Needs {
    pub(super) fn of<'a>(all_results: impl Iterator<Item = &'a CellResults>) -> Self {
        all_results.fold(Self::default(), |needs, CellResults { cell, cover, .. }| {
            let has_injection = cell.faults.iter().any(|fault| fault.kind.needs_injection());
            Self {
                receivers: needs.receivers.max(cell.receivers),
                size: needs.size.max(cell.size),
                copies: needs.copies.max(cell.copies),
                network: needs.network.or_else(|| cell.nym().cloned()),
                cover: needs.cover || *cover,
                injection: needs
                    .injection
                    .or(has_injection.then(InjectionSettings::default)),
            }
        })
    }

    /// Whether no other cell needs more memory in a node. Sizes within 64 KiB count as alike.
    pub(super) fn are_set_by(&self, cell: &Cell) -> bool {
        cell.receivers == self.receivers
            && cell.size + (64 << 10) >= self.size
            && cell.nym().is_some() == self.network.is_some()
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
