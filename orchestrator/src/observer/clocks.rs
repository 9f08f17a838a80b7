//! Tells a suspension of the observer from a change of the wall clock.

use std::time::Duration;

use jiff::Timestamp;
use rustix::time::{ClockId, clock_gettime};

/// If this much time passes between two readings, the observer was not running meanwhile.
const SUSPENSION: Duration = Duration::from_secs(10);

/// If the wall clock strays this far from the steady one between two readings, it was set.
const STEP_MS: i64 = 1000;

/// A clock that nobody can set, and that goes on while the machine sleeps.
#[cfg(target_os = "linux")]
const STEADY: ClockId = ClockId::Boottime;
#[cfg(not(target_os = "linux"))]
const STEADY: ClockId = ClockId::Monotonic;

/// Both clocks at one moment.
#[derive(Clone, Copy)]
pub struct Reading {
    /// Milliseconds since the Unix epoch.
    pub wall_ms: i64,
    steady: Duration,
}

/// What happened between two readings. Both can, at once.
#[derive(Debug, PartialEq)]
pub struct Change {
    /// How far the wall clock was set forward, or back if this is negative.
    pub step_ms: Option<i64>,
    /// How long the observer did not run.
    pub suspended_ms: Option<i64>,
}

impl Reading {
    pub fn now() -> Self {
        Self {
            wall_ms: Timestamp::now().as_millisecond(),
            steady: Duration::try_from(clock_gettime(STEADY)).unwrap_or_default(),
        }
    }

    pub fn since(self, earlier: Self) -> Change {
        let passed = self.steady.saturating_sub(earlier.steady);
        let passed_ms = passed.as_millis() as i64;
        let step_ms = self.wall_ms - earlier.wall_ms - passed_ms;
        Change {
            step_ms: (step_ms.abs() >= STEP_MS).then_some(step_ms),
            suspended_ms: (passed >= SUSPENSION).then_some(passed_ms),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_time_that_really_passed_is_a_suspension() {
        let at = |wall_ms, steady_ms| Reading {
            wall_ms,
            steady: Duration::from_millis(steady_ms),
        };
        for (later, step_ms, suspended_ms) in [
            (at(502, 500), None, None),
            (at(3_600_500, 500), Some(3_600_000), None),
            (at(-3_599_500, 500), Some(-3_600_000), None),
            (at(60_000, 60_000), None, Some(60_000)),
            (at(0, 60_000), Some(-60_000), Some(60_000)),
        ] {
            let expected = Change {
                step_ms,
                suspended_ms,
            };
            assert_eq!(later.since(at(0, 0)), expected);
        }
    }
}
