//! Breaks a stage as `--fault` asks, and heals it afterwards.
//!
//! A fault that needs a victim takes the first receiver.

use panini_mixnet::Outage;

use super::stage::Stage;
use crate::{
    control::{self, SENDER},
    injection::{Cheat, Script},
    settings::FaultKind,
};

const VICTIM: usize = 0;

/// Makes `wanted` the faults in force.
pub(super) async fn inflict(stage: &mut Stage<'_>, wanted: Vec<FaultKind>) -> anyhow::Result<()> {
    let earlier = stage.faults.clone();
    let ends = |kind: FaultKind| earlier.contains(&kind) && !wanted.contains(&kind);
    let begins = |kind: FaultKind| wanted.contains(&kind) && !earlier.contains(&kind);
    let victim = [control::receiver(VICTIM)];

    if ends(FaultKind::PauseReceiver) {
        stage.cluster.set_paused(&victim[0], false).await?;
    }
    if outage(&earlier) != outage(&wanted) {
        stage.suffer(outage(&wanted)).await?;
    }
    if ends(FaultKind::KillReceiver) || ends(FaultKind::PauseReceiver) {
        stage.absent = None;
    }
    let mut is_dead = earlier.contains(&FaultKind::KillReceiver);
    let mut is_paused =
        earlier.contains(&FaultKind::PauseReceiver) && !ends(FaultKind::PauseReceiver);
    if ends(FaultKind::KillGateway) {
        // The SDK never moves to another gateway, and gives up on its own after a while.
        if is_paused {
            stage.cluster.set_paused(&victim[0], false).await?;
        }
        let mut living = stage.parties();
        living.retain(|node| !(is_dead && *node == victim[0]));
        stage.cluster.kill(&living).await?;
        stage.cluster.add(&[SENDER.into()]).await?;
        stage.cast_sender().await?;
        stage.cast_receivers(0..stage.receivers()).await?;
        (is_dead, is_paused) = (false, false);
    } else if ends(FaultKind::KillReceiver) {
        stage.cast_receivers(VICTIM..VICTIM + 1).await?;
    }

    if wanted.contains(&FaultKind::KillReceiver) && !is_dead {
        stage.cluster.kill(&victim).await?;
        stage.absent = Some(victim[0].clone());
    }
    if wanted.contains(&FaultKind::PauseReceiver) && !is_paused {
        stage.cluster.set_paused(&victim[0], true).await?;
        stage.absent = Some(victim[0].clone());
    }
    if stage.has_injection() {
        let (sender, receivers) = scripts(&wanted, stage.receivers());
        let briefed = stage.load_scripts(sender, receivers).await;
        // A dead gateway may have taken nodes along, and the round will say so.
        if !wanted.contains(&FaultKind::KillGateway) || begins(FaultKind::KillGateway) {
            briefed?;
        }
    }
    stage.faults = wanted;
    Ok(())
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
            FaultKind::KillReceiver
            | FaultKind::PauseReceiver
            | FaultKind::KillMix
            | FaultKind::KillGateway
            | FaultKind::Loss(_) => {}
        }
    }
    (sender, receivers)
}
