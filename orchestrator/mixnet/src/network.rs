//! A running network.

use crate::outage::Outage;
use crate::{clients::Clients, outage::Power, wires::Wires};
use std::{net::SocketAddr, sync::Arc};
use tokio_util::sync::DropGuard;

/// A running network, or one machine's part of it. Dropping it stops its nodes.
pub struct Mixnet {
    pub(crate) directory: SocketAddr,
    pub(crate) mixes: Vec<Power>,
    pub(crate) gateways: Vec<(Power, Arc<Clients>)>,
    pub(crate) wires: Arc<Wires>,
    pub(crate) _stop: DropGuard,
}

impl Mixnet {
    /// The clients of the gateway that an outage would stop.
    #[doc(hidden)]
    pub fn most_clients(&self) -> usize {
        let clients = self.gateways.iter().map(|(_, clients)| clients.connected());
        clients.max().unwrap_or(0)
    }

    /// Replaces the outage in force. Nodes come back with their keys and addresses.
    #[doc(hidden)]
    pub fn suffer(&self, outage: Outage) {
        self.mixes.first().inspect(|mix| mix.switch(!outage.mix));
        // One that is down already stays the one.
        let busiest = self
            .gateways
            .iter()
            .max_by_key(|(power, clients)| (!power.is_on(), clients.connected()));
        busiest.inspect(|(power, _)| power.switch(!outage.gateway));
        self.wires.add_loss(outage.loss);
    }

    /// The directory's URL: all that a client needs to know.
    pub fn url(&self) -> String {
        format!("http://{}/", self.directory)
    }
}
