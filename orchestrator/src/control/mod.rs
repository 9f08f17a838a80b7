//! The control link: one JSON line for each command to a node, and for each event from one.
//!
//! No secret crosses it. Nodes report public keys, and digests of what they sent or read. The
//! one exception is the state of parties that an audit has corrupted.

mod attack_order;
mod link;
mod messages;
mod names;
mod probe_limits;
mod stamps;
mod workload;

pub use self::{
    attack_order::{AttackOrder, Linked},
    link::{LINK_TIMEOUT, Reader, tune, write, write_all, write_queue},
    messages::{
        Aborted, Command, Contact, Event, GatewayUse, Hello, NymNodes, Party, Prober,
        ProberCommand, ProberEvent, REVISION, Reading, Routed, Sent, Survey, VERSION,
    },
    names::{
        HUB, MIXNET, PROBER, SENDER, TOKEN_VARIABLE, mixer, mixnet_part, mixnet_part_of, party,
        receiver,
    },
    probe_limits::{HORIZON, connect_timeout},
    stamps::{LinkStamps, ReceiverStamps, SenderStamps, fingerprint_in},
    workload::{BASELINE_HEADER, MOST_OPEN, Slot, Workload, message},
};
pub use crate::ids::digest;
