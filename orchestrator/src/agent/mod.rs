//! What this executable does when the orchestrator starts it, in a container or as a process.

mod batches;
mod entry;
mod events;
mod hub;
mod node;
#[cfg_attr(not(feature = "nym"), path = "without_nym.rs")]
mod nym;
mod parties;

pub use self::entry::{serve_if_node, serve_if_node_with};
use self::events::Events;

use crate::{
    control::{Command, Event, Reading, Survey, TOKEN_VARIABLE},
    exit::Failure,
    host::{self, CpuTime},
};

fn token() -> Result<String, Failure> {
    std::env::var(TOKEN_VARIABLE).map_err(|_| {
        Failure::input(format!(
            "{TOKEN_VARIABLE} is not set; this role is for the orchestrator to start"
        ))
    })
}

/// Answers what the hub and every node can, whatever its role.
fn answer(command: &Command) -> Option<Event> {
    Some(match *command {
        Command::Ping(number) => Event::Present {
            number,
            cpu: CpuTime::since_boot(),
            peak_rss_mib: host::peak_rss_mib(),
        },
        Command::ReadCpu(number) => Event::CpuRead {
            number,
            spent: host::own_cpu_time(),
        },
        Command::ReadClock { asked } => Event::Clock(Reading {
            read: panini_node::clock::now(),
            clock: host::clock_name(),
            asked,
            answered: asked,
        }),
        Command::Survey => Event::Surveyed(Survey {
            memory_mib: host::proportional_mib(),
            machine: host::describe(),
            cpu: CpuTime::since_boot(),
        }),
        _ => return None,
    })
}
