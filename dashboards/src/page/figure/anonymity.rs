//! Anonymity: whether an observer's ratings come true, and what each bit costs in latency.

use super::{Figure, extent, figure, nothing};
use crate::format::count;
use crate::page::labels::{Labeller, phrases};
use crate::plot::{Axis, Colour, Key, Mark, Plot, Shape, Size};
use crate::record::Anonymity;
use crate::spec::{Observer, Runtime};
use crate::{Run, Sweep};

const MOST_BINS: usize = 10;
const MOST_POINTS: usize = 300;

pub fn calibration(anonymity: &Anonymity) -> Figure {
    let bins = || {
        anonymity
            .observers()
            .flat_map(|(_, guesses)| guesses.calibration.iter().take(MOST_BINS))
    };
    let percent = |share: f64| {
        if share.is_nan() {
            0.0
        } else {
            share.clamp(0.0, 1.0) * 100.0
        }
    };
    let Some((_, highest)) = extent(
        bins()
            .flat_map(|bin| [bin.best_guess, bin.interval[1]])
            .map(percent),
    ) else {
        return nothing();
    };
    let [x, y] = ["Rated by the observer (%)", "Guesses that were right (%)"]
        .map(|title| Axis::linear(title, 0.0, highest.max(5.0)));
    let top = x.high;
    let mut plot = Plot::new("Calibration", Size::Half, x, y);
    plot.add(Mark::Trace(vec![(0.0, 0.0), (top, top)], Colour::GREY));
    for ((observer, guesses), (colour, shape)) in anonymity.observers().zip(Colour::SERIES) {
        for bin in guesses.calibration.iter().take(MOST_BINS) {
            plot.add(Mark::Interval(
                percent(bin.best_guess),
                bin.interval.map(percent),
                colour,
            ));
            plot.add(Mark::Dot(
                (percent(bin.best_guess), percent(bin.win_rate)),
                shape,
                colour,
            ));
        }
        plot.explain(Key::Dot(shape), colour, observer.name());
    }
    plot.explain(Key::Line, Colour::GREY, "as rated");
    figure(
        &plot,
        "Guesses are grouped by how sure the observer was. With a right model, each group's 95% interval meets the diagonal.",
    )
}

/// One curve for each set of cells that differ in their mixing delay alone.
pub fn against_latency(sweep: &Sweep, observer: Observer) -> Figure {
    let point = |run: &Run| {
        let median = run
            .censored_latency()
            .figures
            .p50
            .filter(|ms| ms.is_finite())?;
        Some((median, run.anonymity.as_ref()?.of(observer)?.entropy_bits))
    };
    let cells = Vec::from_iter(
        sweep
            .runs
            .iter()
            .filter_map(|run| Some((point(run)?, run)))
            .take(MOST_POINTS),
    );
    let (Some((fastest, slowest)), [_, _, ..]) =
        (extent(cells.iter().map(|cell| cell.0.0)), &cells[..])
    else {
        return nothing();
    };
    let most_bits = cells
        .iter()
        .map(|(_, run)| (run.spec.receivers as f64).log2())
        .fold(1.0, f64::max);
    let margin = (slowest - fastest) * 0.03;
    let x = match Axis::is_wide(fastest, slowest) {
        true => Axis::logarithmic("Median latency (ms)", fastest, slowest),
        false => Axis::linear("Median latency (ms)", fastest - margin, slowest + margin),
    };
    let ticks = (0..=most_bits as u32).map(|bits| (f64::from(bits), bits.to_string()));
    let y = Axis::labelled(
        "Entropy (bits)",
        -0.04 * most_bits,
        1.06 * most_bits,
        ticks.collect(),
    );
    let (title, right) = (
        format!(
            "Anonymity against latency for the {} observer",
            observer.name()
        ),
        x.high,
    );
    let mut plot = Plot::new(&title, Size::Wide, x, y);

    let frontier = Vec::from_iter(
        sweep
            .frontier(observer)
            .into_iter()
            .filter_map(|place| point(&sweep.runs[place]))
            .take(MOST_POINTS),
    );
    let reaches = frontier.iter().skip(1).map(|next| next.0).chain([right]);
    plot.add(Mark::Line(
        frontier
            .iter()
            .zip(reaches)
            .flat_map(|(point, until)| [*point, (until, point.1)])
            .collect(),
        Colour::SHADE,
    ));

    let labeller = Labeller::of_cells(cells.iter().map(|(_, run)| &run.spec));
    let mut curves: Vec<(String, Vec<(f64, f64)>)> = Vec::new();
    for (point, run) in &cells {
        let is_set = |label: &str| run.spec.described().any(|setting| setting.label == label);
        let name = phrases(&run.spec, |label| {
            label != "mix delay" && labeller.varies(label) && is_set(label)
        });
        let place = curves
            .iter()
            .position(|curve| curve.0 == name)
            .unwrap_or_else(|| {
                curves.push((name, Vec::new()));
                curves.len() - 1
            });
        curves[place].1.push(*point);
    }
    for (place, (name, points)) in curves.iter_mut().enumerate().take(Colour::CURVES) {
        let (colour, shape) = Colour::of_curve(place);
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        plot.add(Mark::Trace(points.clone(), colour));
        points
            .iter()
            .for_each(|point| plot.add(Mark::Dot(*point, shape, colour)));
        if !name.is_empty() {
            plot.explain(Key::Dot(shape), colour, name);
        }
    }
    frontier
        .iter()
        .for_each(|point| plot.add(Mark::Dot(*point, Shape::Ring, Colour::INK)));
    let is_simulated = cells
        .iter()
        .any(|(_, run)| run.spec.runtime == Runtime::Simulated);
    plot.explain(
        Key::Dot(Shape::Ring),
        Colour::INK,
        if is_simulated {
            "frontier (all points are simulated)"
        } else {
            "frontier"
        },
    );

    let mut caption = format!(
        "This observer {}. Higher and further left is better, and no cell beats one on the frontier in both. Along a line, only the mixing delay changes.",
        if observer == Observer::Sender {
            "is inside the sender"
        } else {
            observer.describe()
        }
    );
    if curves.len() > Colour::CURVES {
        caption += &format!(
            " These are the first {} of {} curves.",
            Colour::CURVES,
            count(curves.len())
        );
    }
    figure(&plot, &caption)
}
