//! The accountable shuffle: keys reach the sender unlinked, and whoever spoils that is named.
//! `docs/how-it-works/shuffle.md` has its steps and the argument for them.

mod blame;
mod coordinator;
pub mod evidence;
mod member;
mod policy;
mod round;
mod settings;

pub(crate) use self::{
    coordinator::{Coordinator, Step},
    member::{Answered, Member},
    round::{Round, id_for},
};
pub use self::{policy::GroupPolicy, settings::ShuffleSettings};
