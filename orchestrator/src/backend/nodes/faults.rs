//! Breaks a cluster as `--fault` asks, and heals it afterwards.

use super::runner::RoundRunner;
use crate::{
    backend::faults::{VICTIM, outage, scripts},
    control::{self, SENDER},
    settings::FaultKind,
};

impl RoundRunner<'_> {
    /// Makes `wanted` the faults in force, for rounds with so many dedicated mixers.
    pub(super) async fn inflict(
        &mut self,
        wanted: Vec<FaultKind>,
        mixers: usize,
    ) -> anyhow::Result<()> {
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
            let (sender, receivers) = scripts(&wanted, self.receivers(), mixers);
            self.load_scripts(sender, receivers).await?;
        }
        self.faults = wanted;
        Ok(())
    }
}
