//! Plots as plain data, and their drawing as standalone SVG.

mod axis;
mod canvas;
mod draw;
mod legend;
mod palette;
mod time_axis;

pub use axis::Axis;
pub use palette::{Colour, Shape, dark_rules};

/// A position in the axes' own units.
pub type Point = (f64, f64);

/// How much of a page a plot takes.
#[derive(Clone, Copy, PartialEq)]
pub enum Size {
    Half,
    Wide,
    /// As wide as the page, and low.
    Strip,
}

/// Something drawn between the axes. Later marks cover earlier ones.
pub enum Mark {
    /// A filled rectangle between two corners. It is never too narrow to see.
    Area(Point, Point, Colour),
    Line(Vec<Point>, Colour),
    /// A thin line.
    Trace(Vec<Point>, Colour),
    Dot(Point, Shape, Colour),
    /// A vertical interval with caps: its x, its low end and its high end.
    Interval(f64, [f64; 2], Colour),
}

/// How a legend's entry is drawn.
#[derive(Clone, Copy)]
pub enum Key {
    Area,
    Line,
    Dot(Shape),
}

pub struct Plot {
    pub title: String,
    pub size: Size,
    pub x: Axis,
    pub y: Axis,
    /// The height at which an infinite value is drawn.
    pub ceiling: f64,
    marks: Vec<Mark>,
    legend: Vec<(Key, Colour, String)>,
}

impl Plot {
    pub fn new(title: &str, size: Size, x: Axis, y: Axis) -> Self {
        Self {
            title: title.into(),
            size,
            ceiling: y.high,
            x,
            y,
            marks: Vec::new(),
            legend: Vec::new(),
        }
    }

    pub fn add(&mut self, mark: Mark) {
        self.marks.push(mark);
    }

    /// Adds an entry to the legend. The label may be a user's text.
    pub fn explain(&mut self, key: Key, colour: Colour, label: &str) {
        self.legend
            .push((key, colour, crate::format::excerpt(label, 160).into_owned()));
    }
}
