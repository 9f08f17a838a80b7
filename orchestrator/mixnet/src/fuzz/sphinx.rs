//! Packets that reach a gateway from a mix. Each step is raw bytes, or the inside of a packet that
//! is built for the gateway's key.

use std::sync::Arc;

use nym_crypto::asymmetric::x25519;
use nym_sphinx::{
    Delay, Destination, DestinationAddressBytes, Node, NodeAddressBytes, NymPacket,
    framing::{codec::NymCodec, packet::FramedNymPacket},
    params::{PacketSize, PacketType, SphinxKeyRotation},
};
use panini_fuzz::{script, steps};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use tokio_util::{bytes::BytesMut, codec::Encoder};

use super::{block_on, shared_key, wires};
use crate::{clients::Clients, keyring::Keyring, unwrapper::Unwrapper};

pub const MEMORY: u64 = 2 << 20;

const CLIENT: [u8; 32] = [7; 32];

const RAW: u8 = 0;
/// The bytes are the payload of a packet for the client.
const SMALL: u8 = 1;
const REGULAR: u8 = 2;
/// The bytes are the next hop's address, and then the delay.
const ONWARD: u8 = 3;

fn keys() -> x25519::KeyPair {
    x25519::KeyPair::new(&mut ChaCha8Rng::seed_from_u64(1))
}

/// Returns whether the client got a message.
pub fn run(input: &[u8]) -> bool {
    let packets: Vec<_> = (steps(input).take(16))
        .map(|(kind, bytes)| framed(kind % 4, bytes))
        .collect();
    let clients = Arc::new(Clients::default());
    let mut messages = clients.connect(CLIENT, shared_key()).unwrap();
    let unwrapper = Arc::new(Unwrapper::new(
        0,
        Arc::new(Keyring::new(0, keys())),
        Some(clients),
        wires(),
    ));
    // Every packet comes twice, and must be delivered once at most.
    block_on(unwrapper.serve(&packets.concat().repeat(2)[..]));
    let delivered: Vec<_> = std::iter::from_fn(|| messages.try_recv().ok()).collect();
    let are_built = steps(input).all(|(kind, _)| kind % 4 != RAW);
    assert!(!are_built || delivered.len() <= packets.len());
    !delivered.is_empty()
}

fn framed(kind: u8, bytes: &[u8]) -> Vec<u8> {
    let (size, hops) = match kind {
        RAW => return bytes.into(),
        SMALL => (PacketSize::AckPacket, 1),
        REGULAR => (PacketSize::RegularPacket, 1),
        _ => (PacketSize::AckPacket, 2),
    };
    let padded = [bytes, &[0; 40]].concat();
    let address = NodeAddressBytes::from_bytes(padded[..32].try_into().unwrap());
    let delay = Delay::new_from_nanos(u64::from_be_bytes(padded[32..40].try_into().unwrap()));
    let packet = NymPacket::sphinx_build(
        false,
        size.payload_size(),
        &bytes[..bytes.len().min(size.plaintext_size())],
        &vec![Node::new(address, keys().public_key().inner()); hops],
        &Destination::new(DestinationAddressBytes::from_bytes(CLIENT), [0; 16]),
        &vec![delay; hops],
    );
    let rotation = SphinxKeyRotation::Unknown;
    let packet = FramedNymPacket::new(packet.unwrap(), PacketType::Mix, rotation, false);
    let mut frame = BytesMut::new();
    NymCodec.encode(packet, &mut frame).unwrap();
    frame.into()
}

pub fn seeds() -> Vec<Vec<u8>> {
    let mut address = vec![4, 0, 1, 127, 0, 0, 1];
    address.resize(19, 0);
    let acknowledgement = [address.clone(), vec![1; PacketSize::AckPacket.size()]].concat();
    vec![
        script([(RAW, framed(SMALL, b"short"))]),
        script([(REGULAR, [&acknowledgement[..], b"message"].concat())]),
        script([(ONWARD, &address[..]), (SMALL, b"short")]),
    ]
}
