//! The system's `tor` as a transport: SOCKS to dial an onion address, and the control port to have
//! one. Pinned TLS runs inside, as it does over TCP.

mod control;
mod endpoint;
mod onion_service;
mod socks;

#[cfg(test)]
pub(crate) use self::control::Control;
pub use self::{
    endpoint::Endpoint,
    onion_service::OnionService,
    socks::{TIMEOUT, check_socks, is_onion, set_socks},
};
pub(crate) use self::{
    onion_service::OnionKey,
    socks::{Socks, step_timeout},
};
