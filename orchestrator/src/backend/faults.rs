//! What each kind of fault asks of the network and of the parties.

use panini_mixnet::Outage;

use crate::{
    injection::{Cheat, Script},
    settings::FaultKind,
};

/// A fault that needs a victim takes the first receiver.
pub const VICTIM: usize = 0;

pub fn outage(faults: &[FaultKind]) -> Outage {
    let loss = faults.iter().find_map(|kind| match kind {
        FaultKind::Loss(share) => Some(*share),
        _ => None,
    });
    Outage {
        mix: faults.contains(&FaultKind::KillMix),
        gateway: faults.contains(&FaultKind::KillGateway),
        loss: loss.unwrap_or(0.0),
    }
}

/// The sender's script, and each receiver's.
pub fn scripts(faults: &[FaultKind], receivers: usize) -> (Script, Vec<Script>) {
    let (mut sender, mut receivers) = (Script::default(), vec![Script::default(); receivers]);
    for fault in faults {
        match fault {
            FaultKind::Tamper => sender.cheats.push(Cheat::Tamper),
            FaultKind::BadSignature => sender.cheats.push(Cheat::BadSignature),
            FaultKind::WrongRing => sender.cheats.push(Cheat::WrongRing),
            FaultKind::Replay => sender.cheats.push(Cheat::Replay),
            FaultKind::ForgeKey => receivers[VICTIM].cheats.push(Cheat::ForgeKey),
            FaultKind::DoubleSubmit => {
                receivers[VICTIM].cheats.push(Cheat::DoubleSubmit);
                receivers[VICTIM + 1].cheats.push(Cheat::Withhold);
            }
            FaultKind::SpoilOnion => receivers[VICTIM].cheats.push(Cheat::SpoilOnion),
            FaultKind::SwapOnion => receivers[VICTIM].cheats.push(Cheat::SwapOnion),
            FaultKind::DropOnion => receivers[VICTIM].cheats.push(Cheat::DropOnion),
            FaultKind::FalseComplaint => receivers[VICTIM].cheats.push(Cheat::FalseComplaint),
            FaultKind::FalseNoGo => receivers[VICTIM].cheats.push(Cheat::FalseNoGo),
            FaultKind::CopyOnion => receivers[VICTIM].cheats.push(Cheat::CopyOnion),
            FaultKind::KillReceiver
            | FaultKind::PauseReceiver
            | FaultKind::KillMix
            | FaultKind::KillGateway
            | FaultKind::DelistGateway
            | FaultKind::Loss(_) => {}
        }
    }
    (sender, receivers)
}
