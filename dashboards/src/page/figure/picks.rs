//! How often each possible receiver was picked, against what a fair draw would give.

use super::{Figure, figure, nothing};
use crate::Run;
use crate::format::{counted, decimal, p_value};
use crate::plot::{Axis, Colour, Key, Mark, Plot, Shape, Size};
use crate::stats::fairness::{LEAST_EXPECTED, Picks};

/// Beyond this, bars would be thinner than a pixel.
const MOST_BARS: usize = 256;

pub fn picks(run: &Run) -> Figure {
    let Some(picks) = Picks::of(run).filter(|picks| picks.rounds > 0) else {
        return nothing();
    };
    let usual = picks.usual_range();
    let most = picks
        .counts
        .iter()
        .chain(usual.iter().flatten())
        .copied()
        .max()
        .unwrap_or(0);
    let x = Axis::slots("Possible receiver", 0, picks.counts.len() - 1);
    let (left, right) = (x.low, x.high);
    let y = Axis::counts("Times picked", most as f64 * 1.05);
    let mut plot = Plot::new("How often each receiver was picked", Size::Half, x, y);

    if let Some([low, high]) = usual {
        plot.add(Mark::Area(
            (left, low as f64),
            (right, high as f64),
            Colour::SHADE,
        ));
    }
    let points = picks
        .counts
        .iter()
        .enumerate()
        .map(|(index, &count)| (index as f64, count as f64));
    if picks.counts.len() > MOST_BARS {
        plot.add(Mark::Trace(points.collect(), Colour::BLUE));
        plot.explain(Key::Line, Colour::BLUE, "picked");
    } else if picks.counts.len() > MOST_BARS / 4 {
        points.for_each(|point| plot.add(Mark::Dot(point, Shape::Speck, Colour::BLUE)));
        plot.explain(Key::Dot(Shape::Speck), Colour::BLUE, "picked");
    } else {
        points.for_each(|(x, count)| {
            plot.add(Mark::Area((x - 0.3, 0.0), (x + 0.3, count), Colour::BLUE))
        });
        plot.explain(Key::Area, Colour::BLUE, "picked");
    }
    let expected = picks.expected();
    plot.add(Mark::Line(
        vec![(left, expected), (right, expected)],
        Colour::ORANGE,
    ));
    plot.explain(
        Key::Line,
        Colour::ORANGE,
        &format!("expected, {}", decimal(expected, 1)),
    );
    if usual.is_some() {
        plot.explain(Key::Area, Colour::SHADE, "95% range of one fair count");
    }
    figure(&plot, &finding(&picks))
}

fn finding(picks: &Picks) -> String {
    let over = counted(picks.rounds, "round");
    let Some(test) = picks.uniformity() else {
        return if picks.everyone_is_picked() {
            format!(
                "Over {over}. Every receiver is picked every time, so there is no draw to test."
            )
        } else {
            format!(
                "Over {over}: too few to test for uniformity, which takes {LEAST_EXPECTED} \
                 expected picks for each receiver."
            )
        };
    };
    let verdict = match test.p_value {
        p if p < 0.001 => "strong evidence against a uniform draw",
        p if p < 0.05 => "more uneven than 19 in 20 fair runs, so repeat with another seed",
        _ => "consistent with a uniform draw",
    };
    format!(
        "Over {over}: {verdict} (χ² = {}, {} of freedom, {}).",
        decimal(test.statistic, 1),
        counted(test.degrees, "degree"),
        p_value(test.p_value)
    )
}
