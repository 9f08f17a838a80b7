//! An axis of wall-clock time, with ticks at round local times, for seconds or for years.

use jiff::tz::TimeZone;
use jiff::{Timestamp, ZonedDateTime};

use super::Axis;

const MINUTE: i64 = 60;
const HOUR: i64 = 60 * MINUTE;
const DAY: i64 = 24 * HOUR;
const MONTH: i64 = 31 * DAY;
const MOST_TICKS: i64 = 9;

#[rustfmt::skip]
const STEPS: [i64; 23] = [
    1, 2, 5, 15, 30,
    MINUTE, 2 * MINUTE, 5 * MINUTE, 15 * MINUTE, 30 * MINUTE,
    HOUR, 2 * HOUR, 3 * HOUR, 6 * HOUR, 12 * HOUR,
    DAY, 2 * DAY, 4 * DAY, 7 * DAY, 14 * DAY,
    MONTH, 2 * MONTH, 3 * MONTH,
];

impl Axis {
    /// Its unit is the millisecond since the Unix epoch.
    pub fn time(title: &str, from_ms: i64, to_ms: i64, zone: &TimeZone) -> Self {
        let to_ms = to_ms.max(from_ms.saturating_add(1_000));
        let (from, to) = (from_ms.div_euclid(1_000), to_ms.div_euclid(1_000));
        let rough = (to - from) / MOST_TICKS;
        let step = STEPS
            .into_iter()
            .find(|&step| step > rough)
            .unwrap_or(rough.max(6 * MONTH));
        let pattern = match step {
            ..MINUTE => "%H:%M:%S",
            MINUTE..HOUR => "%H:%M",
            HOUR..DAY => "%-d %b %H:%M",
            DAY..MONTH => "%-d %b",
            _ => "%b %Y",
        };
        let local = |second| {
            Some(
                Timestamp::from_second(second)
                    .ok()?
                    .to_zoned_datetime(zone.clone()),
            )
        };
        let offset = local(from).map_or(0, |start| i64::from(start.offset().seconds()));
        let first = from - (from + offset).rem_euclid(step);
        let ticks = (0..=MOST_TICKS + 2)
            .filter_map(|index| snap(local(first + index * step)?, step))
            .map(|time| {
                (
                    time.timestamp().as_millisecond(),
                    time.strftime(pattern).to_string(),
                )
            })
            .filter(|(ms, _)| (from_ms..=to_ms).contains(ms))
            .map(|(ms, label)| (ms as f64, label))
            .collect();
        Self::labelled(title, from_ms as f64, to_ms as f64, ticks)
    }
}

/// Days and months vary in length, so evenly spaced times must be moved onto their starts.
fn snap(time: ZonedDateTime, step: i64) -> Option<ZonedDateTime> {
    if step < DAY {
        return Some(time);
    }
    // After a change of the clocks, what was midnight may fall late on the day before.
    let date = if time.hour() < 12 {
        time.date()
    } else {
        time.date().tomorrow().ok()?
    };
    let date = if step < MONTH {
        date
    } else {
        date.first_of_month()
    };
    date.to_zoned_datetime(time.time_zone().clone()).ok()
}
