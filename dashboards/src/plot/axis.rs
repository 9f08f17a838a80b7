//! Axes whose range is never empty and whose ticks are few, whatever the data.

use std::ops::Range;

use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, Ranged, ValueFormatter};

use crate::format::decimal;

/// Values beyond this are drawn at the edge, so that the arithmetic on ranges stays finite.
const LARGEST: f64 = 1e30;

/// The lowest value on a logarithmic axis: one microsecond, on an axis of milliseconds.
const SMALLEST: f64 = 1e-3;

/// Latencies that span more than this factor get a logarithmic axis.
const WIDE_SPREAD: f64 = 30.0;

#[derive(Clone)]
pub struct Axis {
    /// What it measures, with the unit.
    pub(super) title: String,
    pub low: f64,
    pub high: f64,
    logarithmic: bool,
    pub(super) ticks: Vec<(f64, String)>,
}

impl Axis {
    /// A linear axis with the caller's ticks. `low` must be below `high`.
    pub fn labelled(title: &str, low: f64, high: f64, ticks: Vec<(f64, String)>) -> Self {
        Self {
            title: title.into(),
            low,
            high,
            logarithmic: false,
            ticks,
        }
    }

    /// A linear axis that holds both values and ends on round numbers.
    pub fn linear(title: &str, low: f64, high: f64) -> Self {
        Self::rounded(title, low, high, SMALLEST)
    }

    /// From zero, with ticks at whole numbers only.
    pub fn counts(title: &str, most: f64) -> Self {
        Self::rounded(title, 0.0, most.max(1.0), 1.0)
    }

    fn rounded(title: &str, low: f64, high: f64, least_step: f64) -> Self {
        let (low, high) = (low.clamp(0.0, LARGEST), high.clamp(0.0, LARGEST));
        let (low, high) = if high - low > high * 1e-4 {
            (low, high)
        } else {
            (low * 0.9, (high * 1.1).max(SMALLEST))
        };
        let step = round_step((high - low) / 6.0).max(least_step);
        let (first, last) = ((low / step).floor() as i64, (high / step).ceil() as i64);
        let ticks = (first..=last)
            .map(|index| tick(index as f64 * step, step))
            .collect();
        Self::labelled(title, first as f64 * step, last as f64 * step, ticks)
    }

    /// One slot, a unit wide, for each of the whole numbers from `first` to `last`.
    pub fn slots(title: &str, first: usize, last: usize) -> Self {
        let step = round_step((last - first) as f64 / 16.0).max(1.0);
        let numbers = (first.next_multiple_of(step as usize)..=last).step_by(step as usize);
        let ticks = numbers.map(|number| tick(number as f64, step)).collect();
        Self::labelled(title, first as f64 - 0.6, last as f64 + 0.6, ticks)
    }

    pub fn logarithmic(title: &str, low: f64, high: f64) -> Self {
        let low = low.clamp(SMALLEST, LARGEST) / 1.15;
        let high = high.clamp(low * 1.5, LARGEST * 2.0) * 1.15;
        let decades = (high / low).log10();
        let multiples: &[f64] = match decades {
            ..2.0 => &[1.0, 2.0, 5.0],
            2.0..3.6 => &[1.0, 3.0],
            _ => &[1.0],
        };
        let ticks = (low.log10().floor() as i32..=high.log10().ceil() as i32)
            .step_by((decades / 8.0).ceil().max(1.0) as usize)
            .flat_map(|power| {
                multiples
                    .iter()
                    .map(move |multiple| multiple * 10_f64.powi(power))
            })
            .filter(|value| (low..=high).contains(value))
            .map(|value| tick(value, value))
            .collect();
        let title = match title.strip_suffix(')') {
            Some(open) => format!("{open}, log scale)"),
            None => format!("{title} (log scale)"),
        };
        Self {
            title,
            low,
            high,
            logarithmic: true,
            ticks,
        }
    }

    /// Milliseconds from zero, or on a logarithmic scale if the slowest would flatten the rest.
    pub fn latency(title: &str, low: f64, high: f64) -> Self {
        if Self::is_wide(low, high) {
            Self::logarithmic(title, low, high)
        } else {
            Self::linear(title, 0.0, high * 1.03)
        }
    }

    pub fn is_wide(low: f64, high: f64) -> bool {
        low >= SMALLEST && high > low * WIDE_SPREAD
    }

    /// How many stretches its ticks divide it into.
    pub fn intervals(&self) -> usize {
        self.ticks.len().saturating_sub(1).max(1)
    }

    pub fn with_ticks(self, ticks: Vec<(f64, String)>) -> Self {
        Self { ticks, ..self }
    }

    /// Where a value lies, from 0 at the low end to 1 at the high end.
    pub fn share(&self, value: f64) -> f64 {
        let share = if self.logarithmic {
            (value / self.low).ln() / (self.high / self.low).ln()
        } else {
            (value - self.low) / (self.high - self.low)
        };
        if share.is_nan() {
            0.0
        } else {
            share.clamp(0.0, 1.0)
        }
    }

    /// The inverse of [`Self::share`].
    pub fn at(&self, share: f64) -> f64 {
        if self.logarithmic {
            self.low * (self.high / self.low).powf(share)
        } else {
            self.low + (self.high - self.low) * share
        }
    }

    /// Drops the ticks whose labels would run into the one before. `room` is the share of the axis
    /// that a label takes.
    pub(super) fn thinned(&self, room: impl Fn(&str) -> f64) -> Self {
        let mut free_from = f64::NEG_INFINITY;
        let mut axis = self.clone();
        axis.ticks.retain(|(value, label)| {
            let (centre, half) = (self.share(*value), room(label) / 2.0);
            let fits = centre - half >= free_from;
            if fits {
                free_from = centre + half;
            }
            fits
        });
        axis
    }
}

/// The least of 1, 2 or 5 times a power of ten that reaches `rough`.
fn round_step(rough: f64) -> f64 {
    let power = 10_f64.powf(rough.log10().floor());
    let steps = [1.0, 2.0, 5.0].map(|multiple| multiple * power);
    steps
        .into_iter()
        .find(|&step| step >= rough)
        .unwrap_or(10.0 * power)
}

fn tick(value: f64, step: f64) -> (f64, String) {
    let decimals = (-step.log10() - 1e-9).ceil().max(0.0) as usize;
    (value, decimal(value, decimals))
}

impl Ranged for Axis {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, (from, to): (i32, i32)) -> i32 {
        from + (f64::from(to - from) * self.share(*value)).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        if hint.weight().allow_light_points() {
            return Vec::new();
        }
        self.ticks.iter().map(|(value, _)| *value).collect()
    }

    fn range(&self) -> Range<f64> {
        self.low..self.high
    }
}

impl ValueFormatter<f64> for Axis {
    fn format_ext(&self, value: &f64) -> String {
        let tick = self.ticks.iter().find(|(at, _)| at == value);
        tick.map(|(_, label)| label.clone()).unwrap_or_default()
    }
}
