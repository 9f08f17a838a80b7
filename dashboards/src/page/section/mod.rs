//! The tables and notices that several reports share.

pub mod anonymity;
pub mod caveats;
pub mod failures;
pub mod faults;
pub mod gaps;
pub mod gateways;
pub mod latency;
pub mod paths;
pub mod placement;
pub mod reproduction;
pub mod runs;
