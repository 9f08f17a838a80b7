//! The plots' colours and markers. Hues are Okabe and Ito's, which colour-blind readers tell apart.

use plotters::style::RGBColor;

/// A colour on white, which is what a saved plot holds, and its stand-in on a dark page.
#[derive(Clone, Copy, PartialEq)]
pub struct Colour {
    light: u32,
    dark: u32,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Shape {
    Circle,
    Square,
    Triangle,
    Wedge,
    Diamond,
    Cross,
    /// An open ring, kept for the paper's values: ours show through it.
    Ring,
    /// A small circle, for when there are hundreds.
    Speck,
}

const fn colour(light: u32, dark: u32) -> Colour {
    Colour { light, dark }
}

impl Colour {
    pub const BACKGROUND: Self = colour(0xFFFFFF, 0x1A1F26);
    pub const INK: Self = colour(0x1C2430, 0xE4E8EE);
    pub const GREY: Self = colour(0x6B7480, 0x939DAB);
    pub const GRID: Self = colour(0xE7EAEE, 0x2B323C);
    pub const SHADE: Self = colour(0xD9DDE3, 0x3A424E);
    pub const BLUE: Self = colour(0x0072B2, 0x3D9BDB);
    pub const MID_BLUE: Self = colour(0x8FC1E0, 0x2A6189);
    pub const PALE_BLUE: Self = colour(0xD3E6F3, 0x213A4E);
    pub const SKY: Self = colour(0x56B4E9, 0xA3D8F7);
    pub const ORANGE: Self = colour(0xE69F00, 0xF0B030);
    pub const GREEN: Self = colour(0x009E73, 0x22B88D);
    pub const PINK: Self = colour(0xCC79A7, 0xDB8FBA);
    pub const RED: Self = colour(0xD55E00, 0xF07830);

    /// One look for each series that a plot can hold. Markers keep them apart without colour.
    pub const SERIES: [(Self, Shape); 6] = [
        (Self::BLUE, Shape::Circle),
        (Self::ORANGE, Shape::Square),
        (Self::GREEN, Shape::Triangle),
        (Self::PINK, Shape::Wedge),
        (Self::SKY, Shape::Diamond),
        (Self::RED, Shape::Cross),
    ];

    /// So many curves can be told apart, if each colour comes twice.
    pub const CURVES: usize = 2 * Self::SERIES.len();

    /// The second time round, each colour has another marker.
    pub fn of_curve(place: usize) -> (Self, Shape) {
        let looks = Self::SERIES.len();
        (
            Self::SERIES[place % looks].0,
            Self::SERIES[(place + place / looks) % looks].1,
        )
    }

    const ALL: [Self; 13] = [
        Self::BACKGROUND,
        Self::INK,
        Self::GREY,
        Self::GRID,
        Self::SHADE,
        Self::BLUE,
        Self::MID_BLUE,
        Self::PALE_BLUE,
        Self::SKY,
        Self::ORANGE,
        Self::GREEN,
        Self::PINK,
        Self::RED,
    ];

    pub(super) fn rgb(self) -> RGBColor {
        let [_, red, green, blue] = self.light.to_be_bytes();
        RGBColor(red, green, blue)
    }
}

/// CSS that recolours the plots on a dark screen, and leaves print and saved files alone.
pub fn dark_rules() -> String {
    let mut css = String::from("@media screen and (prefers-color-scheme: dark){");
    for Colour { light, dark } in Colour::ALL {
        for paint in ["fill", "stroke"] {
            css += &format!("svg [{paint}=\"#{light:06X}\"]{{{paint}:#{dark:06X}}}");
        }
    }
    css + "}"
}
