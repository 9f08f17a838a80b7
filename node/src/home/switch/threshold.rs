//! Where a switch stands as a whole, given where it stands at each of its keepers.
//!
//! With a threshold of K among m keepers, it fires once K have released their shares. So it takes
//! m − K + 1 of them to hold it back, by a check-in or by disarming, and one more for each that lies.

use std::time::Duration;

use panini_protocol::request::Standing;

/// How many keepers it takes to hold the switch back.
pub(super) fn enough_to_hold(keepers: usize, threshold: usize) -> usize {
    (keepers + 1).saturating_sub(threshold)
}

pub(super) fn has_released(standing: &Standing) -> bool {
    matches!(standing, Standing::Firing { .. } | Standing::Fired { .. })
}

pub(super) fn is_live(standing: &Standing) -> bool {
    matches!(standing, Standing::Armed { .. } | Standing::Firing { .. })
}

/// The lying keepers that a claim of safety must withstand. Where one keeper alone can fire the
/// switch, no answers withstand any.
pub(super) fn liars_to_withstand(threshold: usize) -> usize {
    usize::from(threshold > 1)
}

/// The time until it could fire if one keeper lied, and had released its share already.
pub(super) fn earliest(standings: &[Standing], threshold: usize) -> Option<Duration> {
    match combine(
        standings,
        threshold.checked_sub(1).filter(|fewer| *fewer > 0)?,
        0,
    ) {
        Standing::Armed { left } => Some(left),
        Standing::Disarmed => None,
        _ => Some(Duration::ZERO),
    }
}

/// It counts as ended only if that holds although so many `liars` say so falsely.
pub(super) fn combine(standings: &[Standing], threshold: usize, liars: usize) -> Standing {
    let (mut deadlines, mut waiting, mut missed): (Vec<Duration>, usize, usize) =
        Default::default();
    let (mut fired, mut stopped, mut disarmed) = (0, 0, 0);
    for standing in standings {
        match *standing {
            Standing::Armed { left } => deadlines.push(left),
            Standing::Firing { waiting: there } => waiting = waiting.max(there),
            Standing::Fired { missed: there } => (fired, missed) = (fired + 1, missed.max(there)),
            Standing::Stopped => stopped += 1,
            Standing::Disarmed => disarmed += 1,
        }
    }
    // A keeper that was stopped may have brought its share to some receivers first, where the share
    // of a keeper that is still armed could join it.
    let out = standings
        .iter()
        .filter(|standing| has_released(standing))
        .count()
        + stopped;
    let enough = enough_to_hold(standings.len(), threshold) + liars;
    deadlines.sort();
    match threshold.checked_sub(out + 1) {
        _ if fired >= threshold => Standing::Fired { missed },
        _ if disarmed >= enough => Standing::Disarmed,
        _ if disarmed + stopped >= enough => Standing::Stopped,
        None => Standing::Firing { waiting },
        Some(more) => Standing::Armed {
            left: deadlines
                .get(more)
                .or(deadlines.last())
                .copied()
                .unwrap_or_default(),
        },
    }
}

#[cfg(test)]
mod tests {
    use Standing::{Disarmed, Fired, Firing, Stopped};

    use super::*;

    fn armed(seconds: u64) -> Standing {
        Standing::Armed {
            left: Duration::from_secs(seconds),
        }
    }

    #[test]
    fn an_only_keeper_speaks_for_the_switch() {
        for standing in [
            armed(5),
            Firing { waiting: 2 },
            Fired { missed: 1 },
            Disarmed,
            Stopped,
        ] {
            assert_eq!(combine(&[standing], 1, 0), standing);
        }
    }

    #[test]
    fn one_liar_brings_the_deadline_forward_by_one_keeper_and_cannot_end_the_switch() {
        let keepers = [armed(9), armed(1), armed(5)];
        let earliest = |threshold| earliest(&keepers, threshold).map(|left| left.as_secs());
        assert_eq!([1, 2, 3].map(earliest), [None, Some(1), Some(5)]);
        assert_eq!(combine(&[Disarmed, Disarmed, armed(4)], 2, 1), armed(4));
        assert_eq!(combine(&[Disarmed; 3], 2, 1), Disarmed);
    }

    #[test]
    fn two_of_three_stand_where_the_second_keeper_would_take_them() {
        let (firing, fired) = (Firing { waiting: 3 }, Fired { missed: 0 });
        for (keepers, whole) in [
            ([armed(9), armed(1), armed(5)], armed(5)),
            ([armed(9), fired, armed(5)], armed(5)),
            ([armed(9), Disarmed, armed(5)], armed(9)),
            ([armed(9), Stopped, armed(5)], armed(5)),
            ([armed(9), fired, firing], firing),
            ([armed(9), fired, fired], fired),
            ([armed(9), Disarmed, Disarmed], Disarmed),
            ([fired, Disarmed, Disarmed], Disarmed),
            ([fired, Stopped, Disarmed], Stopped),
            ([Stopped, Stopped, armed(9)], Stopped),
            ([Stopped, Disarmed, armed(9)], Stopped),
            ([firing, Stopped, armed(9)], firing),
        ] {
            assert_eq!(combine(&keepers, 2, 0), whole, "{keepers:?}");
        }
    }
}
