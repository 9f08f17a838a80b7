//! One entry of a trace.

use std::time::Duration;

use panini_simulator::{Passage, Step, Thread};

/// Something that took time, or happened at one moment. Times count from the backend's first round.
#[derive(Clone, Copy, Debug)]
pub struct Span {
    pub lane: Lane,
    pub name: &'static str,
    pub start: Duration,
    pub end: Duration,
    /// The number of the packet that it is about.
    pub packet: Option<u64>,
}

/// Where it happened. Party 0 is the sender.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Lane {
    Thread(Thread),
    /// A party's link to its gateway.
    Packets(usize),
    /// A mix, by its layer and its position.
    Mix(usize, usize),
    /// Any link of the mixnet.
    Links,
}

impl Span {
    pub(super) fn of_step(
        Step {
            thread,
            name,
            start,
            end,
        }: Step,
    ) -> Self {
        Self {
            lane: Lane::Thread(thread),
            name,
            start,
            end,
            packet: None,
        }
    }

    pub(super) fn of_passage((start, packet, passage): (Duration, u64, Passage)) -> Self {
        let (lane, name, end) = match passage {
            Passage::Sent { client } => (Lane::Packets(client), "sent", start),
            Passage::Mixed {
                layer,
                position,
                leaves,
                ..
            } => (Lane::Mix(layer, position), "held", leaves),
            Passage::Lost => (Lane::Links, "lost", start),
            Passage::Delivered { client } => (Lane::Packets(client), "delivered", start),
        };
        Self {
            lane,
            name,
            start,
            end,
            packet: Some(packet),
        }
    }

    /// The same, counted from `origin`, unless it began before that.
    pub(super) fn since(self, origin: Duration) -> Option<Self> {
        Some(Self {
            start: self.start.checked_sub(origin)?,
            end: self.end.saturating_sub(origin),
            ..self
        })
    }
}
