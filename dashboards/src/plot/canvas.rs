//! The units, the font and the markers that a plot and its legend share.

use crate::plot::{Colour, Shape};
use plotters::coord::Shift;
use plotters::prelude::*;

/// Plotters rounds to whole coordinates, so a pixel is made of several to keep curves smooth.
pub(crate) const UNIT: i32 = 4;

pub(crate) const LINE: u32 = 8;

pub(crate) const THIN: u32 = 4;

pub(crate) const FONT: i32 = 12 * UNIT;

pub(crate) type Canvas<'a> = DrawingArea<SVGBackend<'a>, Shift>;

pub(crate) type Drawn = Result<(), DrawingAreaErrorKind<std::io::Error>>;

pub(crate) fn font() -> TextStyle<'static> {
    // The SVG backend divides every size by 1.24.
    let family = "Helvetica, Arial, sans-serif";
    (family, f64::from(FONT) * 1.24)
        .into_font()
        .color(&Colour::INK.rgb())
}

/// An estimate, as the reader's machine picks the font.
pub(crate) fn text_width(text: &str) -> i32 {
    let hundredths = |c| match c {
        ' ' | ',' | '.' | ':' | '(' | ')' | 'i' | 'j' | 'l' | 'f' | 'r' | 't' => 35,
        'm' | 'w' | 'A'..='Z' | '%' => 80,
        '<' | '>' | '=' | '+' | '&' | '#' | '@' => 84,
        '\0'..='\u{2100}' => 62,
        _ => 100,
    };
    text.chars().map(hundredths).sum::<i32>() * FONT / 100
}

pub(crate) fn marker(canvas: &Canvas, (x, y): (i32, i32), shape: Shape, colour: Colour) -> Drawn {
    let fill = colour.rgb().filled();
    let polygon = |corners: &[(i32, i32)]| {
        let corners: Vec<_> = corners
            .iter()
            .map(|(dx, dy)| (x + dx * UNIT, y + dy * UNIT))
            .collect();
        canvas.draw(&Polygon::new(corners, fill))
    };
    match shape {
        Shape::Circle => canvas.draw(&Circle::new((x, y), 4 * UNIT, fill)),
        Shape::Ring => canvas.draw(&Circle::new(
            (x, y),
            6 * UNIT,
            colour.rgb().stroke_width(THIN + 2),
        )),
        Shape::Speck => canvas.draw(&Circle::new((x, y), 2 * UNIT, fill)),
        Shape::Square => polygon(&[(-4, -4), (4, -4), (4, 4), (-4, 4)]),
        Shape::Triangle => polygon(&[(0, -5), (5, 4), (-5, 4)]),
        Shape::Wedge => polygon(&[(0, 5), (5, -4), (-5, -4)]),
        Shape::Diamond => polygon(&[(0, -5), (5, 0), (0, 5), (-5, 0)]),
        Shape::Cross => canvas.draw(&Cross::new(
            (x, y),
            4 * UNIT,
            colour.rgb().stroke_width(LINE),
        )),
    }
}
