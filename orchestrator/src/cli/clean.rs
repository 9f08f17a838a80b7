//! `clean`: removes what dead runs left in the Docker engine.

use clap::Args;

use crate::{
    cli::terminal,
    exit::{Failure, Outcome, Status},
    runtime::docker::Engine,
};

#[derive(Args)]
pub struct Flags {
    /// Print the ids of the removed, the live and the stuck runs as JSON
    #[arg(long)]
    json: bool,
}

pub async fn execute(flags: &Flags) -> Outcome {
    let cleaned = Engine::connect()
        .await
        .map_err(Failure::start)?
        .clean()
        .await
        .map_err(Failure::running)?;
    let (removed, live) = (cleaned.removed.len(), cleaned.live.len());
    let text = format!("Dead runs removed: {removed}. Live runs left alone: {live}.");
    terminal::show(flags.json, &cleaned, text)?;
    Ok(match cleaned.stuck.is_empty() {
        true => Status::Success,
        false => Status::Failed,
    })
}
