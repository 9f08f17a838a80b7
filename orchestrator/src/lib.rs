//! The Panini testbed: it starts nodes, runs anycasts among them, and measures each.
//!
//! ```standalone_crate
//! use panini_orchestrator::{Carrier, Runtime, Settings};
//!
//! fn main() -> Result<(), Box<dyn std::error::Error>> {
//!     // The nodes are copies of this very program, so this must come first.
//!     panini_orchestrator::serve_if_node();
//!
//!     let folder = tempfile::tempdir()?;
//!     let mut settings = Settings::default();
//!     (settings.receivers, settings.rounds) = (4, 3);
//!     (settings.channel, settings.runtime) = (Carrier::Shuffle, Runtime::Process);
//!     settings.out = Some(folder.path().into());
//!
//!     let result = tokio::runtime::Runtime::new()?.block_on(panini_orchestrator::run(&settings))?;
//!     assert_eq!(result.delivered, 3);
//!     Ok(())
//! }
//! ```
//!
//! The library prints nothing. It reports progress as `tracing` events with the target
//! `panini_progress`.

#![cfg_attr(fuzzing, no_main)]
#![deny(missing_docs)]

mod agent;
mod api;
mod audit;
mod cli;
mod cluster;
mod control;
mod documents;
mod experiment;
mod fit;
#[cfg(test)]
mod fuzz;
mod host;
mod ids;
mod injection;
mod metrics;
mod nym_nodes;
mod observer;
mod progress;
mod results;
mod runtime;
mod settings;
mod shaping;
mod simulation;
mod sweep;
mod text;

use panini_cli::{exit, signals as interrupt, terminal::shell_word};
pub use panini_protocol::Carrier;
pub use panini_results::record::RunResult;

#[doc(hidden)]
pub use self::cli::main;
pub use self::{
    api::{Error, Settings, run, serve_if_node},
    runtime::Kind as Runtime,
};
