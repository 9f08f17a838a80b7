//! The sender and the receivers of an experiment: the node's actors, with their reports passed on
//! to the control link.

use std::{net::IpAddr, sync::Arc, time::Duration};

use anyhow::{Context, bail};
use panini_node::{
    AnonymousChannel, Carrier, Peer, Receiver, ReceiverSettings, Report, Request, Sender, nym,
};
use panini_protocol::Identity;
use rand::rngs::OsRng;
use tokio::{net::TcpListener, sync::mpsc::UnboundedReceiver, time::Instant};

use super::Events;
use crate::{
    control::{Aborted, Command, Contact, Event, Sent, Workload, digest},
    settings::Channel,
};

/// The role of a sender or a receiver.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub struct Party {
    /// A receiver has its sender's key.
    pub sender: Option<String>,
    pub nym: Option<nym::Settings>,
    pub patience: Duration,
    pub copies: usize,
    /// Its Nym client is to run at the lowest priority.
    pub yields: bool,
    pub rigging: Option<crate::rig::Rigging>,
}

pub async fn play(
    party: Party,
    own_ip: IpAddr,
    commands: UnboundedReceiver<Command>,
    events: &Events,
) -> anyhow::Result<()> {
    while_joined(
        join(party.nym, party.patience, party.yields).await?,
        async |channel| match &party.sender {
            None => send(channel, commands, events).await,
            Some(sender) => receive(channel, own_ip, sender, party.copies, events).await,
        },
    )
    .await
}

type Joined = Option<Arc<dyn AnonymousChannel>>;

/// Each attempt picks a gateway at random, and on a public network some are down.
const ATTEMPTS: usize = 3;

const LOWEST_PRIORITY: i32 = 19;

/// The client gets a thread of its own. A cover stream that has fallen behind is always ready to
/// run, and would hold up the node's links.
pub async fn join(
    settings: Option<nym::Settings>,
    patience: Duration,
    yields: bool,
) -> anyhow::Result<Joined> {
    let Some(settings) = settings else {
        return Ok(None);
    };
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(1)
        .thread_name("nym")
        // At the default, the client's own socket would wait for 61 of those packets.
        .event_interval(1)
        .on_thread_start(move || {
            if yields {
                rustix::process::nice(LOWEST_PRIORITY).ok();
            }
        })
        .enable_all()
        .build()?;
    // It serves until the process ends.
    Box::leak(Box::new(runtime))
        .spawn(connect(settings, patience))
        .await?
}

async fn connect(settings: nym::Settings, patience: Duration) -> anyhow::Result<Joined> {
    let deadline = Instant::now() + patience;
    let mut reason = format!("no answer within {} s", patience.as_secs());
    for _ in 0..ATTEMPTS {
        match tokio::time::timeout_at(deadline, nym::Client::connect(&settings)).await {
            Ok(Ok(client)) => {
                tracing::info!("joined Nym through gateway {}", client.gateway());
                return Ok(Some(Arc::new(client)));
            }
            Ok(Err(error)) => reason = error.to_string(),
            Err(_) => break,
        }
    }
    bail!(
        "cannot reach the Nym network. Tried its directory at {}, and the gateways listed there: {reason}. Check the address and the route to it, or use --network local",
        settings.network.directory()
    )
}

/// Does a party's work until its Nym client shuts down, since no round could succeed after that.
pub async fn while_joined(
    channel: Joined,
    work: impl AsyncFnOnce(Joined) -> anyhow::Result<()>,
) -> anyhow::Result<()> {
    let Some(watched) = channel.clone() else {
        return work(None).await;
    };
    tokio::select! {
        outcome = work(channel) => outcome,
        () = watched.closed() => bail!("its Nym client lost the gateway"),
    }
}

pub async fn send(
    channel: Joined,
    mut commands: UnboundedReceiver<Command>,
    events: &Events,
) -> anyhow::Result<()> {
    let identity = Arc::new(Identity::generate(&mut OsRng));
    let contact = Contact {
        identity: identity.public().to_string(),
        ..Contact::default()
    };
    let sender = Sender::start(identity, channel)?;
    events.send(Event::Ready(contact));
    let mut peers: Vec<Peer> = Vec::new();
    while let Some(command) = commands.recv().await {
        match command {
            Command::Meet(contacts) => {
                let peer = |contact: Contact| {
                    anyhow::Ok(Peer {
                        identity: contact.identity.parse()?,
                        address: contact.address,
                    })
                };
                peers = contacts
                    .into_iter()
                    .map(peer)
                    .collect::<anyhow::Result<_>>()?;
            }
            Command::Anycast(workload) => {
                let report = sender.anycast(request(&workload, &peers)?).await?;
                events.send(Event::Sent(account(workload.number, &report)));
            }
            _ => bail!("a command that is not for a sender"),
        }
    }
    Ok(())
}

fn request(workload: &Workload, peers: &[Peer]) -> anyhow::Result<Request> {
    Ok(Request {
        message: workload.message().into(),
        receivers: peers
            .get(..workload.receivers)
            .context("too few receivers are known")?
            .to_vec(),
        actual: workload.actual,
        timeout: workload.timeout,
        carrier: match workload.channel {
            Channel::Nym => Carrier::Channel,
            Channel::Shuffle => Carrier::Shuffle,
        },
    })
}

fn account(number: u64, report: &Report) -> Sent {
    let stamps = [
        Some(report.started),
        report.ring_sent,
        report.keys_arrived,
        report.keys_verified,
    ];
    let outcome = report
        .outcome
        .clone()
        .map(|()| stamps.map(Option::unwrap_or_default))
        .map_err(|abort| {
            tracing::warn!("an anycast was aborted: {abort}");
            Aborted {
                cause: abort.cause().into(),
                detail: abort.to_string(),
                receivers: abort.receivers().to_vec(),
            }
        });
    Sent {
        number,
        anycast: digest(report.id.to_string()),
        outcome,
    }
}

pub async fn receive(
    channel: Joined,
    own_ip: IpAddr,
    sender: &str,
    copies: usize,
    events: &Events,
) -> anyhow::Result<()> {
    let identity = Arc::new(Identity::generate(&mut OsRng));
    let public = identity.public().to_string();
    let settings = ReceiverSettings {
        identity,
        trusted: [sender.parse()?].into(),
        channel,
        copies,
    };
    let reports = events.clone();
    let receiver = Receiver::start(
        TcpListener::bind((own_ip, 0)).await?,
        settings,
        move |delivery| {
            let anycast = digest(delivery.anycast.to_string());
            reports.send(Event::Opened {
                anycast,
                at: delivery.at,
                digest: delivery.message.map(digest),
            });
        },
    )?;
    tracing::info!("listening at {}", receiver.address());
    events.send(Event::Ready(Contact {
        identity: public,
        address: receiver.address().to_string(),
    }));
    std::future::pending().await
}
