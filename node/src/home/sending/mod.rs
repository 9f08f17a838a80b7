//! A home as a sender.
//!
//! Every send takes the same steps. The `message` is encrypted to the disk. `collection` gets a set
//! of keys. The `store` spends that set on one draw, and records it. `distribution` then brings the
//! same bytes to every receiver, for as long as that takes.
//!
//! Where receivers are not online together, the message is stored undrawn, and a `waiting_round`
//! gets the keys. With dedicated mixers, a switch's body goes out during that round, as `early_deposits`.

mod archive;
mod collection;
mod distribution;
mod draft;
mod draw;
mod early_deposits;
mod failed_round;
mod message;
mod outbox;
mod parties;
mod pending;
mod retries;
mod send;
mod settings;
mod store;
mod waiting_round;

pub(crate) use self::{
    collection::{peers, problems},
    distribution::warn_if_left,
    draft::{Commitments, Locks, Share},
    pending::{Dispatch, Intent, Pending, Plan, Purpose, Replacement, one_keeper},
    retries::{QUIET, RetryLimit},
    store::SenderStore,
};
pub use self::{
    message::{Message, Spool},
    outbox::Outbox,
    settings::{Progress, SendSettings},
    store::{Sent, SentState},
};
