//! Where a command that measures puts its result.

use std::path::PathBuf;

use clap::Args;

use super::{screen, terminal};
use crate::{
    api::{Error, Testbed},
    exit::Failure,
    interrupt::Interrupt,
};

/// A command can override a shared flag's help text.
#[derive(Args)]
pub struct OutputFlags {
    /// A new or empty folder for the results [default: results/<time>-<id>]
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    /// Print the result as JSON instead of the summary
    #[arg(long)]
    pub json: bool,
}

impl OutputFlags {
    pub fn testbed(&self, interrupt: &Interrupt) -> Testbed {
        self.out
            .iter()
            .fold(Testbed::new().for_program(interrupt.clone()), Testbed::out)
    }

    /// Prints what was measured, if only the saving has failed.
    pub fn salvage(&self, error: Error) -> Failure {
        if let Some(stored) = error.unsaved() {
            terminal::show(self.json, stored, screen::stored(stored)).ok();
        }
        error.into()
    }
}
