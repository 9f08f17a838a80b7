//! A running network.

use std::{net::SocketAddr, sync::Arc, time::Instant};

use nym_sphinx::addressing::clients::Recipient;

use tokio_util::sync::DropGuard;

use crate::{
    Geography, Sighting,
    clients::Clients,
    directory::Directory,
    lock,
    outage::{Health, Outage},
    power::Power,
    wires::Wires,
};

/// A running network, or one machine's part of it. Dropping it stops its nodes.
pub struct Mixnet {
    pub(crate) address: SocketAddr,
    pub(crate) directory: Arc<Directory>,
    pub(crate) mixes: Vec<Power>,
    pub(crate) gateways: Vec<RunningGateway>,
    pub(crate) wires: Arc<Wires>,
    pub(crate) _stop: DropGuard,
}

#[derive(Clone)]
pub(crate) struct RunningGateway {
    pub(crate) identity: String,
    pub(crate) power: Power,
    pub(crate) clients: Arc<Clients>,
}

impl RunningGateway {
    pub(crate) fn set_health(&self, health: Health, directory: &Directory) {
        self.clients.set_health(health);
        self.power.switch(health != Health::Down);
        directory.set_listed(&self.identity, health != Health::Delisted);
    }
}

impl Mixnet {
    /// The clients of the gateway that an outage would stop.
    #[doc(hidden)]
    pub fn most_clients(&self) -> usize {
        let clients = self
            .gateways
            .iter()
            .map(|gateway| gateway.clients.connected());
        clients.max().unwrap_or(0)
    }

    /// Replaces the outage in force. Nodes come back with their keys and addresses.
    #[doc(hidden)]
    pub fn suffer(&self, outage: Outage) {
        self.mixes.first().inspect(|mix| mix.switch(!outage.mix));
        // One that is down already stays the one.
        let busiest = (self.gateways.iter())
            .max_by_key(|gateway| (!gateway.power.is_on(), gateway.clients.connected()));
        busiest.inspect(|gateway| gateway.power.switch(!outage.gateway));
        self.wires.add_loss(outage.loss);
    }

    /// Puts the nodes at their places, and the clients with these Nym addresses at theirs.
    #[doc(hidden)]
    pub fn place(&self, geography: Geography, clients: &[String]) {
        let numbered = clients.iter().enumerate().filter_map(|(number, address)| {
            let identity = *Recipient::try_from_base58_string(address).ok()?.identity();
            Some((
                *identity.derive_destination_address().as_bytes_ref(),
                number,
            ))
        });
        let survey = &mut *lock(&self.wires.survey);
        (survey.geography, survey.clients) = (geography, numbered.collect());
    }

    /// What has been seen of the packets since the last call, unless that was too much to keep. The
    /// first call only starts the log.
    #[doc(hidden)]
    pub fn take_sightings(&self) -> Option<Vec<(Instant, Sighting)>> {
        lock(&self.wires.survey).take_sightings()
    }

    /// The identities of this part's gateways.
    #[doc(hidden)]
    pub fn gateways(&self) -> Vec<String> {
        self.gateways
            .iter()
            .map(|gateway| gateway.identity.clone())
            .collect()
    }

    /// Breaks or mends one of this part's gateways.
    #[doc(hidden)]
    pub fn set_health(&self, identity: &str, health: Health) {
        let gateways = self.gateways.iter();
        gateways
            .filter(|gateway| gateway.identity == identity)
            .for_each(|gateway| gateway.set_health(health, &self.directory));
    }

    /// Silences every client's present connection without closing it, as a NAT router does that has
    /// forgotten it. New connections work.
    #[doc(hidden)]
    pub fn silence_connections(&self) {
        self.gateways
            .iter()
            .for_each(|gateway| gateway.clients.silence());
    }

    /// This part's directory.
    #[doc(hidden)]
    pub fn directory(&self) -> &Directory {
        &self.directory
    }

    /// The directory's URL: all that a client needs to know.
    pub fn url(&self) -> String {
        format!("http://{}/", self.address)
    }
}
