//! Lays a legend out in rows above the axes, where it covers no data.

use plotters::prelude::{PathElement, Rectangle, Text};
use plotters::style::Color;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::canvas::{Canvas, Drawn, LINE, UNIT, font, marker, text_width};
use super::{Colour, Key};

const ROW: i32 = 18 * UNIT;
const KEY: i32 = 20 * UNIT;
const SPACE: i32 = 14 * UNIT;

#[derive(Default)]
pub(super) struct Legend {
    keys: Vec<((i32, i32), Key, Colour)>,
    lines: Vec<((i32, i32), String)>,
}

impl Legend {
    pub fn lay_out(entries: &[(Key, Colour, String)], left: i32, right: i32) -> Self {
        let mut legend = Self::default();
        let (mut x, mut y) = (left, ROW * 2 / 3);
        for (key, colour, label) in entries {
            let width = KEY + text_width(label);
            if x > left && x + width > right {
                (x, y) = (left, y + ROW);
            }
            legend.keys.push(((x, y), *key, *colour));
            for (index, line) in wrap(label, right - x - KEY).into_iter().enumerate() {
                y += if index > 0 { ROW } else { 0 };
                legend.lines.push(((x + KEY, y), line));
            }
            x += width + SPACE;
        }
        legend
    }

    pub fn height(&self) -> i32 {
        self.lines.last().map_or(0, |((_, y), _)| y + ROW / 3)
    }

    pub fn draw(&self, canvas: &Canvas) -> Drawn {
        for &((x, y), key, colour) in &self.keys {
            match key {
                Key::Area => {
                    let corners = [(x + 3 * UNIT, y - 5 * UNIT), (x + 14 * UNIT, y + 5 * UNIT)];
                    canvas.draw(&Rectangle::new(corners, colour.rgb().filled()))?;
                }
                Key::Line => {
                    let ends = [(x, y), (x + 15 * UNIT, y)];
                    canvas.draw(&PathElement::new(ends, colour.rgb().stroke_width(LINE)))?;
                }
                Key::Dot(shape) => marker(canvas, (x + 8 * UNIT, y), shape, colour)?,
            }
        }
        let style = font().pos(Pos::new(HPos::Left, VPos::Center));
        for (place, line) in &self.lines {
            canvas.draw(&Text::new(line.as_str(), *place, style.clone()))?;
        }
        Ok(())
    }
}

/// Long labels often differ only at their ends, so they are wrapped and not cut.
fn wrap(label: &str, width: i32) -> Vec<String> {
    let mut lines = Vec::new();
    let mut line = String::new();
    for character in label.chars() {
        line.push(character);
        if text_width(&line) > width {
            let cut = line
                .rfind([' ', '/'])
                .map_or(line.len() - character.len_utf8(), |at| at + 1);
            let rest = line.split_off(cut);
            lines.push(std::mem::replace(&mut line, rest));
        }
    }
    lines.push(line);
    lines
}
