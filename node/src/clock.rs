//! The clock that stamps every measurement.

use std::time::Duration;

/// The kernel's monotonic clock. Unlike an `Instant`, its readings can be compared between the
/// processes and containers of one host.
pub fn now() -> Duration {
    crate::system::current().monotonic()
}
