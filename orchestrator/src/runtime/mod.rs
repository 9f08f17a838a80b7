//! Where nodes run. A runtime only starts and removes them; it knows nothing of their work.

pub mod capacity;
mod choice;
pub mod docker;
mod interface;
mod platform;
mod process;

#[cfg(feature = "nym")]
pub use self::process::own_executable;
pub use self::{
    choice::choose,
    interface::{HUB_PORT, Hub, LOCAL, Log, NO_PROXY, Runtime, Signal, cpu_shares},
    platform::Platform,
};
