//! `mixnet`: a private Nym network in the foreground.

use std::net::SocketAddr;

use clap::Args;
use panini_mixnet::Mixnet;
use serde_json::json;

use crate::{
    cli::terminal,
    exit::{Failure, Outcome, Status},
    interrupt::Interrupt,
    settings::{Network, values},
};

#[derive(Args)]
pub struct Flags {
    /// local, paper, or a TOML profile
    #[arg(long, default_value = "local", value_parser = Network::parse)]
    network: Network,
    /// The directory's address. Mixes and gateways take free ports on the same IP address
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:0", value_parser = values::listen_address)]
    listen: SocketAddr,
    /// Drives the links' delay and loss [default: random]
    #[arg(long, value_name = "S", value_parser = values::seed)]
    seed: Option<u64>,
    /// Print the URL as JSON
    #[arg(long)]
    json: bool,
}

pub async fn execute(
    Flags {
        network,
        listen,
        seed,
        json,
    }: Flags,
) -> Outcome {
    let profile = network.profile().ok_or_else(|| {
        Failure::input(
            "--network must be local, paper or a TOML profile here; other networks exist already",
        )
    })?;
    if listen.ip().is_unspecified() {
        return Err(Failure::input(
            "the directory hands the address of --listen to clients, so name one that they can reach, not a wildcard",
        ));
    }
    let interrupt = Interrupt::listen()?;
    let mixnet = Mixnet::start(
        &profile.mixnet,
        listen,
        seed.unwrap_or_else(crate::ids::new_seed),
    )
    .await
    .map_err(|error| {
        Failure::start(format!(
            "cannot listen on {listen}: {error}; give --listen another address"
        ))
    })?;
    // On one line, so that a script can read it while the network runs.
    terminal::print(if json {
        json!({"url": mixnet.url()}).to_string()
    } else {
        mixnet.url()
    })?;
    terminal::note(
        "Give this URL to --network. Clients choose the mixing delay, so they use the SDK's 15 ms whatever the profile says. Ctrl-C stops the network.",
    );
    interrupt.wait().await;
    Ok(Status::Interrupted)
}
