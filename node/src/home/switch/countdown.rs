//! The time that a switch has left. It never reads the wall clock, which anyone can set.
//!
//! | While the keeper is | The time |
//! |---|---|
//! | Watching | Counts |
//! | Stopped, suspended, or without its disk | Counts, but not into the grace |
//! | Switched off or restarting | Does not count, since no clock can vouch for it |
//!
//! The *grace* is the end of the period, in which the owner must have had a keeper to reach. If the
//! deadline may have passed during an outage, the switch gets a whole grace back. It gets that once
//! for each check-in, so a keeper that is seldom up still fires in the end.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::{home::storage::record::Hex, system::Uptime};

/// Even a short period gets this much grace, or all of itself.
const LEAST_GRACE: Duration = Duration::from_secs(10);

/// A quarter of the period.
pub(crate) fn grace(period: Duration) -> Duration {
    (period / 4).max(LEAST_GRACE).min(period)
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Countdown {
    /// The time that was left at the reading below.
    pub(crate) left: Duration,
    boot: Hex<16>,
    since_boot: Duration,
    had_grace: bool,
}

impl Countdown {
    pub(crate) fn start(left: Duration, now: Uptime) -> Self {
        Self {
            left,
            boot: Hex(now.boot),
            since_boot: now.since_boot,
            had_grace: false,
        }
    }

    /// The time since this reading, unless the machine was restarted in between.
    pub(crate) fn age(self, now: Uptime) -> Option<Duration> {
        now.since(Uptime {
            boot: self.boot.0,
            since_boot: self.since_boot,
        })
    }

    /// Where it stands `now`, given whether the keeper has been watching since this reading.
    pub(crate) fn advance(self, now: Uptime, period: Duration, was_watched: bool) -> Self {
        let passed = self.age(now);
        let left = self.left.saturating_sub(passed.unwrap_or_default());
        let at = |left: Duration| Self {
            had_grace: self.had_grace,
            ..Self::start(left, now)
        };
        if was_watched && passed.is_some() {
            return at(left);
        }
        let after_outage = at(left.max(self.left.min(grace(period))));
        match passed.is_none() || left.is_zero() {
            true => after_outage.with_grace(period),
            false => after_outage,
        }
    }

    /// With a whole grace left, unless it has had one.
    pub(crate) fn with_grace(self, period: Duration) -> Self {
        match self.had_grace || self.left >= grace(period) {
            true => self,
            false => Self {
                left: grace(period),
                had_grace: true,
                ..self
            },
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOUR: Duration = Duration::from_secs(3600);

    /// The hours left of a period of 100, after stretches of so many hours: `w` is watched, `d` is
    /// down, and `r` ends in a restart of the machine.
    fn left_after(stretches: &[(char, u32)]) -> u64 {
        let mut now = Uptime {
            boot: [0; 16],
            since_boot: HOUR,
        };
        let mut countdown = Countdown::start(HOUR * 100, now);
        for (kind, hours) in stretches {
            now.since_boot += HOUR * *hours;
            now.boot[0] += u8::from(*kind == 'r');
            countdown = countdown.advance(now, HOUR * 100, *kind == 'w');
        }
        countdown.left.as_secs() / 3600
    }

    #[test]
    fn downtime_counts_until_only_the_grace_is_left() {
        assert_eq!(left_after(&[('w', 100)]), 0);
        assert_eq!(left_after(&[('w', 10), ('d', 30)]), 60);
        assert_eq!(left_after(&[('w', 10), ('d', 89)]), 25);
        assert_eq!(left_after(&[('d', 5000)]), 25);
        assert_eq!(left_after(&[('w', 90), ('d', 9)]), 10);
    }

    #[test]
    fn time_across_a_restart_of_the_machine_does_not_count() {
        assert_eq!(left_after(&[('w', 10), ('r', 5000)]), 90);
    }

    #[test]
    fn the_grace_is_given_back_once_so_a_keeper_that_is_seldom_up_still_fires() {
        for outage in ['d', 'r'] {
            assert_eq!(left_after(&[('w', 99), (outage, 2)]), 25);
            let daily = [('w', 1), (outage, 30)].repeat(25);
            assert_eq!(
                left_after(&[&[('w', 99), (outage, 2)], &daily[..]].concat()),
                0
            );
        }
    }
}
