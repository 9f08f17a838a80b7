//! Where the time goes: rounds and runs as stacks of the protocol's four phases.

use super::{Figure, extent, figure, nothing};
use crate::Round;
use crate::format::count;
use crate::page::labels::Named;
use crate::plot::{Axis, Colour, Key, Mark, Plot, Shape, Size};
use crate::record::{Outcome, Phases};

const MOST_BARS: usize = 200;
const MOST_RUNS: usize = 40;
const SOME_FAILED: &str = "some round failed, so the mean is off the scale";

/// Neighbours in the stack differ in lightness too, for print without colour.
const COLOURS: [Colour; 4] = [Colour::SKY, Colour::BLUE, Colour::ORANGE, Colour::GREEN];

pub fn by_round(rounds: &[Round]) -> Figure {
    let group = rounds.len().div_ceil(MOST_BARS).max(1);
    let bars: Vec<_> = rounds
        .chunks(group)
        .map(|rounds| (rounds, Phases::mean(rounds)))
        .collect();
    let Some(y) = stack_axis(bars.iter().filter_map(|bar| bar.1)) else {
        return nothing();
    };
    let top = y.high;
    let title = if group == 1 {
        "Each round by phase"
    } else {
        "Mean phases over the run"
    };
    let mut plot = Plot::new(title, Size::Wide, Axis::slots("Round", 1, rounds.len()), y);
    explain(&mut plot);
    let (mut any_failed, mut any_fault) = (false, false);
    for (index, (rounds, phases)) in bars.into_iter().enumerate() {
        let width = rounds.len() as f64;
        let centre = (index * group) as f64 + (width + 1.0) / 2.0;
        if rounds.iter().any(|round| !round.faults.is_empty()) {
            plot.add(Mark::Area(
                (centre - width / 2.0, 0.0),
                (centre + width / 2.0, top),
                Colour::SHADE,
            ));
            any_fault = true;
        }
        any_failed |= stack(&mut plot, centre, width * 0.8, rounds, phases);
    }
    if any_fault {
        plot.explain(Key::Area, Colour::SHADE, "fault in force");
    }
    if any_failed {
        let meaning = if group == 1 {
            "failed round, off the scale"
        } else {
            SOME_FAILED
        };
        plot.explain(Key::Dot(Shape::Cross), Colour::RED, meaning);
    }
    let caption = match group {
        1 => "A bar's height is the round's latency.".into(),
        _ => format!(
            "Each bar is the mean of the delivered rounds among {} in a row, so single slow \
             rounds do not show.",
            count(group)
        ),
    };
    figure(&plot, &caption)
}

/// `noun` titles the axis, along which the runs are numbered from 1.
pub fn by_run(runs: &[Named], noun: &str) -> Figure {
    let means: Vec<_> = runs
        .iter()
        .take(MOST_RUNS)
        .map(|(_, run)| run.mean_phases())
        .collect();
    let Some(y) = stack_axis(means.iter().flatten().copied()) else {
        return nothing();
    };
    let mut plot = Plot::new(
        "Mean latency by phase",
        Size::Half,
        Axis::slots(noun, 1, means.len()),
        y,
    );
    explain(&mut plot);
    let mut any_failed = false;
    for (index, (phases, (_, run))) in means.iter().zip(runs).enumerate() {
        any_failed |= stack(&mut plot, index as f64 + 1.0, 0.6, &run.rounds, *phases);
    }
    if any_failed {
        plot.explain(Key::Dot(Shape::Cross), Colour::RED, SOME_FAILED);
    }
    let mut caption = String::from(
        "Numbered as in the table. The delivered rounds' means are used because they add up.",
    );
    if runs.len() > means.len() {
        caption += &format!(" These are the first {MOST_RUNS} of {}.", count(runs.len()));
    }
    figure(&plot, &caption)
}

fn stack_axis(stacks: impl Iterator<Item = Phases>) -> Option<Axis> {
    let totals = stacks.map(|phases| phases.named().iter().map(|(_, ms)| ms).sum());
    extent(totals).map(|(_, tallest)| Axis::linear("Latency (ms)", 0.0, tallest * 1.08))
}

fn explain(plot: &mut Plot) {
    for ((name, _), colour) in Phases::default().named().into_iter().zip(COLOURS) {
        plot.explain(Key::Area, colour, name);
    }
}

/// Draws the mean `phases` of some rounds, and returns whether any of those failed. A line then
/// carries the bar on to the top edge, or rounds would look faster for having failed.
fn stack(
    plot: &mut Plot,
    centre: f64,
    width: f64,
    rounds: &[Round],
    phases: Option<Phases>,
) -> bool {
    let (left, right) = (centre - width / 2.0, centre + width / 2.0);
    let mut base = 0.0;
    for ((_, ms), colour) in phases.unwrap_or_default().named().into_iter().zip(COLOURS) {
        plot.add(Mark::Area((left, base), (right, base + ms), colour));
        base += ms;
    }
    let any_failed = rounds.iter().any(|round| round.outcome == Outcome::Failed);
    if any_failed {
        let top = (centre, plot.y.high);
        plot.add(Mark::Trace(vec![(centre, base), top], Colour::RED));
        plot.add(Mark::Dot(top, Shape::Cross, Colour::RED));
    }
    any_failed
}
