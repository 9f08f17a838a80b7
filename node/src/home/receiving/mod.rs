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
mod interrupted;
mod keeper_acts;
mod listening;
mod opening;
mod out_folder;
mod receipt;
mod requests;
mod scrubbing;
mod sealed_inbox;
mod store;
mod stored_key;
mod trust;
mod visits;

pub use self::{
    housekeeping::Holding,
    listening::{ListenSettings, Listening},
    sealed_inbox::{InboxOpening, Received, ReceivedState},
};
pub(crate) use self::{inbox::Inbox, store::ReceiverStore};

#[cfg(test)]
pub(crate) use self::file_names::safe_name;
