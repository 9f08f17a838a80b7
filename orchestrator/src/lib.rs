//! The Panini testbed: it starts nodes, runs anycasts among them, and measures each.
//!
//! ```standalone_crate
//! use panini_orchestrator::{Spec, Testbed, spec::{Channel, Runtime}};
//!
//! fn main() -> Result<(), Box<dyn std::error::Error>> {
//!     // The nodes are copies of this very program, so this must come first.
//!     panini_orchestrator::serve_if_node();
//!
//!     let mut spec = Spec::default();
//!     (spec.receivers, spec.rounds) = (4, 3);
//!     (spec.channel, spec.runtime) = (Channel::Shuffle, Runtime::Process);
//!
//!     let folder = tempfile::tempdir()?;
//!     let testbed = Testbed::new().out(folder.path());
//!     let saved = tokio::runtime::Runtime::new()?.block_on(testbed.run(&spec))?;
//!     assert_eq!(saved.result.delivered, 3);
//!     Ok(())
//! }
//! ```
//!
//! A [`Testbed`] also runs sweeps and audits, and repeats stored results. The library prints nothing. It
//! reports progress as `tracing` events with the target `panini_progress`.
//!
//! You can bring your own [`Adversary`] to an audit, and your own [`AnonymousChannel`] to any experiment
//! on real nodes: see [`Testbed::audit_with`] and [`serve_if_node_with`].
//!
//! The feature `nym` is on by default. Without it only the shuffle and the simulator run, and far fewer
//! crates are built.

#![cfg_attr(fuzzing, no_main)]
#![deny(missing_docs)]

mod agent;
mod api;
mod audit;
mod backend;
mod cli;
mod cluster;
mod compat;
mod control;
mod cost_table;
mod custom_channel;
mod engine;
mod fit;
#[cfg(test)]
mod fuzz;
mod host;
mod ids;
mod injection;
mod metrics;
#[cfg(feature = "nym")]
mod nym_nodes;
mod observer;
mod program;
mod progress;
mod results;
mod runtime;
mod settings;
mod shaping;
mod text;

pub use panini_anonymity as anonymity;
use panini_cli::{exit, signals as interrupt, terminal::shell_word};
pub use panini_node::{AnonymousChannel, ChannelError};
pub use panini_protocol::Carrier;
pub use panini_results::{
    Audit, AuditSpec, Run, Spec, Stored, Sweep,
    record::RunResult,
    spec,
    stats::{Agreement, Check},
};

#[doc(hidden)]
pub use self::cli::main;
pub use self::{
    agent::{serve_if_node, serve_if_node_with},
    api::{Error, Rerun, RerunOptions, Saved, Testbed, load},
    audit::{Adversary, Delays, Trial},
    compat::{Runtime, Settings, run},
    custom_channel::{ChannelEnd, JoinChannel},
    engine::Thresholds,
    settings::{Plan, SettingsError},
};
