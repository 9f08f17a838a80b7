//! The times without measurements, in total and one by one.

use jiff::tz::TimeZone;
use maud::{Markup, html};

use crate::format::{counted, excerpt, span};
use crate::page::frame::{MESSAGE, moment, omitted, table};
use crate::record::{Gap, GapKind};

const MOST_ROWS: usize = 200;

pub fn gaps(gaps: &[Gap], zone: &TimeZone) -> Markup {
    let totals = [GapKind::NotRunning, GapKind::Unreachable, GapKind::Stalled].map(|kind| {
        let of_kind = gaps.iter().filter(|gap| gap.kind == kind);
        match (of_kind.clone().count(), of_kind.map(length_ms).sum()) {
            (0, _) => format!("{}: never", kind.words()),
            (times, ms) => format!(
                "{}: {}, {} in all",
                kind.words(),
                counted(times, "time"),
                span(ms)
            ),
        }
    });
    let rows = html! {
        @for gap in gaps.iter().rev().take(MOST_ROWS) {
            tr {
                td.left { (gap.kind.words()) }
                td.text { (excerpt(&gap.detail, MESSAGE)) }
                td { (moment(gap.from, zone)) }
                td { (moment(gap.to, zone)) }
                td { (span(length_ms(gap))) }
            }
        }
    };
    html! {
        h2 { "Gaps" }
        @if gaps.is_empty() {
            p { "None recorded." }
        } @else {
            p { (totals.join(". ")) ". The newest comes first." }
            (table(&["Kind", "Reason", "From", "To", "Length"], 2, rows))
            (omitted(gaps.len(), MOST_ROWS, "gaps"))
        }
    }
}

fn length_ms(gap: &Gap) -> f64 {
    (gap.to.as_millisecond() - gap.from.as_millisecond()).max(0) as f64
}
