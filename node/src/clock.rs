//! The clock that stamps every measurement.

use std::time::Duration;

use rustix::time::{ClockId, clock_gettime};

/// The kernel's monotonic clock. Unlike an `Instant`, its readings can be compared between the
/// processes and containers of one host.
pub fn now() -> Duration {
    Duration::try_from(clock_gettime(ClockId::Monotonic)).unwrap_or_default()
}
