//! Runs one experiment on each channel, and reads the results.
//!
//! `cargo run --release --example compare_channels`

use panini_orchestrator::{Spec, Testbed, spec::Channel};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    // The nodes are copies of this very program, so this must come first.
    panini_orchestrator::serve_if_node();

    let runtime = tokio::runtime::Runtime::new()?;
    for channel in [Channel::Nym, Channel::Shuffle] {
        let mut spec = Spec::default();
        (spec.receivers, spec.channel) = (4, channel);
        let run = runtime.block_on(Testbed::new().run(&spec))?.result;

        let latency = run.censored_latency();
        println!(
            "{}: {} of {} rounds delivered, median {}",
            run.spec.channel,
            run.delivered,
            run.rounds.len(),
            latency.text(latency.figures.p50)
        );
    }
    Ok(())
}
