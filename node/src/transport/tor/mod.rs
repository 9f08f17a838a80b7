//! The system's `tor` as a transport: SOCKS to dial an onion address, and the control port to have
//! one. Pinned TLS runs inside, as it does over TCP.

mod control;
mod descriptor;
mod endpoint;
mod onion_service;
mod socks;
mod state;

#[cfg(test)]
pub(crate) use self::control::Control;
pub(crate) use self::{
    control::{ControlPort, Route},
    descriptor::refetch_descriptor,
    onion_service::OnionKey,
    socks::{Circuit, step_timeout},
    state::trouble,
};
pub use self::{
    endpoint::Endpoint,
    onion_service::OnionService,
    socks::{
        NO_NYM, TIMEOUT, check_socks, is_onion, is_through_tor, is_tor_only, set_socks,
        set_tor_only,
    },
    state::set_control,
};
