//! A home as a possible receiver.
//!
//! `requests` answers each request. `admission` takes a ciphertext into the `store`, and only after
//! the acknowledgement does `opening` try the key and move the outcome to the `inbox`. A sealed
//! listener stops before that, and leaves the rest to `sealed_inbox`.

mod admission;
mod decryption;
mod deposit;
mod file_names;
mod housekeeping;
mod inbox;
mod listening;
mod opening;
mod receipt;
mod requests;
mod sealed_inbox;
mod store;
mod stored_key;
mod visits;

pub(crate) use self::store::ReceiverStore;
pub use self::{
    housekeeping::Holding,
    listening::{ListenSettings, Listening},
    sealed_inbox::{Received, ReceivedState},
};

#[cfg(test)]
pub(crate) use self::file_names::safe_name;
