//! How long a simulated party's work takes.

use std::time::Duration;

use panini_protocol::testbed::Operation;

/// One row of the table.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cost {
    /// A unit of the protocol's own computing.
    Protocol(Operation),
    /// The dialling side of a TCP and a TLS handshake, and of closing the link.
    Dial,
    /// The other side.
    Accept,
    /// Writing a frame to a link, or reading one.
    Frame,
    /// The same for each byte.
    LinkByte,
    /// Passing a message to another thread.
    Handover,
    /// How long an idle core takes to start work. It is no processor time.
    Wake,
    /// How late a timer ends. It is no processor time.
    Timer,
    /// A Nym client wraps a packet and its acknowledgement, and sends it.
    MakePacket,
    /// A mix or a gateway takes a packet in and passes it on.
    MixPacket,
    /// A Nym client takes a packet.
    TakePacket,
}

impl Cost {
    /// Every row, with its name in files and results. Each operation comes after those that measuring
    /// it takes.
    pub const ALL: [(Self, &str); Operation::KINDS + 10] = [
        (Self::Protocol(Operation::SignFrame), "sign_frame"),
        (Self::Protocol(Operation::VerifyFrame), "verify_frame"),
        (Self::Protocol(Operation::HashByte), "hash_byte"),
        (Self::Protocol(Operation::EncryptByte), "encrypt_byte"),
        (Self::Protocol(Operation::DecryptByte), "decrypt_byte"),
        (Self::Protocol(Operation::MakeRingKey), "make_ring_key"),
        (Self::Protocol(Operation::ReadRingKey), "read_ring_key"),
        (Self::Protocol(Operation::RingSignTerm), "ring_sign_term"),
        (
            Self::Protocol(Operation::RingVerifyTerm),
            "ring_verify_term",
        ),
        (Self::Protocol(Operation::MakeLayerKey), "make_layer_key"),
        (Self::Protocol(Operation::SealLayer), "seal_layer"),
        (Self::Protocol(Operation::OpenLayer), "open_layer"),
        (Self::Protocol(Operation::OpenInnermost), "open_innermost"),
        (Self::Protocol(Operation::MakeHybridKey), "make_hybrid_key"),
        (Self::Protocol(Operation::SealHybrid), "seal_hybrid"),
        (Self::Protocol(Operation::OpenHybrid), "open_hybrid"),
        (Self::Dial, "dial"),
        (Self::Accept, "accept"),
        (Self::Frame, "frame"),
        (Self::LinkByte, "link_byte"),
        (Self::Handover, "handover"),
        (Self::Wake, "wake"),
        (Self::Timer, "timer"),
        (Self::MakePacket, "make_packet"),
        (Self::MixPacket, "mix_packet"),
        (Self::TakePacket, "take_packet"),
    ];

    fn row(self) -> usize {
        Operation::KINDS
            + match self {
                Self::Protocol(operation) => return operation as usize,
                Self::Dial => 0,
                Self::Accept => 1,
                Self::Frame => 2,
                Self::LinkByte => 3,
                Self::Handover => 4,
                Self::Wake => 5,
                Self::Timer => 6,
                Self::MakePacket => 7,
                Self::MixPacket => 8,
                Self::TakePacket => 9,
            }
    }
}

/// The nanoseconds that each [`Cost`] takes. By default nothing takes any.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Costs([f64; Cost::ALL.len()]);

impl Costs {
    pub fn nanos(&self, cost: Cost) -> f64 {
        self.0[cost.row()]
    }

    pub fn set(&mut self, cost: Cost, nanos: f64) {
        self.0[cost.row()] = nanos;
    }

    pub fn of(&self, cost: Cost) -> Duration {
        self.times(cost, 1)
    }

    pub fn times(&self, cost: Cost, times: usize) -> Duration {
        Duration::from_nanos((self.nanos(cost) * times as f64) as u64)
    }

    /// `counts` are those of a [`Work`](panini_protocol::testbed::Work).
    pub fn of_operations(&self, counts: &[u64]) -> Duration {
        Duration::from_nanos(
            counts
                .iter()
                .zip(&self.0)
                .map(|(count, nanos)| *count as f64 * nanos)
                .sum::<f64>() as u64,
        )
    }
}
