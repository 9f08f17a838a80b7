//! An audit's plots: each game beside its chance level, and success against the delay.

use super::{Figure, extent, figure, nothing};
use crate::format::{decimal, excerpt};
use crate::page::frame::NAME;
use crate::plot::{Axis, Colour, Key, Mark, Plot, Shape, Size};
use crate::record::{Conclusion, Game};
use crate::stats::games::interval;

const MOST_GAMES: usize = 8;
const MOST_STEPS: usize = 32;
const MOST_TRIALS: usize = 100_000;

fn won_axis() -> Axis {
    let ticks = (0..=100)
        .step_by(20)
        .map(|at| (f64::from(at), at.to_string()));
    Axis::labelled("Trials won (%)", -3.0, 104.0, ticks.collect())
}

/// As a height on that axis. A result file may claim anything.
fn height(share: f64) -> f64 {
    if share.is_nan() {
        0.0
    } else {
        share.clamp(0.0, 1.0) * 100.0
    }
}

pub fn beside_chance(channel: &str, games: &[&Game]) -> Figure {
    let games: Vec<&&Game> = games
        .iter()
        .filter(|game| game.trials > 0)
        .take(MOST_GAMES)
        .collect();
    if games.is_empty() {
        return nothing();
    }
    let names = (0..)
        .zip(&games)
        .map(|(at, game)| (f64::from(at), excerpt(&game.adversary, 16).into_owned()));
    let x = Axis::labelled("Adversary", -0.6, games.len() as f64 - 0.4, names.collect());
    let title = format!("Wins on {}", excerpt(channel, NAME));
    let mut plot = Plot::new(&title, Size::Wide, x, won_axis());
    let look = |conclusion: Conclusion| match conclusion {
        Conclusion::Leak => (Shape::Triangle, Colour::RED),
        Conclusion::NoneFound => (Shape::Circle, Colour::BLUE),
        _ => (Shape::Square, Colour::ORANGE),
    };
    for (at, game) in (0..).map(f64::from).zip(&games) {
        let ((shape, colour), chance) = (look(game.conclusion()), height(game.chance));
        plot.add(Mark::Line(
            vec![(at - 0.3, chance), (at + 0.3, chance)],
            Colour::GREY,
        ));
        plot.add(Mark::Interval(at, game.interval.map(height), colour));
        let won = height(game.wins as f64 / game.trials as f64);
        plot.add(Mark::Dot((at, won), shape, colour));
    }
    for conclusion in [
        Conclusion::Leak,
        Conclusion::Inconclusive,
        Conclusion::NoneFound,
    ] {
        if games.iter().any(|game| game.conclusion() == conclusion) {
            let (shape, colour) = look(conclusion);
            plot.explain(Key::Dot(shape), colour, conclusion.label());
        }
    }
    plot.explain(Key::Line, Colour::GREY, "chance");
    figure(
        &plot,
        "A game leaks if its interval lies wholly above or below chance, or if the scorer made a finding.",
    )
}

pub fn by_delay(channel: &str, games: &[&Game]) -> Figure {
    let games: Vec<&&Game> = games
        .iter()
        .filter(|game| !game.by_delay.is_empty())
        .collect();
    let steps = |game: &Game| {
        let played = game
            .by_delay
            .iter()
            .filter(|step| step.trials > 0 && step.delay_ms > 0.0);
        played.take(MOST_STEPS).cloned().collect::<Vec<_>>()
    };
    let mut delays: Vec<f64> = games
        .iter()
        .flat_map(|game| steps(game))
        .map(|step| step.delay_ms)
        .collect();
    delays.sort_by(f64::total_cmp);
    delays.dedup();
    let Some((least, most)) = extent(delays.iter().copied()) else {
        return nothing();
    };
    let x = Axis::logarithmic("Delay between receivers (ms)", least, most);
    let (left, right) = (x.low, x.high);
    delays.retain(|ms| (left..=right).contains(ms));
    let x = x.with_ticks(delays.iter().map(|ms| (*ms, decimal(*ms, 0))).collect());
    let title = format!("Success against the delay on {}", excerpt(channel, NAME));
    let mut plot = Plot::new(&title, Size::Half, x, won_axis());
    let chance = height(games[0].chance);
    plot.add(Mark::Line(
        vec![(left, chance), (right, chance)],
        Colour::GREY,
    ));
    for (index, (game, (colour, shape))) in games.iter().zip(Colour::SERIES).enumerate() {
        // The series stand a little apart, or their intervals would hide each other.
        let shift = 1.04_f64.powf(index as f64 - (games.len().min(6) - 1) as f64 / 2.0);
        let mut points = Vec::new();
        for step in steps(game) {
            let at = (step.delay_ms * shift).clamp(left, right);
            let trials = step.trials.min(MOST_TRIALS);
            let bounds = interval(step.wins.min(trials), trials, 0.025);
            plot.add(Mark::Interval(at, bounds.map(height), colour));
            points.push((at, height(step.wins as f64 / step.trials as f64)));
        }
        plot.add(Mark::Line(points.clone(), colour));
        points
            .into_iter()
            .for_each(|point| plot.add(Mark::Dot(point, shape, colour)));
        plot.explain(Key::Dot(shape), colour, &game.adversary);
    }
    plot.explain(Key::Line, Colour::GREY, "chance");
    figure(
        &plot,
        "Each receiver is held back this much longer than the one before. Bars are 95% intervals for one point alone.",
    )
}
