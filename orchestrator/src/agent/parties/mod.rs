//! The sender and the receivers of an experiment: the node's actors, with their reports passed on
//! to the control link.

mod attack;

mod baseline;
mod rounds;
mod stopwatch;

use crate::control::Party;
use std::{net::IpAddr, sync::Arc};

use anyhow::{Context, bail};
use panini_node::{Delivery, Peer, Receiver, ReceiverSettings, Sender};
use panini_protocol::Identity;
use rand::rngs::OsRng;
use tokio::{net::TcpListener, sync::mpsc::UnboundedReceiver};

use self::{
    attack::attack_over_links,
    baseline::Baselines,
    rounds::{Player, Rounds},
    stopwatch::Stopwatch,
};
use super::{
    Events,
    nym::{self, Renewable},
};
use crate::{
    control::{Command, Contact, Event, digest},
    custom_channel::{self, ChannelEnd},
    injection::Injector,
};

struct RunningParty<'a> {
    identity: Arc<Identity>,
    stopwatch: Arc<Stopwatch>,
    has_baselines: bool,
    nym: Option<Arc<Renewable>>,
    /// Whether the orchestrator is told when its client changes gateways.
    reports_moves: bool,
    injector: Option<Arc<Injector>>,
    commands: UnboundedReceiver<Command>,
    events: &'a Events,
}

pub async fn play(
    party: Party,
    own_ip: IpAddr,
    commands: UnboundedReceiver<Command>,
    events: &Events,
) -> anyhow::Result<()> {
    let (wants_moves, gateways) = (party.gateways.is_some(), party.gateways.unwrap_or_default());
    let client = match party.nym {
        Some(settings) => {
            Some(nym::join(settings, gateways, party.time_limit, party.yields).await?)
        }
        None => None,
    };
    let nym = client.clone();
    let identity = Arc::new(Identity::generate(&mut OsRng));
    let channel = match party.has_custom_channel {
        true => {
            let join = custom_channel::JOIN
                .get()
                .context("this program has no channel of its own")?;
            Some(
                join(ChannelEnd {
                    ip: own_ip,
                    is_sender: party.sender.is_none(),
                })
                .await
                .context("cannot join the program's own channel")?,
            )
        }
        false => client.map(Renewable::channel),
    };
    let (channel, injector) = match party.injection {
        Some(injection) => {
            let injector = Injector::new(identity.clone(), party.sender.is_none());
            (
                injector.channel(injection, channel, own_ip).await?,
                Some(injector),
            )
        }
        None => (channel, None),
    };
    let running = RunningParty {
        identity,
        stopwatch: Stopwatch::new(
            injector
                .as_ref()
                .map(Injector::instruments)
                .unwrap_or_default(),
            channel,
        ),
        has_baselines: party.has_baselines,
        nym,
        reports_moves: wants_moves,
        injector,
        commands,
        events,
    };
    match &party.sender {
        None => running.send().await,
        Some(sender) => {
            running
                .receive(own_ip, sender, party.copies, &party.trusted_mixers)
                .await
        }
    }
}

