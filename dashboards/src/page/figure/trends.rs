//! A sweep's latency along each of its axes, and a round's two halves against the size.

use std::collections::HashMap;

use maud::html;

use super::scaling::MOST_POINTS;
use super::{Figure, Timeouts, extent, figure, nothing};
use crate::format::{count, excerpt};
use crate::page::frame::NAME;
use crate::page::labels::{Labeller, phrases};
use crate::plot::{Axis, Colour, Key, Mark, Size};
use crate::spec::{Scope, Setting};
use crate::stats::Sorted;
use crate::{Run, Sweep};

/// The most values along an axis that is no number.
const MOST_SLOTS: usize = 16;

/// A run, with the name of its sweep and its place along the axis.
type Placed<'a> = (&'a str, f64, &'a Run);

/// One line of a plot: its name, and at each x a value with its confidence interval.
struct Curve {
    name: String,
    points: Vec<(f64, f64, Option<[f64; 2]>)>,
}

/// What a curve shows of each run, and what that is called where a run has several.
type Measure = (&'static str, fn(&Run) -> Option<(f64, Option<[f64; 2]>)>);

const MEDIAN: Measure = ("", |run| median(&run.samples()));

fn median(samples: &Sorted) -> Option<(f64, Option<[f64; 2]>)> {
    let latency = samples.latency();
    Some((latency.p50?, latency.p50_ci95))
}

/// One plot for each setting that the sweeps vary, other than those in `except`.
pub fn along_each_axis(sweeps: &[(&str, &Sweep)], except: &[&str]) -> Figure {
    let mut axes: Vec<&Setting> = Vec::new();
    for axis in sweeps
        .iter()
        .flat_map(|(_, sweep)| Setting::varied(sweep.runs.iter().map(|run| &run.spec)))
    {
        if axes.iter().all(|known| known.name != axis.name) {
            axes.push(axis);
        }
    }
    let cells: Vec<(&str, &Run)> = sweeps
        .iter()
        .flat_map(|(name, sweep)| sweep.runs.iter().map(|run| (*name, run)))
        .collect();
    let plotted = axes.iter().filter(|axis| !except.contains(&axis.name));
    Ok(html! { @for setting in plotted { (along(setting, &cells, &axes)?) } })
}

fn along(setting: &Setting, cells: &[(&str, &Run)], axes: &[&Setting]) -> Figure {
    let mut cells = cells.to_vec();
    cells.retain(|(_, run)| setting.applies_to(&run.spec));
    let numbered: Vec<Placed> = cells
        .iter()
        .filter_map(|(name, run)| Some((*name, setting.number(&run.spec)?, *run)))
        .collect();
    let range = extent(numbered.iter().map(|cell| cell.1));
    let title = format!("Latency against {}", setting.label);
    let medians = "Medians, with their 95% confidence intervals.";
    let (placed, axis, measures, caption) = match (setting.name, range) {
        ("rate", Some((low, high))) if low < high => {
            let measures: Vec<Measure> = vec![
                ("median", MEDIAN.1),
                ("p95", |run| Some((run.samples().latency().p95?, None))),
            ];
            let caption = "Latency counts from each round's scheduled start. Past the knee a queue grows for as long as the run lasts, so the heights there depend on the number of rounds.";
            (
                numbered,
                (
                    Axis::linear("Rounds started a second", 0.0, high * 1.04),
                    Spacing::Linear,
                ),
                measures,
                caption.into(),
            )
        }
        ("rtt", Some((_, high))) => {
            let caption = format!(
                "{medians} The round trip is that of the direct links: keys that go over Nym have the mixnet's delays instead."
            );
            (
                numbered,
                (
                    Axis::linear("Round trip to each receiver (ms)", 0.0, high * 1.04),
                    Spacing::Linear,
                ),
                vec![MEDIAN],
                caption,
            )
        }
        (_, Some(range)) if numbered.len() == cells.len() => {
            let axis = numeric_axis(setting, &numbered, range);
            (numbered, axis, vec![MEDIAN], medians.into())
        }
        _ => {
            let (placed, axis) = in_slots(setting, &cells);
            (placed, (axis, Spacing::Slots), vec![MEDIAN], medians.into())
        }
    };
    draw(
        &placed,
        &title,
        &curves(&placed, setting, axes, &measures),
        axis,
        &caption,
    )
}

/// How the values of a setting lie along its axis.
#[derive(Clone, Copy, PartialEq)]
enum Spacing {
    Linear,
    Logarithmic,
    /// Side by side, with nothing between them for a line to cross.
    Slots,
}

fn axis_title(setting: &Setting) -> String {
    let (first, rest) = setting.label.split_at(1);
    first.to_uppercase() + rest
}

fn numeric_axis(setting: &Setting, cells: &[Placed], (low, high): (f64, f64)) -> (Axis, Spacing) {
    let mut ticks: Vec<(f64, String)> = cells
        .iter()
        .map(|(_, x, run)| (*x, setting.words(&run.spec)))
        .collect();
    ticks.sort_by(|a, b| a.0.total_cmp(&b.0));
    ticks.dedup();
    let (title, margin) = (axis_title(setting), (high - low).max(1e-3) * 0.06);
    match Axis::is_wide(low, high) {
        true => (
            Axis::logarithmic(&title, low, high).with_ticks(ticks),
            Spacing::Logarithmic,
        ),
        false => (
            Axis::labelled(&title, low - margin, high + margin, ticks),
            Spacing::Linear,
        ),
    }
}

fn in_slots<'a>(setting: &Setting, cells: &[(&'a str, &'a Run)]) -> (Vec<Placed<'a>>, Axis) {
    let (mut values, mut placed) = (Vec::new(), Vec::new());
    for (name, run) in cells {
        let words = setting.words(&run.spec);
        if values.len() < MOST_SLOTS && !values.contains(&words) {
            values.push(words.clone());
        }
        placed.extend(
            values
                .iter()
                .position(|value| *value == words)
                .map(|slot| (*name, slot as f64 + 1.0, *run)),
        );
    }
    let ticks = (1_u32..)
        .zip(&values)
        .map(|(slot, words)| (f64::from(slot), excerpt(words, 24).into()));
    (
        placed,
        Axis::slots(&axis_title(setting), 1, values.len().max(1)).with_ticks(ticks.collect()),
    )
}

