//! `mixnet`: a private Nym network in the foreground.

use std::net::SocketAddr;

use clap::Args;
use panini_mixnet::Mixnet;
use serde_json::json;

use super::spec_flags::{Selection, SpecFlags};
use crate::{
    cli::terminal,
    control::NymNodes,
    exit::{Failure, Outcome, Status},
    interrupt::Interrupt,
    nym_nodes::Handle,
    settings::{self, values},
};

struct OfNetwork;

impl Selection for OfNetwork {
    fn has(setting: &str) -> bool {
        matches!(setting, "network" | "nym-node" | "seed")
    }
}

#[derive(Args)]
#[command(mut_arg("network", |flag| flag.help("local, nym-node, paper, or a TOML profile [default: local]")))]
#[command(mut_arg("seed", |flag| flag.help("Drives the links' delay and loss [default: random]")))]
pub struct Flags {
    #[command(flatten)]
    spec: SpecFlags<OfNetwork>,
    /// The directory's address. Mixes and gateways take free ports on the same IP address
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:0", value_parser = values::listen_address)]
    listen: SocketAddr,

    /// Print the URL as JSON
    #[arg(long)]
    json: bool,
}

pub async fn execute(Flags { spec, listen, json }: Flags) -> Outcome {
    let run = settings::check(&spec.spec()?).await?;
    let (network, profile) = run.network.as_ref().and_then(|network| Some((network, network.profile()?))).ok_or_else(|| {
        Failure::input(
            "--network must be local, nym-node, paper or a TOML profile here; other networks exist already",
        )
    })?;
    if listen.ip().is_unspecified() {
        return Err(Failure::input(
            "the directory hands the address of --listen to clients, so name one that they can reach, not a wildcard",
        ));
    }
    if listen.is_ipv6() {
        return Err(Failure::input(
            "Nym's clients cannot use a gateway that has only an IPv6 address; give --listen an IPv4 address, such as 127.0.0.1:8000",
        ));
    }
    let interrupt = Interrupt::listen()?;
    let seed = run.seed.unwrap_or_else(crate::ids::new_seed);
    let Some(program) = network.nym_node() else {
        let mixnet = Mixnet::start_with(&profile.mixnet, &profile.behaviour, listen, seed).await;
        let mixnet = mixnet.map_err(|error| {
            Failure::start(format!(
                "cannot listen on {listen}: {error}; give --listen another address"
            ))
        })?;
        announce(mixnet.url(), json)?;
        interrupt.wait().await;
        return Ok(Status::Interrupted);
    };
    let plan = NymNodes {
        program: program.path.clone(),
        profile: profile.mixnet.clone(),
        behaviour: profile.behaviour,
        seed,
    };
    let mut nodes = Handle::start(plan, listen).await.map_err(Failure::start)?;
    let serve = async {
        announce(nodes.next().await.map_err(Failure::start)?.address, json)?;
        nodes.next().await.map(drop).map_err(Failure::running)
    };
    let outcome = interrupt.or(serve).await;
    nodes.stop().await;
    outcome.transpose().map(|_| Status::Interrupted)
}

fn announce(url: String, json: bool) -> Result<(), Failure> {
    // On one line, so that a script can read it while the network runs.
    terminal::print(if json {
        json!({"url": url}).to_string()
    } else {
        url
    })?;
    terminal::note(
        "Give this URL to --network. Clients choose the mixing delay, so they use the SDK's 15 ms whatever the profile says. Ctrl-C stops the network.",
    );
    Ok(())
}
