//! Latency against the round trip and against the rate, and a round's two halves against the size.

use std::collections::HashMap;

use super::scaling::MOST_POINTS;
use super::{Figure, Timeouts, extent, figure, nothing};
use crate::format::{bytes, count};
use crate::page::labels::{Labeller, phrases};
use crate::plot::{Axis, Colour, Key, Mark, Size};
use crate::record::RunResult;
use crate::stats::Sorted;

/// One line of a plot: its name, and at each x a value with its confidence interval.
struct Curve {
    name: String,
    points: Vec<(f64, f64, Option<[f64; 2]>)>,
}

/// What a curve shows of each run, and what that is called where a run has several.
type Measure = (
    &'static str,
    fn(&RunResult) -> Option<(f64, Option<[f64; 2]>)>,
);

const MEDIAN: Measure = ("", |run| median(&run.samples()));

fn median(samples: &Sorted) -> Option<(f64, Option<[f64; 2]>)> {
    let latency = samples.latency();
    Some((latency.p50?, latency.p50_ci95))
}

pub fn by_round_trip(runs: &[&RunResult]) -> Figure {
    let curves = curves(
        runs,
        "round trip",
        |run| Some(run.scenario().rtt_ms),
        &[MEDIAN],
    );
    let axis = |high: f64| Axis::linear("Round trip to each receiver (ms)", 0.0, high * 1.04);
    let caption = "Medians, with their 95% confidence intervals. The round trip is that of the direct links: keys that go over Nym have the mixnet's delays instead.";
    draw(
        runs,
        "Latency against round trip",
        &curves,
        (|_, high| axis(high), false),
        caption,
    )
}

pub fn by_rate(runs: &[&RunResult]) -> Figure {
    let measures: [Measure; 2] = [
        ("median", MEDIAN.1),
        ("p95", |run| Some((run.samples().latency().p95?, None))),
    ];
    let curves = curves(runs, "rate", |run| run.scenario().rate, &measures);
    let axis = |_, high: f64| Axis::linear("Rounds started a second", 0.0, high * 1.04);
    let caption = "Latency counts from each round's scheduled start. Past the knee a queue grows for as long as the run lasts, so the heights there depend on the number of rounds.";
    draw(
        runs,
        "Latency against rate",
        &curves,
        (axis, false),
        caption,
    )
}

pub fn phases_by_size(runs: &[&RunResult]) -> Figure {
    fn part(run: &RunResult, is_distribution: bool) -> Option<(f64, Option<[f64; 2]>)> {
        let phases = run.delivered_rounds().filter_map(|round| round.phases_ms);
        median(&Sorted::new(
            phases
                .map(|ms| {
                    if is_distribution {
                        ms.distribute
                    } else {
                        ms.init + ms.submit + ms.verify
                    }
                })
                .collect(),
        ))
    }
    let measures: [Measure; 2] = [
        ("collecting keys", |run| part(run, false)),
        ("distributing", |run| part(run, true)),
    ];
    let size = |run: &RunResult| {
        run.scenario()
            .bandwidth_bits_per_s
            .map(|_| run.config.size as f64)
            .filter(|size| *size > 0.0)
    };
    let curves = curves(runs, "size", size, &measures);
    let mut ticks: Vec<f64> = runs.iter().filter_map(|run| size(run)).collect();
    ticks.sort_by(f64::total_cmp);
    ticks.dedup();
    let axis = |low: f64, high: f64| {
        Axis::logarithmic("Message size", low, high).with_ticks(
            ticks
                .iter()
                .map(|size| (*size, bytes(*size as usize)))
                .collect(),
        )
    };
    let caption = "Medians of the delivered rounds, with their 95% confidence intervals. The sender's uplink carries one copy for each possible receiver.";
    draw(
        runs,
        "Keys and distribution against size",
        &curves,
        (axis, true),
        caption,
    )
}

/// For each measure, a curve through each set of runs that differ in `setting` alone.
fn curves(
    runs: &[&RunResult],
    setting: &str,
    x: impl Fn(&RunResult) -> Option<f64>,
    measures: &[Measure],
) -> Vec<Curve> {
    let (mut places, mut all) = (HashMap::new(), Vec::<Vec<(f64, &RunResult)>>::new());
    for (x, run) in runs.iter().filter_map(|run| Some((x(run)?, *run))) {
        let mut rest = run.conditions();
        rest.retain(|(name, _)| *name != setting);
        let place = *places
            .entry((rest, &run.config.profile))
            .or_insert(all.len());
        all.resize_with(all.len().max(place + 1), Vec::new);
        all[place].push((x, run));
    }
    all.iter_mut()
        .for_each(|series| series.sort_by(|a, b| a.0.total_cmp(&b.0)));
    all.retain(|series| series[0].0 < series[series.len() - 1].0);
    let labeller = Labeller::new(all.iter().map(|series| series[0].1));
    // Among channels, the network follows from the channel.
    let is_named = |name: &str| {
        name != setting
            && labeller.varies(name)
            && !(name == "network" && labeller.varies("channel"))
    };
    let curve = |series: &[(f64, &RunResult)], (measure, value): &Measure| {
        let name = [phrases(series[0].1, is_named), (*measure).into()];
        let thinned = series.iter().step_by(series.len().div_ceil(MOST_POINTS));
        Curve {
            name: Vec::from_iter(name.into_iter().filter(|part| !part.is_empty())).join(": "),
            points: thinned
                .filter_map(|(x, run)| value(run).map(|(y, interval)| (*x, y, interval)))
                .collect(),
        }
    };
    all.iter()
        .flat_map(|series| measures.iter().map(|measure| curve(series, measure)))
        .collect()
}

fn draw(
    runs: &[&RunResult],
    title: &str,
    all: &[Curve],
    (axis, is_logarithmic): (impl Fn(f64, f64) -> Axis, bool),
    caption: &str,
) -> Figure {
    let shown = &all[..all.len().min(Colour::SERIES.len())];
    let points = || shown.iter().flat_map(|curve| &curve.points);
    let Some((low, high)) = extent(points().map(|point| point.0)) else {
        return nothing();
    };
    let heights =
        points().flat_map(|(_, y, interval)| interval.iter().flatten().chain([y]).copied());
    let Some(mut plot) = Timeouts::of(runs.iter().copied()).plot(
        title,
        Size::Wide,
        (axis(low, high), "Latency (ms)"),
        heights.clone(),
    ) else {
        return nothing();
    };
    // On a log scale, the line between two points would cross others in the wrong place.
    if let Some((_, highest)) =
        extent(heights).filter(|(_, highest)| highest.is_finite() && !is_logarithmic)
    {
        plot.y = Axis::linear("Latency (ms)", 0.0, highest);
        plot.ceiling = plot.y.high;
    }
    for (curve, (colour, shape)) in shown.iter().zip(Colour::SERIES) {
        plot.add(Mark::Line(
            curve
                .points
                .iter()
                .map(|point| (point.0, point.1))
                .collect(),
            colour,
        ));
        for &(x, y, interval) in &curve.points {
            interval
                .into_iter()
                .for_each(|interval| plot.add(Mark::Interval(x, interval, colour)));
            plot.add(Mark::Dot((x, y), shape, colour));
        }
        if !curve.name.is_empty() {
            plot.explain(Key::Dot(shape), colour, &curve.name);
        }
    }
    match all.len() > shown.len() {
        true => figure(
            &plot,
            &format!(
                "{caption} These are the first {} of {} curves.",
                shown.len(),
                count(all.len())
            ),
        ),
        false => figure(&plot, caption),
    }
}
