//! The node that runs a private network, or a part of one.

use std::{net::IpAddr, time::Instant};

use anyhow::bail;
use panini_mixnet::Part;
use panini_node::clock;
use tokio::{net::TcpListener, sync::mpsc::UnboundedReceiver};

use crate::agent::Events;
use crate::{
    control::{Command, Contact, Event, NymNodes},
    nym_nodes::Handle,
};

pub(super) async fn run_embedded(
    part: Part,
    own_ip: IpAddr,
    seed: u64,
    mut commands: UnboundedReceiver<Command>,
    events: &Events,
) -> anyhow::Result<()> {
    events.send(Event::Bound(part.listings()));
    let Some(Command::Connect(network)) = commands.recv().await else {
        bail!("the mixnet was not told of its nodes");
    };
    let mixnet = part.start(network, TcpListener::bind((own_ip, 0)).await?, seed)?;
    tracing::info!("the directory is at {}", mixnet.url());
    events.send(Event::Ready(Contact {
        address: mixnet.url(),
        ..Contact::default()
    }));
    loop {
        events.send(match commands.recv().await {
            Some(Command::SetOutage(outage)) => {
                mixnet.suffer(outage);
                Event::Ready(Contact::default())
            }
            Some(Command::SetListed { gateway, is_listed }) => {
                mixnet.directory().set_listed(&gateway, is_listed);
                Event::Ready(Contact::default())
            }
            Some(Command::Place(geography, clients)) => {
                mixnet.place(geography, &clients);
                Event::Ready(Contact::default())
            }
            Some(Command::TakeSightings) => {
                let (now, instant) = (clock::now(), Instant::now());
                let on_clock = |at: Instant| {
                    (now + at.saturating_duration_since(instant))
                        .saturating_sub(instant.saturating_duration_since(at))
                };
                Event::Sightings(
                    now,
                    mixnet.take_sightings().map(|all| {
                        all.into_iter()
                            .map(|(at, sighting)| (on_clock(at), sighting))
                            .collect()
                    }),
                )
            }
            Some(Command::CountClients) => Event::MostClients(mixnet.most_clients()),
            _ => bail!("a command that is not for the mixnet"),
        });
    }
}

pub(super) async fn run_nym_nodes(
    plan: NymNodes,
    own_ip: IpAddr,
    mut commands: UnboundedReceiver<Command>,
    events: &Events,
) -> anyhow::Result<()> {
    let mut network = Handle::start(plan, (own_ip, 0).into()).await?;
    loop {
        tokio::select! {
            event = network.next() => events.send(Event::Ready(event?)),
            command = commands.recv() => match command {
                Some(command) => network.send(&command).await?,
                None => return Ok(()),
            },
        }
    }
}
