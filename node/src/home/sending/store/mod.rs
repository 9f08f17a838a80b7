//! All that a sender stores: a folder for each anycast. Every change is made under the lock of the
//! `sender` folder.
//!
//! Writing a pending record with its draw is what spends a prepared set. A set that a crash left beside one is
//! erased unread, and a draw that has none never left this machine.

mod draws;
mod duplicates;
mod early_deposits;
mod follow_ups;
mod layout;
mod overlaps;
mod rounds;
mod state;

pub use self::state::{Sent, SentState};
pub(crate) use self::{
    draws::{Claim, Unsent},
    layout::{SenderStore, erased},
    rounds::RoundClaim,
};
