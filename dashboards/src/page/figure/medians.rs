//! Several runs' medians side by side, with their confidence intervals.

use super::{Figure, Timeouts, figure, nothing};
use crate::page::labels::Named;
use crate::plot::{Axis, Colour, Mark, Size};

pub fn medians(runs: &[Named]) -> Figure {
    let latencies: Vec<_> = runs
        .iter()
        .map(|(_, run)| run.samples().latency())
        .collect();
    let values = latencies
        .iter()
        .flat_map(|latency| latency.p50_ci95.into_iter().flatten().chain(latency.p50));
    let axes = (Axis::slots("Run", 1, runs.len()), "Median latency (ms)");
    let timeouts = Timeouts::of(runs.iter().map(|(_, run)| *run));
    let Some(mut plot) = timeouts.plot("Median of each run", Size::Half, axes, values) else {
        return nothing();
    };
    for ((index, latency), (colour, shape)) in latencies
        .iter()
        .enumerate()
        .zip(Colour::SERIES.into_iter().cycle())
    {
        let x = index as f64 + 1.0;
        if let Some(interval) = latency.p50_ci95 {
            plot.add(Mark::Interval(x, interval, colour));
        }
        if let Some(median) = latency.p50 {
            plot.add(Mark::Dot((x, median), shape, colour));
        }
    }
    figure(
        &plot,
        "Bars are 95% confidence intervals, which take six rounds. Two may overlap although the \
         runs differ.",
    )
}
