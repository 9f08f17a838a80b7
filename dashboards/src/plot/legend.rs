//! Lays a legend out in rows above the axes, where it covers no data.

use plotters::prelude::{PathElement, Rectangle, Text};
use plotters::style::Color;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::draw::{Canvas, Drawn, LINE, UNIT, font, marker, text_width};
use super::{Colour, Key};

const ROW: i32 = 18 * UNIT;
const KEY: i32 = 20 * UNIT;
const SPACE: i32 = 12 * UNIT;

pub(super) struct Legend<'a> {
    entries: &'a [(Key, Colour, String)],
    places: Vec<(i32, i32)>,
}

impl<'a> Legend<'a> {
    pub fn lay_out(entries: &'a [(Key, Colour, String)], left: i32, right: i32) -> Self {
        let (mut x, mut y) = (left, ROW * 2 / 3);
        let place = |(_, _, label): &(Key, Colour, String)| {
            let width = KEY + text_width(label);
            if x > left && x + width > right {
                (x, y) = (left, y + ROW);
            }
            let place = (x, y);
            x += width + SPACE;
            place
        };
        Self {
            entries,
            places: entries.iter().map(place).collect(),
        }
    }

    pub fn height(&self) -> i32 {
        self.places.last().map_or(0, |(_, y)| y + ROW / 3)
    }

    pub fn draw(&self, canvas: &Canvas) -> Drawn {
        let style = font().pos(Pos::new(HPos::Left, VPos::Center));
        for ((key, colour, label), &(x, y)) in self.entries.iter().zip(&self.places) {
            match *key {
                Key::Area => {
                    let corners = [(x + 3 * UNIT, y - 5 * UNIT), (x + 14 * UNIT, y + 5 * UNIT)];
                    canvas.draw(&Rectangle::new(corners, colour.rgb().filled()))?;
                }
                Key::Line => {
                    let ends = [(x, y), (x + 15 * UNIT, y)];
                    canvas.draw(&PathElement::new(ends, colour.rgb().stroke_width(LINE)))?;
                }
                Key::Dot(shape) => marker(canvas, (x + 8 * UNIT, y), shape, *colour)?,
            }
            canvas.draw(&Text::new(label.as_str(), (x + KEY, y), style.clone()))?;
        }
        Ok(())
    }
}
