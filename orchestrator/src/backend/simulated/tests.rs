use panini_results::{Spec, spec::Runtime};

use super::*;
use crate::{backend, settings};

/// Three rounds with all that is known of them, as text.
async fn played(change: fn(&mut Spec), skips_signatures: bool) -> String {
    let mut spec = Spec::default();
    (spec.runtime, spec.receivers, spec.cover, spec.trace) =
        (Runtime::Simulated, 5, Some(true), true);
    change(&mut spec);
    let settings = settings::check(&spec).await.unwrap();
    let (mut simulation, mut text) = (Simulation::new(&settings, false, 7), String::new());
    simulation.world.machine.skips_signatures = skips_signatures;
    for number in 1..=3 {
        simulation.prepare(&settings, Some(number)).await.unwrap();
        let played = simulation
            .play(backend::workload(&settings, number as u64), None)
            .await
            .unwrap();
        assert!(played.spans.len() > 50);
        text += &format!(
            "{:?} {:?} {:?}\n",
            played.round, played.timeline, played.spans
        );
    }
    text
}

#[tokio::test]
async fn skipping_the_signatures_changes_no_round_and_no_trace() {
    let changes: [fn(&mut Spec); 7] = [
        |spec| spec.keep_links = true,
        |spec| (spec.hold_ms, spec.align) = (50.0, true),
        |spec| spec.faults = vec!["forge-key@2".into(), "double-submit@3".into()],
        |spec| spec.channel = Channel::Shuffle,
        |spec| (spec.channel, spec.plain_shuffle) = (Channel::Shuffle, true),
        |spec| (spec.channel, spec.dedicated_mixers) = (Channel::Shuffle, 2),
        |spec| (spec.channel, spec.faults) = (Channel::Shuffle, vec!["swap-onion@2".into()]),
    ];
    for (number, change) in changes.into_iter().enumerate() {
        let (with, without) = (played(change, false).await, played(change, true).await);
        assert!(
            with.contains("Delivered") && with == without,
            "setting {number}"
        );
    }
}
