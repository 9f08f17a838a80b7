//! A node's Sphinx side: it unwraps one layer of each packet, and passes on what is inside.

use std::{sync::Arc, time::Duration};

use futures::StreamExt;
use nym_sphinx::framing::{
    codec::NymCodec,
    packet::FramedNymPacket,
    processing::{MixProcessingResultData, PacketProcessingError, PartiallyUnwrappedPacket},
};
use tokio::io::AsyncRead;
use tokio_util::codec::FramedRead;

use crate::{
    Sighting,
    clients::Clients,
    keyring::Keyring,
    lock,
    wires::{Wires, number_of},
};

pub(crate) struct Unwrapper {
    node: usize,
    keys: Arc<Keyring>,
    /// Only a gateway has clients, and only it may be a packet's last hop.
    clients: Option<Arc<Clients>>,
    wires: Arc<Wires>,
}

impl Unwrapper {
    pub(crate) fn new(
        node: usize,
        keys: Arc<Keyring>,
        clients: Option<Arc<Clients>>,
        wires: Arc<Wires>,
    ) -> Self {
        Self {
            node,
            keys,
            clients,
            wires,
        }
    }

    pub(crate) async fn serve(self: Arc<Self>, stream: impl AsyncRead + Unpin) {
        let mut packets = FramedRead::new(stream, NymCodec);
        while let Some(Ok(packet)) = packets.next().await {
            let came = number_of(packet.packet());
            match self.unwrap(packet) {
                Ok(inside) => self.pass_on(came, inside),
                Err(error) => tracing::debug!("dropped a packet: {error}"),
            }
            // One read may hold many packets, and timers must not wait for them all.
            tokio::task::consume_budget().await;
        }
    }

    fn unwrap(
        &self,
        packet: FramedNymPacket,
    ) -> Result<MixProcessingResultData, PacketProcessingError> {
        let keys = self.keys.key_for(packet.header().key_rotation);
        let keys = keys.ok_or(PacketProcessingError::ExpiredKey)?;
        let packet = PartiallyUnwrappedPacket::new(packet, keys.pair.private_key().inner())
            .map_err(|failure| failure.1)?;
        if !packet
            .replay_tag()
            .is_some_and(|tag| lock(&keys.seen).is_fresh(tag))
        {
            return Err(PacketProcessingError::PacketReplay);
        }
        Ok(packet.finalise_unwrapping()?.processing_data)
    }

    fn pass_on(&self, came: Option<u64>, inside: MixProcessingResultData) {
        match (inside, &self.clients) {
            (MixProcessingResultData::ForwardHop { packet, delay }, _) => {
                let hold = delay.map_or(Duration::ZERO, |delay| delay.to_duration());
                let numbers = came.zip(number_of(packet.packet()));
                self.wires
                    .note(numbers.map(|(came, left)| Sighting::Mixed(self.node, came, left, hold)));
                self.wires.forward(self.node, packet, hold);
            }
            (
                MixProcessingResultData::FinalHop {
                    final_hop_data: hop,
                },
                Some(clients),
            ) => {
                // The link to the client comes first. Were a packet acknowledged and then lost on
                // it, its sender would never resend it, which a real gateway does not let happen.
                let (clients, wires) = (clients.clone(), self.wires.clone());
                let (node, address) = (self.node, *hop.destination.as_bytes_ref());
                let client = wires.client_at(&address);
                self.wires.cross_access(came, client, node, move || {
                    wires.note(
                        client
                            .zip(came)
                            .map(|(client, came)| Sighting::Delivered(client, came)),
                    );
                    if clients.deliver(address, hop.message)
                        && let Some(acknowledgement) = hop.forward_ack
                    {
                        wires.forward(node, acknowledgement, Duration::ZERO);
                    }
                });
            }
            (MixProcessingResultData::FinalHop { .. }, None) => {
                tracing::debug!("dropped a packet that ends at a mix")
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use nym_crypto::asymmetric::x25519;
    use nym_sphinx::{
        Delay, Destination, DestinationAddressBytes, Node, NymPacket,
        addressing::nodes::NymNodeRoutingAddress,
        params::{PacketSize, PacketType, SphinxKeyRotation},
    };

    use super::*;

    #[tokio::test]
    async fn a_packet_is_unwrapped_once_and_its_replay_is_dropped() {
        let keys = x25519::KeyPair::new(&mut rand::rngs::OsRng);
        let address = NymNodeRoutingAddress::from(std::net::SocketAddr::from(([127, 0, 0, 1], 1)));
        let route = vec![Node::new(address.try_into().unwrap(), keys.public_key().inner()); 2];
        let destination = Destination::new(DestinationAddressBytes::from_bytes([1; 32]), [0; 16]);
        let delays = [Delay::new_from_millis(7); 2];
        let size = PacketSize::RegularPacket.payload_size();
        let bytes = NymPacket::sphinx_build(true, size, b"text", &route, &destination, &delays)
            .unwrap()
            .to_bytes()
            .unwrap();
        let copy = || {
            FramedNymPacket::new(
                NymPacket::sphinx_from_bytes(&bytes).unwrap(),
                PacketType::Mix,
                SphinxKeyRotation::Unknown,
                false,
            )
        };
        let tasks = crate::Tasks(Default::default());
        let unwrapper = Unwrapper::new(
            0,
            Arc::new(Keyring::new(0, keys)),
            None,
            Wires::new(Default::default(), false, 0, std::iter::empty(), &tasks),
        );
        let Ok(MixProcessingResultData::ForwardHop { delay, .. }) = unwrapper.unwrap(copy()) else {
            panic!("not forwarded")
        };
        assert_eq!(delay.unwrap().to_duration(), Duration::from_millis(7));
        assert!(unwrapper.unwrap(copy()).unwrap_err().is_replay());
    }
}
