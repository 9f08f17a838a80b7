//! The pairs of gateways side by side.

use jiff::tz::TimeZone;

use super::{Figure, Timeouts, figure, nothing, timeline::bounds};
use crate::plot::{Axis, Colour, Key, Mark, Plot, Shape, Size};
use crate::record::{Observation, PathSeries, ProbeOutcome};
use crate::stats::paths::PathSummary;

const SLICES: usize = 120;

/// What a slice of a path's time can be. Its worst probe decides.
const STATES: [(ProbeOutcome, Colour, &str); 3] = [
    (ProbeOutcome::Received, Colour::BLUE, "all in time"),
    (ProbeOutcome::Late, Colour::ORANGE, "some late"),
    (ProbeOutcome::Lost, Colour::RED, "some lost"),
];

type Shown<'a> = [(&'a PathSeries, &'a PathSummary)];

/// What each pair is called: the numbers of its paths, and a letter if other pairs had the same.
pub fn names(pairs: &Shown) -> Vec<String> {
    let name = |(place, (pair, _)): (usize, &(&PathSeries, &PathSummary))| {
        let namesakes = |among: &Shown| {
            among
                .iter()
                .filter(|(other, _)| other.paths == pair.paths)
                .count()
        };
        let letter = ('a'..='z')
            .chain('A'..='Z')
            .nth(namesakes(&pairs[..place]))
            .filter(|_| namesakes(pairs) > 1);
        Vec::from_iter(pair.paths.iter().map(usize::to_string)).join("+")
            + &String::from_iter(letter)
    };
    pairs.iter().enumerate().map(name).collect()
}

fn axis(pairs: &Shown) -> Axis {
    Axis::slots("Path", 1, pairs.len())
        .with_ticks((1_u32..).map(f64::from).zip(names(pairs)).collect())
}

pub fn over_time(series: &Observation, paths: &Shown, zone: &TimeZone, zone_name: &str) -> Figure {
    let Some((from, to)) = bounds(series) else {
        return nothing();
    };
    let (from_ms, to_ms) = (from.as_millisecond(), to.as_millisecond());
    let x = Axis::time(&format!("Time ({zone_name})"), from_ms, to_ms, zone);
    let mut plot = Plot::new("Paths over time", Size::Wide, x, axis(paths));
    // A slice that is shorter than the interval would mostly be empty.
    let slices =
        ((to_ms - from_ms) as u64 / series.interval_ms.max(1)).clamp(1, SLICES as u64) as usize;
    for (row, (path, _)) in (1_u32..).zip(paths) {
        let mut worst: Vec<Option<usize>> = vec![None; slices];
        let slice_of = |at_ms: i64| {
            let share = at_ms.saturating_sub(from_ms) as f64 / (to_ms - from_ms).max(1) as f64;
            ((share * slices as f64) as usize).min(slices - 1)
        };
        for probe in &path.probes {
            let slice = &mut worst[slice_of(probe.at_ms)];
            *slice = STATES
                .iter()
                .position(|state| state.0 == probe.outcome)
                .max(*slice);
        }
        // Probes at random times leave slices out, although the pair is in use.
        for [first, last] in &path.in_use_ms {
            for slice in slice_of(*first) + 1..slice_of(*last) {
                worst[slice] = worst[slice].or(worst[slice - 1]);
            }
        }
        let mut start = 0;
        for run in worst.chunk_by(PartialEq::eq) {
            let [left, right] =
                [start, start + run.len()].map(|slice| plot.x.at(slice as f64 / slices as f64));
            if let Some(state) = run[0] {
                plot.add(Mark::Area(
                    (left, f64::from(row) - 0.35),
                    (right, f64::from(row) + 0.35),
                    STATES[state].1,
                ));
            }
            start += run.len();
        }
    }
    for (_, colour, label) in STATES {
        plot.explain(Key::Area, colour, label);
    }
    figure(
        &plot,
        "A probe colours its row until the next one, and a row is empty while its gateways were not in use. Trouble in one row points at a gateway, and trouble in all at the network or this host.",
    )
}

pub fn medians(paths: &Shown, timeouts: Timeouts) -> Figure {
    let latencies = || {
        paths
            .iter()
            .map(|(_, path)| &path.censored_latency_ms.figures)
    };
    let values = latencies().flat_map(|latency| {
        latency
            .p50_ci95
            .into_iter()
            .flatten()
            .chain(latency.p50)
            .chain(latency.p95)
    });
    let axes = (axis(paths), "Latency (ms)");
    let Some(mut plot) = timeouts.plot("Latency of each path", Size::Wide, axes, values) else {
        return nothing();
    };
    for (number, latency) in (1_u32..).map(f64::from).zip(latencies()) {
        let marks = [
            latency
                .p50_ci95
                .map(|interval| Mark::Interval(number, interval, Colour::BLUE)),
            latency
                .p50
                .map(|ms| Mark::Dot((number, ms), Shape::Circle, Colour::BLUE)),
            latency
                .p95
                .map(|ms| Mark::Dot((number, ms), Shape::Triangle, Colour::ORANGE)),
        ];
        marks.into_iter().flatten().for_each(|mark| plot.add(mark));
    }
    plot.explain(Key::Dot(Shape::Circle), Colour::BLUE, "median");
    plot.explain(Key::Dot(Shape::Triangle), Colour::ORANGE, "p95");
    figure(
        &plot,
        "Bars are 95% confidence intervals for the median. A lost probe counts as slower than any that arrived.",
    )
}
