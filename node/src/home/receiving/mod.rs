//! A home as a possible receiver.
//!
//! `listening` answers each request. `admission` takes a ciphertext into the `store`, and only after
//! the acknowledgement does `opening` try the key and move the outcome to the `inbox`.

mod admission;
mod housekeeping;
mod inbox;
mod listening;
mod opening;
mod receipt;
mod store;

pub(crate) use self::store::ReceiverStore;
pub use self::{
    housekeeping::Holding,
    listening::{ListenSettings, Listening},
};
