//! How long to pause before asking an absent peer again.

use std::time::Duration;

use tokio::time::Instant;

const LONGEST: Duration = Duration::from_secs(120);

/// A tenth of the time since the wait `began`, from `shortest` up to two minutes.
#[doc(hidden)]
pub fn backoff(began: Instant, shortest: Duration) -> Duration {
    (began.elapsed() / 10).min(LONGEST).max(shortest)
}
