//! The accountable shuffle: keys reach the sender unlinked, and whoever spoils that is named.
//! `docs/how-it-works/shuffle.md` has its steps and the argument for them.

mod blame;
mod coordinator;
pub mod evidence;
mod member;
mod mixer;
mod policy;
mod recruiter;
mod round;
mod settings;
mod signals;

pub(crate) use self::{
    coordinator::{Coordinator, Step},
    member::{Answered, Member},
    mixer::DedicatedMixer,
    policy::Scrutiny,
    recruiter::{Recruiter, Terms},
    round::Round,
    signals::{hybrid_timeout, id_for, read_hybrid_timeout},
};
pub use self::{policy::GroupPolicy, settings::ShuffleSettings};
