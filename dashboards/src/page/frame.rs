//! The document around every report, and the blocks that reports are made of.

use jiff::Timestamp;
use jiff::tz::TimeZone;
use maud::{DOCTYPE, Markup, PreEscaped, Render, html};

use crate::format::{self, ABSENT, excerpt};
use crate::plot::dark_rules;

const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; base-uri \
    'none'; form-action 'none'";
const RELOAD_SECONDS: u32 = 30;

/// The characters kept of a user's name for something, of a message, and of a file's text.
pub const NAME: usize = 120;
pub const MESSAGE: usize = 600;
const LISTING: usize = 20_000;

pub struct Frame<'a> {
    /// What sort of report it is.
    pub kind: &'a str,
    pub title: &'a str,
    pub lead: &'a str,
    pub live: bool,
}

impl Frame<'_> {
    pub fn around(&self, content: Markup) -> String {
        let title = excerpt(self.title, NAME);
        let document = html! {
            (DOCTYPE)
            html lang="en" {
                head {
                    meta charset="utf-8";
                    meta name="generator" content=(super::GENERATOR);
                    meta http-equiv="Content-Security-Policy" content=(POLICY);
                    meta name="viewport" content="width=device-width, initial-scale=1";
                    @if self.live { meta http-equiv="refresh" content=(RELOAD_SECONDS); }
                    title { (title) " · Panini " (self.kind) }
                    // Without an icon of its own, a browser asks the server for one.
                    link rel="icon" href="data:,";
                    style { (PreEscaped(include_str!("style.css"))) (PreEscaped(dark_rules())) }
                }
                body {
                    header {
                        div.kind { "Panini " (self.kind) }
                        h1 { (title) }
                        p.lead { (excerpt(self.lead, MESSAGE)) }
                    }
                    main { (content) }
                    footer {
                        "“The paper” is Coijanovic, Kuhn and Strufe, “Panini: Anonymous Anycast and \
                         an Instantiation”, ESORICS 2023."
                        @if self.live { " This page reloads every " (RELOAD_SECONDS) " s." }
                    }
                }
            }
        };
        document.into_string()
    }
}

#[derive(Clone, Copy)]
pub enum Tone {
    Plain,
    Warning,
    Bad,
}

pub fn notice(tone: Tone, heading: &str, text: &str) -> Markup {
    let class = match tone {
        Tone::Plain => "notice",
        Tone::Warning => "notice warn",
        Tone::Bad => "notice bad",
    };
    html! { p class=(class) { b { (heading) } " " (excerpt(text, 2 * MESSAGE)) } }
}

/// One headline number.
pub fn tile(name: &str, value: impl Render, remark: &str) -> Markup {
    html! { div.tile { (name) b { (value) } (remark) } }
}

/// Names with their values.
pub fn facts(facts: &[(&str, String)]) -> Markup {
    html! { dl.facts { @for (name, value) in facts { dt { (name) } dd { (excerpt(value, MESSAGE)) } } } }
}

/// A table whose first `text_columns` headings are set to the left, above words.
pub fn table(headings: &[&str], text_columns: usize, rows: Markup) -> Markup {
    html! {
        div.table { table {
            thead { tr { @for (index, heading) in headings.iter().enumerate() {
                th.left[index < text_columns] scope="col" { (heading) }
            } } }
            tbody { (rows) }
        } }
    }
}

/// A command or a file's text.
pub fn listing(text: &str) -> Markup {
    let shown = excerpt(text, LISTING);
    html! {
        pre { (shown) }
        @if text.chars().nth(LISTING).is_some() { p.note { "Cut short here; the JSON has all of \
            it." } }
    }
}

/// Says so when a list was cut to keep the page small.
pub fn omitted(total: usize, shown: usize, things: &str) -> Markup {
    html! {
        @if total > shown {
            p.note {
                "Showing " (format::count(shown)) " of " (format::count(total)) " " (things)
                "; the JSON has them all."
            }
        }
    }
}

pub fn optional_millis(ms: Option<f64>) -> String {
    ms.map_or(ABSENT.into(), format::millis)
}

pub fn moment(time: Timestamp, zone: &TimeZone) -> String {
    time.to_zoned_datetime(zone.clone())
        .strftime("%Y-%m-%d %H:%M:%S %Z")
        .to_string()
}
