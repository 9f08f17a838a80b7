//! The roles that need Nym: a party's client, the private network, and the observer's clients.

mod client;
mod mixnet;
mod prober;

use std::net::IpAddr;

use anyhow::bail;
use panini_mixnet::Part;
use tokio::sync::mpsc::UnboundedReceiver;

pub(super) use self::client::{Renewable, join};
use super::events::Events;
use crate::control::Command;
pub(super) use crate::nym_nodes::supervise;

/// Any role but a party's.
pub(super) async fn play(
    role: Command,
    own_ip: IpAddr,
    commands: UnboundedReceiver<Command>,
    events: &Events,
) -> anyhow::Result<()> {
    match role {
        Command::BeMixnet {
            profile,
            seed,
            part,
            parts,
            behaviour,
        } => {
            let part = Part::bind(&profile, &behaviour, own_ip, part, parts).await?;
            mixnet::run_embedded(part, own_ip, seed, commands, events).await
        }
        Command::BeNymNodes(plan) => mixnet::run_nym_nodes(plan, own_ip, commands, events).await,
        Command::BeProber(settings) => {
            prober::run(settings, commands, events).await;
            Ok(())
        }
        _ => bail!("the first command gave no role"),
    }
}
