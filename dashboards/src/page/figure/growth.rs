//! Set-up time and memory against the receivers, beside growth in proportion to them.

use maud::html;

use super::scaling::{Against, MOST_POINTS, MOST_SERIES, series};
use super::{Figure, extent, figure, nothing};
use crate::Run;
use crate::page::labels::{Labeller, phrases};
use crate::plot::{Axis, Colour, Key, Mark, Plot, Point, Size};

struct Cost {
    title: &'static str,
    axis: &'static str,
    caption: &'static str,
    of: fn(&Run) -> Option<f64>,
}

const COSTS: [Cost; 2] = [
    Cost {
        title: "Set-up time against receivers",
        axis: "Set-up time (s)",
        caption: "From the first request to the runtime until every node is ready. Each point is one start.",
        of: |run| Some(run.setup_ms / 1e3),
    },
    Cost {
        title: "Memory against receivers",
        axis: "Memory of all nodes (MiB)",
        caption: "Proportional set sizes after the rounds, with the hub and the mixnet, and without the engine's own processes.",
        of: |run| run.placement.as_ref()?.total_memory_mib,
    },
];

/// Empty unless runs of several sizes each had a cluster of that size.
pub fn growth(runs: &[&Run]) -> Figure {
    let own: Vec<_> = runs
        .iter()
        .copied()
        .filter(|run| run.own_cluster().is_some())
        .collect();
    let mut all = series(&own, Against::Receivers);
    all.retain(|series| series.len() > 1);
    all.truncate(MOST_SERIES);
    Ok(html! {
        @if !all.is_empty() {
            h2 { "Growth" }
            div.figures { @for cost in &COSTS { (plot(&all, cost)?) } }
        }
    })
}

fn plot(all: &[Vec<&Run>], cost: &Cost) -> Figure {
    let point = |run: &&Run| Some((run.spec.receivers as f64, (cost.of)(run)?));
    let thinned = |series: &Vec<&Run>| {
        let step = series.len().div_ceil(MOST_POINTS);
        series.iter().step_by(step).filter_map(point).collect()
    };
    let lines: Vec<Vec<Point>> = all.iter().map(thinned).collect();
    let proportional = |line: &Vec<Point>| {
        let (first, last) = (line.first()?, line.last()?);
        Some(vec![*first, (last.0, first.1 * last.0 / first.0.max(1.0))])
    };
    let guides: Vec<_> = lines.iter().filter_map(proportional).collect();
    let points = || lines.iter().chain(&guides).flatten();
    let Some(((_, most), (_, highest))) =
        extent(points().map(|point| point.0)).zip(extent(points().map(|point| point.1)))
    else {
        return nothing();
    };
    let (x, y) = (
        Axis::counts("Possible receivers", most),
        Axis::linear(cost.axis, 0.0, highest * 1.03),
    );
    let mut plot = Plot::new(cost.title, Size::Half, x, y);
    guides
        .into_iter()
        .for_each(|guide| plot.add(Mark::Trace(guide, Colour::GREY)));
    let labeller = Labeller::new(all.iter().map(|series| &series[0].spec));
    let named = |name: &str| name == "runtime" || (name != "receivers" && labeller.varies(name));
    for ((series, line), (colour, shape)) in all.iter().zip(lines).zip(Colour::SERIES) {
        plot.add(Mark::Line(line.clone(), colour));
        line.into_iter()
            .for_each(|point| plot.add(Mark::Dot(point, shape, colour)));
        plot.explain(Key::Dot(shape), colour, &phrases(&series[0].spec, named));
    }
    plot.explain(Key::Line, Colour::GREY, "in proportion to the smallest");
    figure(&plot, cost.caption)
}
