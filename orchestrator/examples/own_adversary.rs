//! Brings an adversary of its own to the audit, and has it play on both channels in the simulator.
//!
//! `cargo run --release --example own_adversary`

use std::time::Duration;

use panini_orchestrator::{
    Adversary, AuditSpec, Delays, Testbed, Trial,
    spec::{Channel, Runtime},
};

/// Holds one receiver's key back until all others have surely arrived. If the last key to arrive is then
/// drawn, it names that receiver. Otherwise it names the other one that has been picked most often.
#[derive(Default)]
struct SingleOut {
    victim: usize,
    picks: Vec<usize>,
}

impl Adversary for SingleOut {
    fn name(&self) -> String {
        "single-out".into()
    }

    fn delays(&mut self, receivers: usize) -> Vec<Delays> {
        self.picks.resize(receivers, 0);
        self.victim = (self.victim + 1) % receivers;
        let mut delays = vec![Delays::default(); receivers];
        delays[self.victim].uplink = Duration::from_millis(500);
        delays
    }

    fn guess(&mut self, trial: &Trial) -> usize {
        let seen = &trial.sender;
        if seen.drawn + 1 == seen.arrivals.len() {
            return self.victim;
        }
        let others = (0..self.picks.len()).filter(|receiver| *receiver != self.victim);
        others
            .max_by_key(|receiver| self.picks[*receiver])
            .unwrap_or(0)
    }

    fn learn(&mut self, _: &Trial, picked: usize) {
        self.picks[picked] += 1;
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    // Real nodes would be copies of this very program, so this must come first.
    panini_orchestrator::serve_if_node();

    let mut audit = AuditSpec::default();
    audit.channels = vec![Channel::Nym, Channel::Shuffle];
    (audit.spec.receivers, audit.spec.rounds) = (4, 400);
    (audit.spec.runtime, audit.spec.seed) = (Runtime::Simulated, Some(1));

    let (testbed, mut adversary) = (Testbed::new(), SingleOut::default());
    let saved =
        tokio::runtime::Runtime::new()?.block_on(testbed.audit_with(&audit, &mut adversary))?;
    for game in &saved.result.games {
        println!(
            "{} on {}: won {} of {} simulated trials, where chance wins {:.0}: {}",
            game.adversary,
            game.channel,
            game.wins,
            game.trials,
            game.chance * game.trials as f64,
            game.conclusion().label()
        );
    }
    println!(
        "The trials are in {}.",
        saved.folder.join("trials.jsonl").display()
    );
    Ok(())
}
