//! The orchestrator: it starts Panini nodes, drives experiments, and measures and observes Nym.
//!
//! Data flows one way: arguments, settings, cluster, rounds, result, report.

#![cfg_attr(fuzzing, no_main)]

mod audit;
mod cluster;
mod commands;
mod control;
mod experiment;
#[cfg(test)]
mod fuzz;
mod host;
mod injection;
mod metrics;
mod observer;
mod results;
mod roles;
mod runtime;
mod settings;
mod terminal;

use std::time::Instant;

use clap::Parser;
use panini_cli::{exit, signals as interrupt, text};

fn main() {
    let began = Instant::now();
    let command = commands::Command::parse();
    terminal::start_logging();
    host::raise_file_limit();
    // Two providers are linked in, so libraries cannot pick one by themselves.
    rustls::crypto::aws_lc_rs::default_provider()
        .install_default()
        .ok();
    let mut builder = command.threads();

    let status = match builder.enable_all().build() {
        Ok(runtime) => {
            let outcome = runtime.block_on(command.execute(began));
            runtime.block_on(cluster::all_removed());
            // A blocked read of standard input must not keep the process alive.
            runtime.shutdown_background();
            outcome.unwrap_or_else(exit::Failure::report)
        }
        Err(error) => exit::Failure::start(error).report(),
    };
    std::process::exit(status as i32);
}
