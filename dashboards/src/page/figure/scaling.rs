//! Median latency against the receivers and against the size, with the paper's points where they apply.

use std::collections::HashMap;

use super::{Figure, Timeouts, extent, figure, nothing};
use crate::format::{bytes, count};
use crate::page::labels::{Labeller, phrases};
use crate::paper::{END_TO_END, applies};
use crate::plot::{Axis, Colour, Key, Mark, Point, Shape, Size};

use crate::{Run, Spec};

pub(super) const MOST_SERIES: usize = 5;
pub(super) const MOST_POINTS: usize = 100;

/// The setting along the horizontal axis.
#[derive(Clone, Copy, PartialEq)]
pub enum Against {
    Receivers,
    Size,
}

/// Runs that differ in that setting alone, in its order.
type Series<'a> = Vec<&'a Run>;

impl Against {
    fn value(self, spec: &Spec) -> usize {
        match self {
            Self::Receivers => spec.receivers,
            Self::Size => spec.size,
        }
    }

    /// The names of this setting and of the other.
    fn settings(self) -> (&'static str, &'static str) {
        match self {
            Self::Receivers => ("receivers", "size"),
            Self::Size => ("size", "receivers"),
        }
    }

    /// The paper's series, and its label.
    fn published(self) -> (Vec<Point>, &'static str) {
        let cells = END_TO_END
            .iter()
            .filter_map(|&(receivers, size, median, _)| match self {
                Self::Receivers => (size == 512).then_some((receivers as f64, median)),
                Self::Size => (receivers == 8).then_some((size as f64, median)),
            });
        let label = match self {
            Self::Receivers => "the paper: 512 B, public Nym",
            Self::Size => "the paper: 8 receivers, public Nym",
        };
        (cells.collect(), label)
    }

    fn axis(self, mut values: Vec<f64>) -> Axis {
        values.sort_by(f64::total_cmp);
        values.dedup();
        let (low, high) = extent(values.iter().copied()).unwrap_or((1.0, 1.0));
        let (title, label): (_, fn(usize) -> String) = match self {
            Self::Receivers => ("Possible receivers", count),
            Self::Size => ("Message size", bytes),
        };
        let axis = if low >= 1.0 {
            Axis::logarithmic(title, low, high)
        } else {
            Axis::labelled(title, -0.04 * high, 1.04 * high, Vec::new())
        };
        axis.with_ticks(
            values
                .into_iter()
                .map(|value| (value, label(value as usize)))
                .collect(),
        )
    }
}

pub fn scaling(runs: &[&Run], against: Against) -> Figure {
    let all = series(runs, against);
    let shown = &all[..all.len().min(MOST_SERIES)];
    let measure = |run: &&Run| {
        let latency = run.samples().latency();
        Some((
            against.value(&run.spec) as f64,
            latency.p50?,
            latency.p50_ci95,
        ))
    };
    let thinned = |series: &Series| {
        series
            .iter()
            .step_by(series.len().div_ceil(MOST_POINTS))
            .filter_map(measure)
            .collect()
    };
    let measured: Vec<Vec<_>> = shown.iter().map(thinned).collect();
    let has_paper = shown.iter().any(|series| applies(&series[0].spec));
    let (mut published, published_label) = against.published();
    published.retain(|_| has_paper);
    let ours = measured.iter().flatten();
    let heights = ours
        .clone()
        .flat_map(|&(_, median, interval)| interval.into_iter().flatten().chain([median]));
    let x = against.axis(
        ours.map(|point| point.0)
            .chain(published.iter().map(|point| point.0))
            .collect(),
    );
    let (setting, other) = against.settings();
    let title = format!("Latency against {setting}");
    let heights = heights.chain(published.iter().map(|point| point.1));
    let timeouts = Timeouts::of(shown.iter().flatten().copied());
    let plot = timeouts.plot(&title, Size::Half, (x, "Median latency (ms)"), heights);
    let Some(mut plot) = plot.filter(|_| !shown.is_empty()) else {
        return nothing();
    };
    let labeller = Labeller::new(shown.iter().map(|series| &series[0].spec));
    for ((series, points), (colour, shape)) in shown.iter().zip(&measured).zip(Colour::SERIES) {
        plot.add(Mark::Line(
            points.iter().map(|point| (point.0, point.1)).collect(),
            colour,
        ));
        for &(x, median, interval) in points {
            if let Some(interval) = interval {
                plot.add(Mark::Interval(x, interval, colour));
            }
            plot.add(Mark::Dot((x, median), shape, colour));
        }
        let named = |name: &str| {
            name == other || name == "network" || (name != setting && labeller.varies(name))
        };
        plot.explain(Key::Dot(shape), colour, &phrases(&series[0].spec, named));
    }
    for point in published {
        plot.add(Mark::Dot(point, Shape::Ring, Colour::INK));
    }
    if has_paper {
        plot.explain(Key::Dot(Shape::Ring), Colour::INK, published_label);
    }
    figure(&plot, &caption(shown, all.len(), has_paper))
}

/// Series of several points crowd out those of one, which show no trend.
pub(super) fn series<'a>(runs: &[&'a Run], against: Against) -> Vec<Series<'a>> {
    let mut places = HashMap::new();
    let mut all: Vec<Series> = Vec::new();
    for run in runs.iter().filter(|run| !run.rounds.is_empty()) {
        let mut rest = run.conditions();
        rest.retain(|(name, _)| *name != against.settings().0);
        let place = *places
            .entry((rest, &run.spec.network.profile))
            .or_insert(all.len());
        if place == all.len() {
            all.push(Vec::new());
        }
        all[place].push(run);
    }
    if all.iter().any(|series| series.len() > 1) {
        all.retain(|series| series.len() > 1);
    }
    for series in &mut all {
        series.sort_by_key(|run| against.value(&run.spec));
    }
    all
}

fn caption(shown: &[Series], total: usize, has_paper: bool) -> String {
    let mut caption = String::from("Bars are 95% confidence intervals.");
    if has_paper {
        caption += " The paper's medians rest on 16 rounds.";
    }
    if total > shown.len() {
        caption += &format!(
            " These are the first {} of {} series.",
            shown.len(),
            count(total)
        );
    }
    if shown.iter().any(|series| series.len() > MOST_POINTS) {
        caption += &format!(" Long series are thinned to {MOST_POINTS} points at most.");
    }
    caption
}
