//! The reports' plots, each with its caption and its link for saving.

pub mod anonymity;
pub mod calendar;
pub mod distribution;
pub mod games;
pub mod growth;
pub mod medians;
pub mod paths;
pub mod phases;
pub mod picks;
pub mod scaling;
pub mod timeline;
mod timeouts;
pub mod trends;
pub mod waterfall;

use maud::{Markup, PreEscaped, html};

pub use self::timeouts::Timeouts;
use crate::Error;
use crate::plot::{Plot, Size};

/// A figure, or empty markup if there is nothing to plot.
pub type Figure = Result<Markup, Error>;

fn nothing() -> Figure {
    Ok(html! {})
}

fn figure(plot: &Plot, caption: &str) -> Figure {
    let svg = plot.svg()?;
    let file = plot.title.to_lowercase().replace(' ', "-");
    Ok(html! {
        figure.wide[plot.size != Size::Half] {
            header {
                h3 { (plot.title) }
                a download={ (file) ".svg" } href=(data_url(&svg)) { "Save as SVG" }
            }
            div.canvas { (PreEscaped(&svg)) }
            figcaption { (caption) }
        }
    })
}

/// The link carries a second copy of the plot, which lets the page forbid scripts altogether.
fn data_url(svg: &str) -> String {
    const DIGITS: &[u8; 16] = b"0123456789ABCDEF";
    let mut url = String::from("data:image/svg+xml;charset=utf-8,");
    for byte in svg.bytes() {
        if byte.is_ascii_alphanumeric() || b"-.,=/:()".contains(&byte) {
            url.push(char::from(byte));
        } else {
            url.push('%');
            url.extend([byte >> 4, byte & 15].map(|half| char::from(DIGITS[usize::from(half)])));
        }
    }
    url
}

/// The least and the greatest of some values.
fn extent(values: impl IntoIterator<Item = f64>) -> Option<(f64, f64)> {
    let pairs = values.into_iter().map(|value| (value, value));
    pairs.reduce(|(low, high), (value, _)| (low.min(value), high.max(value)))
}
