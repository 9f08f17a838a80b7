//! The sender and the receivers of an experiment: the node's actors, with their reports passed on
//! to the control link.

mod attack;

mod rounds;

use crate::control::Party;
use std::{net::IpAddr, sync::Arc};

use anyhow::{Context, bail};
use panini_node::{
    AnonymousChannel, Delivery, Peer, Receiver, ReceiverSettings, Sender, instruments::Instruments,
};
use panini_protocol::Identity;
use rand::rngs::OsRng;
use tokio::{net::TcpListener, sync::mpsc::UnboundedReceiver};

use self::{attack::attack_over_links, rounds::Rounds};
use super::{
    Events,
    nym::{self, Renewable},
};
use crate::{
    control::{Command, Contact, Event, digest},
    injection::Injector,
};

struct RunningParty<'a> {
    identity: Arc<Identity>,
    channel: Option<Arc<dyn AnonymousChannel>>,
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
    let (channel, injector) = match party.injection {
        Some(injection) => {
            let injector = Injector::new(identity.clone(), party.sender.is_none());
            (
                injector
                    .channel(injection, client.map(Renewable::channel), own_ip)
                    .await?,
                Some(injector),
            )
        }
        None => (client.map(Renewable::channel), None),
    };
    let running = RunningParty {
        identity,
        channel,
        nym,
        reports_moves: wants_moves,
        injector,
        commands,
        events,
    };
    match &party.sender {
        None => running.send().await,
        Some(sender) => running.receive(own_ip, sender, party.copies).await,
    }
}

impl RunningParty<'_> {
    fn instruments(&self) -> Instruments {
        self.injector
            .as_ref()
            .map(Injector::instruments)
            .unwrap_or_default()
    }

    /// Says that it is ready, and with which gateway.
    fn report_ready(&self, address: String) {
        let gateway = self
            .nym
            .as_ref()
            .map(|nym| nym.gateway(self.reports_moves.then_some(self.events)));
        let identity = self.identity.public().to_string();
        self.events.send(Event::Ready(Contact {
            identity,
            address,
            gateway,
        }));
    }

    async fn renew_client(&self) -> anyhow::Result<()> {
        self.nym
            .as_ref()
            .context("it has no Nym client to renew")?
            .renew()
            .await?;
        self.report_ready(String::new());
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
        let (identity, channel) = (self.identity.clone(), self.channel.clone());
        let mut rounds = Rounds::new(
            Sender::start_with(identity, channel, self.instruments())?,
            self.events.clone(),
        );
        self.report_ready(String::new());
        while let Some(command) = self.command().await {
            match command {
                Command::Meet(contacts) => {
                    let peer = |contact: Contact| {
                        anyhow::Ok(Peer {
                            identity: contact.identity.parse()?,
                            address: contact.address,
                        })
                    };
                    let peers = contacts.into_iter().map(peer).collect::<Result<_, _>>()?;
                    rounds.peers = match &self.injector {
                        Some(injector) => injector.interpose(peers)?,
                        None => peers,
                    };
                }
                Command::Anycast(workload) => rounds.run(workload).await?,
                Command::RenewClient => self.renew_client().await?,
                Command::Attack(attack_order) => {
                    let peers = rounds.receivers(&attack_order.workload)?;
                    let linked =
                        attack_over_links(self.identity.clone(), peers, attack_order).await?;
                    self.events.send(Event::Attacked(linked));
                }
                _ => bail!("a command that is not for a sender"),
            }
        }
        Ok(())
    }

    async fn receive(mut self, own_ip: IpAddr, sender: &str, copies: usize) -> anyhow::Result<()> {
        let settings = ReceiverSettings {
            identity: self.identity.clone(),
            trusted: [sender.parse()?].into(),
            channel: self.channel.clone(),
            copies,
        };
        let (reports, injector) = (self.events.clone(), self.injector.clone());
        let deliver = move |mut delivery: Delivery| {
            if let Some(injector) = &injector {
                injector.after_delivery(&mut delivery);
            }
            reports.send(opened(&delivery, injector.is_some()));
        };
        let socket = TcpListener::bind((own_ip, 0)).await?;
        let receiver = Receiver::start_with(socket, settings, self.instruments(), deliver)?;
        tracing::info!("listening at {}", receiver.address());
        self.report_ready(receiver.address().to_string());
        while let Some(command) = self.command().await {
            match command {
                Command::RenewClient => self.renew_client().await?,
                _ => bail!("a command that is not for a receiver"),
            }
        }
        Ok(())
    }
}

/// A receiver that is `watched` hashes as much whether it was picked or not, or an audit would find
/// this very report. Otherwise that work would only slow the actual receivers down.
fn opened(delivery: &Delivery, watched: bool) -> Event {
    let filler = vec![1; if watched { delivery.size } else { 0 }];
    let hash = digest(delivery.message.as_deref().unwrap_or(&filler));
    Event::Opened {
        anycast: digest(delivery.anycast.to_string()),
        at: delivery.at,
        digest: delivery.message.is_some().then_some(hash),
    }
}
