//! One round, receiver by receiver: where each key was when.

use super::{Figure, extent, figure, nothing};
use crate::format::{count, excerpt, millis};
use crate::plot::{Axis, Colour, Key, Mark, Plot, Shape, Size};
use crate::record::{KeyTimes, Waterfall};
use crate::{Round, Run};

/// With more receivers, those whose keys came last are shown.
const MOST_ROWS: usize = 32;

/// A step's name, and for one receiver its start and its end.
type Step = (
    &'static str,
    Colour,
    fn(&KeyTimes, [Option<f64>; 2]) -> [Option<f64>; 2],
);

const STEPS: [Step; 7] = [
    ("dialling and key request", Colour::SKY, |key, _| {
        [Some(0.0), key.offered_ms]
    }),
    (
        "ring on its way",
        Colour::MID_BLUE,
        |key, [ring_sent, _]| [ring_sent, key.ring_ms],
    ),
    ("signing", Colour::ORANGE, |key, _| {
        [key.ring_ms, key.signed_ms]
    }),
    ("key waits", Colour::GREY, |key, _| {
        [key.signed_ms, key.sent_ms]
    }),
    ("key on its way", Colour::BLUE, |key, _| {
        [key.sent_ms, key.arrived_ms]
    }),
    ("turn in the shuffle", Colour::PINK, |key, _| {
        key.turn_ms.map_or([None; 2], |ends| ends.map(Some))
    }),
    ("ciphertext", Colour::GREEN, |key, [_, verified]| {
        [verified, key.opened_ms]
    }),
];

pub fn waterfall(run: &Run, waterfall: &Waterfall) -> Figure {
    let Some(round) = waterfall
        .round
        .checked_sub(1)
        .and_then(|index| run.rounds.get(index))
    else {
        return nothing();
    };
    let straggler = waterfall.straggler();
    let is_straggler = |receiver: usize| {
        straggler
            .as_ref()
            .is_some_and(|straggler| straggler.receiver == receiver)
    };
    let mut rows = Vec::from_iter(waterfall.keys.iter().enumerate());
    let urgency = |(receiver, key): &(usize, &KeyTimes)| {
        key.arrived_ms
            .filter(|_| !is_straggler(*receiver))
            .unwrap_or(f64::MAX)
    };
    rows.sort_by(|a, b| urgency(b).total_cmp(&urgency(a)));
    rows.truncate(MOST_ROWS);
    let (receivers, shown) = (waterfall.keys.len(), rows.len());
    rows.extend((receivers..).zip(&waterfall.mixers));
    rows.sort_by_key(|(receiver, _)| std::cmp::Reverse(*receiver));

    let ends = rows
        .iter()
        .flat_map(|(_, key)| STEPS.map(|step| step.2(key, waterfall.milestones_ms)[1]))
        .flatten();
    let Some((_, end)) = extent(ends.chain(round.elapsed_ms.filter(|_| round.retries == 0))) else {
        return nothing();
    };
    let ticks = (0_u32..).zip(&rows).step_by(rows.len().div_ceil(16).max(1));
    let ticks = ticks.map(|(row, (receiver, _))| {
        (
            f64::from(row),
            receiver
                .checked_sub(receivers)
                .map_or(receiver.to_string(), |mixer| format!("M{mixer}")),
        )
    });
    let label = if waterfall.mixers.is_empty() {
        "Receiver"
    } else {
        "Receiver, or mixer M"
    };
    let y = Axis::labelled(label, -0.6, rows.len() as f64 - 0.4, ticks.collect());
    let title = format!("The {} round", excerpt(&waterfall.name, 20));
    let mut plot = Plot::new(
        &title,
        Size::Wide,
        Axis::linear("Time since the round began (ms)", 0.0, end * 1.02),
        y,
    );
    for (name, colour, span) in STEPS {
        let mut is_drawn = false;
        for (row, (_, key)) in (0_u32..).map(f64::from).zip(&rows) {
            if let [Some(from), Some(to)] = span(key, waterfall.milestones_ms)
                && to > from.max(0.0)
            {
                plot.add(Mark::Area((from, row - 0.32), (to, row + 0.32), colour));
                is_drawn = true;
            }
        }
        if is_drawn {
            plot.explain(Key::Area, colour, name);
        }
    }
    for (row, (receiver, key)) in (0_u32..).map(f64::from).zip(&rows) {
        key.opened_ms
            .filter(|_| key.picked)
            .into_iter()
            .for_each(|at| plot.add(Mark::Dot((at, row), Shape::Diamond, Colour::INK)));
        if is_straggler(*receiver) {
            plot.add(Mark::Dot((0.0, row), Shape::Triangle, Colour::RED));
        }
    }
    plot.explain(Key::Dot(Shape::Diamond), Colour::INK, "read the message");
    plot.explain(Key::Dot(Shape::Triangle), Colour::RED, "straggler");

    let mut caption = format!("Round {} {}.", count(waterfall.round), outcome(round));
    caption.extend(straggler.map(|straggler| format!(" The straggler: {}.", straggler.describe())));
    if receivers > shown {
        caption += &format!(
            " Of the {} receivers, these had the last keys.",
            count(waterfall.keys.len())
        );
    }
    figure(&plot, &caption)
}

fn outcome(round: &Round) -> String {
    let took = round
        .delivered_ms()
        .map_or("failed".into(), |ms| format!("took {}", millis(ms)));
    match round.straggler.as_ref().filter(|_| round.retries > 0) {
        Some(first) => format!(
            "{took} in {} tries, of which this is the last. In the first, {}",
            round.retries.saturating_add(1),
            first.describe()
        ),
        None => took,
    }
}
