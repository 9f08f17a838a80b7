//! The control link: one JSON line for each command to a node, and for each event from one.
//!
//! No secret crosses it. Nodes report public keys, and digests of what they sent or read. The
//! one exception is the state of parties that an audit has corrupted.

mod assault;
mod link;
mod messages;
mod names;
mod workload;

pub use self::{
    assault::{Assault, Linked},
    link::{LINK_TIMEOUT, Reader, tune, write, write_queue},
    messages::{
        Aborted, Command, Contact, Event, GatewayUse, Hello, NymNodes, Party, Prober,
        ProberCommand, ProberEvent, REVISION, Reading, Routed, Sent, Survey, VERSION,
    },
    names::{HUB, MIXNET, PROBER, SENDER, TOKEN_VARIABLE, mixnet_part, mixnet_part_of, receiver},
    workload::{MOST_OPEN, Slot, Workload, message},
};
pub use crate::ids::digest;
