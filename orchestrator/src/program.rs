//! How this executable starts and ends, as the command line or as a node.

use std::io;

use tokio::runtime::Builder;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::{Layer, Registry, filter::Targets, prelude::*};

use crate::{
    exit::{Failure, Outcome},
    progress,
};

/// Does `work` on these threads, and exits with its status. `view` shows the progress.
pub fn run_to_exit(
    mut threads: Builder,
    view: impl Layer<Registry> + Send + Sync,
    work: impl Future<Output = Outcome>,
) -> ! {
    start_logging(view);
    panini_cli::process::prepare();
    let outcome = threads
        .enable_all()
        .build()
        .map_err(Failure::start)
        .and_then(|runtime| {
            let outcome = runtime.block_on(work);
            // A blocked read of standard input must not keep the process alive.
            runtime.shutdown_background();
            outcome
        });
    std::process::exit(outcome.unwrap_or_else(Failure::report) as i32);
}

/// `PANINI_LOG` sets the level of this project's own logs. Libraries stay at warnings, because
/// their debug output can hold keys and messages.
fn start_logging(view: impl Layer<Registry> + Send + Sync) {
    let own = std::env::var("PANINI_LOG")
        .ok()
        .and_then(|level| level.parse().ok())
        .unwrap_or(LevelFilter::INFO);
    let targets = Targets::new()
        .with_default(LevelFilter::WARN)
        // Nym warns of bandwidth and domain fronting at every healthy start.
        .with_target("nym_", LevelFilter::ERROR)
        .with_target(panini_node::nym::DROPPED_MESSAGES, LevelFilter::WARN)
        .with_target("panini", own)
        .with_target(progress::TARGET, LevelFilter::OFF);
    let lines = tracing_subscriber::fmt::layer()
        .with_writer(io::stderr)
        .with_ansi(false)
        .with_target(false);
    tracing_subscriber::registry()
        .with(view.with_filter(Targets::new().with_target(progress::TARGET, LevelFilter::INFO)))
        .with(lines.log_internal_errors(false).with_filter(targets))
        .init();
}
