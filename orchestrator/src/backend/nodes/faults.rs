//! Breaks a cluster as `--fault` asks, and heals it afterwards.
//!
//! A fault that needs a victim takes the first receiver.

use panini_mixnet::Outage;

use super::runner::RoundRunner;
use crate::{
    control::{self, SENDER},
    injection::{Cheat, Script},
    settings::FaultKind,
};

const VICTIM: usize = 0;

impl RoundRunner<'_> {
    /// Makes `wanted` the faults in force.
    pub(super) async fn inflict(&mut self, wanted: Vec<FaultKind>) -> anyhow::Result<()> {
        let earlier = self.faults.clone();
        let ends = |kind: FaultKind| earlier.contains(&kind) && !wanted.contains(&kind);
        let begins = |kind: FaultKind| wanted.contains(&kind) && !earlier.contains(&kind);
        let victim = [control::receiver(VICTIM)];

        if ends(FaultKind::PauseReceiver) {
            self.cluster.set_paused(&victim[0], false).await?;
        }
        if outage(&earlier) != outage(&wanted) {
            self.set_outage(outage(&wanted)).await?;
        }
        if begins(FaultKind::DelistGateway) || ends(FaultKind::DelistGateway) {
            self.cluster
                .set_delisted(begins(FaultKind::DelistGateway))
                .await?;
        }
        if ends(FaultKind::KillReceiver) || ends(FaultKind::PauseReceiver) {
            self.absent = None;
        }
        let mut is_dead = earlier.contains(&FaultKind::KillReceiver);
        let mut is_paused =
            earlier.contains(&FaultKind::PauseReceiver) && !ends(FaultKind::PauseReceiver);
        if ends(FaultKind::KillGateway) {
            // Its clients would take a while to find out and move, and later rounds would show that.
            if is_paused {
                self.cluster.set_paused(&victim[0], false).await?;
            }
            let mut living = self.parties();
            living.retain(|node| !(is_dead && *node == victim[0]));
            self.cluster.kill(&living).await?;
            self.cluster.add(&[SENDER.into()]).await?;
            self.start_sender().await?;
            self.start_receivers(0..self.receivers()).await?;
            (is_dead, is_paused) = (false, false);
        } else if ends(FaultKind::KillReceiver) {
            self.start_receivers(VICTIM..VICTIM + 1).await?;
        }

        if wanted.contains(&FaultKind::KillReceiver) && !is_dead {
            self.cluster.kill(&victim).await?;
            self.absent = Some(victim[0].clone());
        }
        if wanted.contains(&FaultKind::PauseReceiver) && !is_paused {
            self.cluster.set_paused(&victim[0], true).await?;
            self.absent = Some(victim[0].clone());
        }
        if self.has_injection() {
            let (sender, receivers) = scripts(&wanted, self.receivers());
            self.load_scripts(sender, receivers).await?;
        }
        self.faults = wanted;
        Ok(())
    }
}

fn outage(faults: &[FaultKind]) -> Outage {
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
fn scripts(faults: &[FaultKind], receivers: usize) -> (Script, Vec<Script>) {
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