impl RunningParty<'_> {
    /// Says that it is ready, and with which gateway.
    fn report_ready(&self, address: String, baseline_address: Option<String>) {
        let gateway = self
            .nym
            .as_ref()
            .map(|nym| nym.gateway(self.reports_moves.then_some(self.events)));
        let identity = self.identity.public().to_string();
        self.events.send(Event::Ready(Contact {
            identity,
            address,
            gateway,
            nym_address: self.stopwatch.address(),
            baseline_address,
        }));
    }

    async fn renew_client(&self) -> anyhow::Result<()> {
        self.nym
            .as_ref()
            .context("it has no Nym client to renew")?
            .renew()
            .await?;
        self.report_ready(String::new(), None);
        Ok(())
    }

    /// The next command that is not for the injector.
    async fn command(&mut self) -> Option<Command> {
        loop {
            match (self.commands.recv().await?, &self.injector) {
                (Command::Injection(request), Some(injector)) => self
                    .events
                    .send(Event::Injection(injector.handle(request).await)),
                (command, _) => return Some(command),
            }
        }
    }

    async fn send(mut self) -> anyhow::Result<()> {
        let (identity, stopwatch) = (self.identity.clone(), self.stopwatch.clone());
        let baselines = match self.has_baselines {
            true => Some(Arc::new(Baselines::start(identity.clone()).await?)),
            false => None,
        };
        let sender = Sender::start_with(identity, stopwatch.channel(), stopwatch.instruments())?;
        let mut rounds = Rounds::new(
            Player {
                sender,
                stopwatch,
                baselines,
            },
            self.events.clone(),
        );
        self.report_ready(String::new(), None);
        while let Some(command) = self.command().await {
            match command {
                Command::Meet(contacts) => {
                    rounds.baseline_peers =
                        peers_at(&contacts, |contact| contact.baseline_address.clone())?;
                    let peers = peers_at(&contacts, |contact| Some(contact.address.clone()))?;
                    rounds.peers = match &self.injector {
                        Some(injector) => injector.interpose(peers)?,
                        None => peers,
                    };
                }
                Command::MeetMixers(contacts) => {
                    rounds.mixers = peers_at(&contacts, |contact| Some(contact.address.clone()))?
                }
                Command::Anycast(workload) => rounds.run(workload).await?,
                Command::RenewClient => self.renew_client().await?,
                Command::Attack(attack_order) => {
                    let peers = rounds.parties(&attack_order.workload)?;
                    let linked =
                        attack_over_links(self.identity.clone(), peers, attack_order).await?;
                    self.events.send(Event::Attacked(linked));
                }
                _ => bail!("a command that is not for a sender"),
            }
        }
        Ok(())
    }

    async fn receive(
        mut self,
        own_ip: IpAddr,
        sender: &str,
        copies: usize,
        mixers: &[String],
    ) -> anyhow::Result<()> {
        let settings = ReceiverSettings {
            identity: self.identity.clone(),
            trusted: [sender.parse()?].into(),
            channel: self.stopwatch.channel(),
            copies,
        };
        let (reports, injector, stopwatch) = (
            self.events.clone(),
            self.injector.clone(),
            self.stopwatch.clone(),
        );
        let deliver = move |mut delivery: Delivery| {
            if let Some(injector) = &injector {
                injector.after_delivery(&mut delivery);
            }
            reports.send(opened(&delivery, injector.is_some(), &stopwatch));
        };
        let socket = TcpListener::bind((own_ip, 0)).await?;
        let mixers = mixers
            .iter()
            .map(|key| key.parse())
            .collect::<Result<_, _>>()?;
        let receiver = Receiver::start_trusting(
            socket,
            settings,
            self.stopwatch.instruments(),
            mixers,
            deliver,
        )?;
        tracing::info!("listening at {}", receiver.address());
        let baseline_address = match self.has_baselines {
            true => Some(
                baseline::receive(&self.identity, sender.parse()?, own_ip, self.events.clone())
                    .await?,
            ),
            false => None,
        };
        self.report_ready(receiver.address().to_string(), baseline_address);
        while let Some(command) = self.command().await {
            match command {
                Command::RenewClient => self.renew_client().await?,
                Command::ReadStamps(anycast) => {
                    let stamps = self.stopwatch.of_receiver(&anycast);
                    self.events.send(Event::Stamps(anycast, stamps.into()));
                }
                _ => bail!("a command that is not for a receiver"),
            }
        }
        Ok(())
    }
}

fn peers_at(
    contacts: &[Contact],
    address: fn(&Contact) -> Option<String>,
) -> anyhow::Result<Vec<Peer>> {
    let peer = |contact: &Contact| {
        Ok(Peer {
            identity: contact.identity.parse()?,
            address: address(contact).unwrap_or_default(),
        })
    };
    contacts.iter().map(peer).collect()
}

/// A receiver that is `watched` hashes as much whether it was picked or not, or an audit would find
/// this very report. Otherwise that work would only slow the actual receivers down.
fn opened(delivery: &Delivery, watched: bool, stopwatch: &Stopwatch) -> Event {
    let filler = vec![1; if watched { delivery.size } else { 0 }];
    let hash = digest(delivery.message.as_deref().unwrap_or(&filler));
    let anycast = digest(delivery.anycast.to_string());
    Event::Opened {
        stamps: Some(stopwatch.of_receiver(&anycast).into()),
        anycast,
        at: delivery.at,
        digest: delivery.message.is_some().then_some(hash),
    }
}
