//! Runs one experiment on each channel, and reads the results.
//!
//! `cargo run --release --example compare_channels`

use panini_orchestrator::{Carrier, Settings};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    // The nodes are copies of this very program, so this must come first.
    panini_orchestrator::serve_if_node();

    let runtime = tokio::runtime::Runtime::new()?;
    for channel in [Carrier::NYM, Carrier::Shuffle] {
        let mut settings = Settings::default();
        (settings.receivers, settings.channel) = (4, channel);
        let result = runtime.block_on(panini_orchestrator::run(&settings))?;
        let latency = result.censored_latency();
        println!(
            "{}: {} of {} rounds delivered, median {}",
            result.config.channel,
            result.delivered,
            result.rounds.len(),
            latency.text(latency.figures.p50)
        );
    }
    Ok(())
}
