//! What each kind of fault asks of the network and of the parties.

use panini_mixnet::Outage;

use crate::{
    injection::{Cheat, Script},
    settings::FaultKind,
};

/// A fault that needs a victim takes the first receiver, or for a turn the first dedicated mixer.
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

/// The sender's script, and one for each receiver and then each dedicated mixer.
pub fn scripts(faults: &[FaultKind], receivers: usize, mixers: usize) -> (Script, Vec<Script>) {
    let mixer = if mixers > 0 { receivers } else { VICTIM };
    let (mut sender, mut others) = (
        Script::default(),
        vec![Script::default(); receivers + mixers],
    );
    for fault in faults {
        match fault {
            FaultKind::Tamper => sender.cheats.push(Cheat::Tamper),
            FaultKind::BadSignature => sender.cheats.push(Cheat::BadSignature),
            FaultKind::WrongRing => sender.cheats.push(Cheat::WrongRing),
            FaultKind::Replay => sender.cheats.push(Cheat::Replay),
            FaultKind::ForgeKey => others[VICTIM].cheats.push(Cheat::ForgeKey),
            FaultKind::DoubleSubmit => {
                others[VICTIM].cheats.push(Cheat::DoubleSubmit);
                others[VICTIM + 1].cheats.push(Cheat::Withhold);
            }
            FaultKind::SpoilOnion => others[VICTIM].cheats.push(Cheat::SpoilOnion),
            FaultKind::SwapOnion => others[mixer].cheats.push(Cheat::SwapOnion),
            FaultKind::DropOnion => others[mixer].cheats.push(Cheat::DropOnion),
            FaultKind::FalseComplaint => others[mixer].cheats.push(Cheat::FalseComplaint),
            FaultKind::FalseNoGo => others[VICTIM].cheats.push(Cheat::FalseNoGo),
            FaultKind::CopyOnion => others[mixer].cheats.push(Cheat::CopyOnion),
            FaultKind::KillReceiver
            | FaultKind::PauseReceiver
            | FaultKind::KillMix
            | FaultKind::KillGateway
            | FaultKind::DelistGateway
            | FaultKind::Loss(_) => {}
        }
    }
    (sender, others)
}
