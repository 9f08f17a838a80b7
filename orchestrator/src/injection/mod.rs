//! Fault injection and traffic capture: the real actors, with the testbed on their links and
//! inside them.
//!
//! Faults and the audit both work this way. Before a round, the orchestrator gives each node's
//! [`Injector`] a [`Script`]. Afterwards it collects a [`Capture`] from each. All misbehaviour lives
//! here, so that none of it is built into `panini`.

mod capture;
mod channel;
pub mod cheat;
mod injector;
mod link_proxy;
mod lock;
mod recording;
mod script;

pub use self::{
    capture::{
        Blob, Capture, Departure, Flight, Link, Opening, ReceiverState, SenderState, Submission,
    },
    injector::Injector,
    link_proxy::{LinkProxy, ProxySettings},
    lock::lock,
    recording::RoundState,
    script::{Cheat, HoldTimes, InjectionSettings, Request, Response, Script},
};