pub fn phases_by_size(sweep: &Sweep) -> Figure {
    fn part(run: &Run, is_distribution: bool) -> Option<(f64, Option<[f64; 2]>)> {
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
    let limited = sweep
        .runs
        .iter()
        .filter(|run| run.spec.bandwidth_bits_per_s.is_some() && run.spec.size > 0);
    let placed: Vec<Placed> = limited.map(|run| ("", run.spec.size as f64, run)).collect();
    let Some((size, (low, high))) =
        Setting::named("size").zip(extent(placed.iter().map(|cell| cell.1)))
    else {
        return nothing();
    };
    let axes = Setting::varied(placed.iter().map(|cell| &cell.2.spec));
    let curves = curves(&placed, size, &axes, &measures);
    let caption = "Medians of the delivered rounds, with their 95% confidence intervals. The sender's uplink carries one copy for each possible receiver.";
    draw(
        &placed,
        "Keys and distribution against size",
        &curves,
        numeric_axis(size, &placed, (low, high)),
        caption,
    )
}

/// For each measure, a curve through each set of runs that differ in `setting` alone.
fn curves(
    cells: &[Placed],
    setting: &Setting,
    axes: &[&Setting],
    measures: &[Measure],
) -> Vec<Curve> {
    // A curve from one channel to another passes through settings that only one of them has.
    let is_held = |axis: &&&Setting| {
        axis.name != setting.name
            && (setting.name != "channel" || matches!(axis.scope, Scope::Every | Scope::Sampling))
    };
    let held: Vec<&Setting> = axes.iter().filter(is_held).copied().collect();
    let (mut places, mut all) = (HashMap::new(), Vec::<Vec<Placed>>::new());
    for cell @ (sweep, _, run) in cells {
        let rest: Vec<String> = held.iter().map(|axis| axis.text(&run.spec)).collect();
        let place = *places.entry((sweep, rest)).or_insert(all.len());
        all.resize_with(all.len().max(place + 1), Vec::new);
        all[place].push(*cell);
    }
    all.iter_mut()
        .for_each(|series| series.sort_by(|a, b| a.1.total_cmp(&b.1)));
    all.retain(|series| series[0].1 < series[series.len() - 1].1);
    let labeller = Labeller::of_cells(all.iter().map(|series| &series[0].2.spec));
    let is_named =
        |label: &str| labeller.varies(label) && held.iter().any(|axis| axis.label == label);
    let curve = |series: &[Placed], (measure, value): &Measure| {
        let (sweep, _, first) = series[0];
        let name = [
            excerpt(sweep, NAME / 3).into(),
            phrases(&first.spec, is_named),
            (*measure).into(),
        ];
        let thinned = series.iter().step_by(series.len().div_ceil(MOST_POINTS));
        Curve {
            name: Vec::from_iter(name.into_iter().filter(|part| !part.is_empty())).join(": "),
            points: thinned
                .filter_map(|(_, x, run)| value(run).map(|(y, interval)| (*x, y, interval)))
                .collect(),
        }
    };
    all.iter()
        .flat_map(|series| measures.iter().map(|measure| curve(series, measure)))
        .collect()
}

fn draw(
    cells: &[Placed],
    title: &str,
    all: &[Curve],
    (axis, spacing): (Axis, Spacing),
    caption: &str,
) -> Figure {
    let shown = &all[..all.len().min(Colour::CURVES)];
    let points = || shown.iter().flat_map(|curve| &curve.points);

    let heights =
        points().flat_map(|(_, y, interval)| interval.iter().flatten().chain([y]).copied());
    let Some(mut plot) = Timeouts::of(cells.iter().map(|cell| cell.2)).plot(
        title,
        Size::Wide,
        (axis, "Latency (ms)"),
        heights.clone(),
    ) else {
        return nothing();
    };
    // On a log scale, the line between two points would cross others in the wrong place.
    if let Some((_, highest)) = extent(heights)
        .filter(|(_, highest)| highest.is_finite() && spacing != Spacing::Logarithmic)
    {
        plot.y = Axis::linear("Latency (ms)", 0.0, highest);
        plot.ceiling = plot.y.high;
    }
    for (place, curve) in shown.iter().enumerate() {
        let (colour, shape) = Colour::of_curve(place);
        let mut aside = 0.0;
        match spacing {
            Spacing::Slots => aside = (place as f64 - (shown.len() - 1) as f64 / 2.0) * 0.08,
            _ => plot.add(Mark::Line(
                curve
                    .points
                    .iter()
                    .map(|point| (point.0, point.1))
                    .collect(),
                colour,
            )),
        }
        for &(x, y, interval) in &curve.points {
            let x = x + aside;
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
