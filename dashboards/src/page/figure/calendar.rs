//! The paper's three views of Nym's latency: by weekday, by hour and by day of the month.

use jiff::Timestamp;
use jiff::tz::TimeZone;

use super::{Figure, Timeouts, figure, nothing};
use crate::plot::{Axis, Colour, Key, Mark, Plot, Shape, Size};
use crate::record::{Observation, Probe};
use crate::stats::{Sorted, supports};

const WEEKDAYS: [&str; 7] = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"];

#[derive(Clone, Copy)]
pub enum Period {
    Weekday,
    Hour,
    Day,
}

/// The middle of a group of latencies, with as much of its spread as the samples support.
pub(super) struct Spread {
    pub median: f64,
    /// The 25th and 75th percentiles.
    pub inner: Option<[f64; 2]>,
    /// The 5th and 95th percentiles.
    pub outer: Option<[f64; 2]>,
}

impl Spread {
    /// A lost probe has no latency, and ranks above all the others.
    pub fn of(samples_ms: Vec<Option<f64>>) -> Option<Self> {
        let samples = Sorted::with_failures(samples_ms);
        let between = |low, high| {
            Some([samples.quantile(low)?, samples.quantile(high)?])
                .filter(|_| supports(samples.len(), high))
        };
        Some(Self {
            median: samples.quantile(0.5)?,
            inner: between(0.25, 0.75),
            outer: between(0.05, 0.95),
        })
    }

    pub fn values(&self) -> impl Iterator<Item = f64> {
        self.inner
            .into_iter()
            .chain(self.outer)
            .flatten()
            .chain([self.median])
    }
}

pub fn by_period(series: &Observation, period: Period, zone: &TimeZone, zone_name: &str) -> Figure {
    let (title, x, size) = match period {
        Period::Weekday => {
            let ticks = (1..)
                .zip(WEEKDAYS)
                .map(|(day, name)| (f64::from(day), name.into()))
                .collect();
            (
                "Latency by weekday",
                Axis::labelled(&format!("Weekday ({zone_name})"), 0.4, 7.6, ticks),
                Size::Half,
            )
        }
        Period::Hour => (
            "Latency by hour",
            Axis::slots(&format!("Hour of the day ({zone_name})"), 0, 23),
            Size::Half,
        ),
        Period::Day => (
            "Latency by day",
            Axis::slots(&format!("Day of the month ({zone_name})"), 1, 31),
            Size::Wide,
        ),
    };
    let spreads = groups(&series.probes, period, zone);
    let values = spreads.iter().flat_map(|(_, spread)| spread.values());
    let plot = Timeouts::of_probes(series).plot(title, size, (x, "Latency (ms)"), values);
    let Some(mut plot) = plot else {
        return nothing();
    };
    for (x, spread) in &spreads {
        for (band, colour) in [
            (spread.outer, Colour::PALE_BLUE),
            (spread.inner, Colour::MID_BLUE),
        ] {
            if let Some([low, high]) = band {
                plot.add(Mark::Area((x - 0.34, low), (x + 0.34, high), colour));
            }
        }
        plot.add(Mark::Dot((*x, spread.median), Shape::Circle, Colour::BLUE));
    }
    plot.explain(Key::Dot(Shape::Circle), Colour::BLUE, "median");
    explain_bands(&mut plot, spreads.iter().map(|(_, spread)| spread));
    let caption = match period {
        Period::Day => {
            "Days with the same number are pooled across months; the timeline keeps them apart."
        }
        _ => "The inner band takes 13 probes and the outer 72. A lone dot rests on fewer.",
    };
    figure(&plot, caption)
}

pub(super) fn explain_bands<'a>(
    plot: &mut Plot,
    mut spreads: impl Iterator<Item = &'a Spread> + Clone,
) {
    if spreads.clone().any(|spread| spread.inner.is_some()) {
        plot.explain(Key::Area, Colour::MID_BLUE, "p25 to p75");
    }
    if spreads.any(|spread| spread.outer.is_some()) {
        plot.explain(Key::Area, Colour::PALE_BLUE, "p5 to p95");
    }
}

fn groups(probes: &[Probe], period: Period, zone: &TimeZone) -> Vec<(f64, Spread)> {
    let mut groups = vec![Vec::new(); 32];
    for probe in probes.iter().filter(|probe| probe.is_settled()) {
        let Ok(time) = Timestamp::from_millisecond(probe.at_ms) else {
            continue;
        };
        let local = zone.to_datetime(time);
        let slot = match period {
            Period::Weekday => local.weekday().to_monday_one_offset(),
            Period::Hour => local.hour(),
            Period::Day => local.day(),
        };
        groups[slot as usize].push(probe.latency_ms());
    }
    let spreads = groups.into_iter().enumerate();
    spreads
        .filter_map(|(slot, samples)| Some((slot as f64, Spread::of(samples)?)))
        .collect()
}
