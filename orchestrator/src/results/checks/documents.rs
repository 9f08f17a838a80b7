//! The checks' outcomes as JUnit XML and as Markdown.

use maud::html;
use panini_dashboards::{format::millis, record::RunResult};

use super::Check;
use crate::results::screen::title;

const XML_HEAD: &str = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n";
const LISTED_FAILURES: usize = 10;

pub(super) fn junit(result: &RunResult, checks: &[Check]) -> String {
    let failures = checks.iter().filter(|check| !check.is_met).count();
    let started = result.started_at.strftime("%Y-%m-%dT%H:%M:%S");
    let document = html! {
        testsuites {
            testsuite name=(title(&result.config)) tests=(checks.len()) failures=(failures) errors="0" timestamp=(started) {
                @for check in checks {
                    testcase classname="panini" name=(check.name) {
                        @if !check.is_met { failure message=(check.sentence) {} }
                        system-out { (check.sentence) }
                    }
                }
                system-out { (remarks(result).join("\n")) }
            }
        }
    };
    format!("{XML_HEAD}{}\n", document.into_string())
}

pub(super) fn markdown(result: &RunResult, checks: &[Check]) -> String {
    let latency = &result.latency_ms;
    let shown = |name: &str, ms: Option<f64>| match ms {
        Some(ms) if latency.unsupported.iter().any(|few| few == name) => {
            format!("{} (too few rounds)", millis(ms))
        }
        Some(ms) => millis(ms),
        None => "–".into(),
    };
    let mut text = format!(
        "### {}\n\n| Delivered | Failed | Median | p95 |\n|---|---|---|---|\n| {} | {} | {} | {} |\n\n| Check | Outcome | |\n|---|---|---|\n",
        title(&result.config),
        result.delivered,
        result.failed,
        shown("p50", latency.p50),
        shown("p95", latency.p95),
    );
    for Check {
        name,
        is_met,
        sentence,
    } in checks
    {
        let outcome = if *is_met { "met" } else { "**missed**" };
        text += &format!("| {name} | {outcome} | {sentence} |\n");
    }
    text.push('\n');
    // As an indented block, where a user's text has no meaning to Markdown.
    text.extend(
        remarks(result)
            .iter()
            .map(|remark| format!("    {remark}\n")),
    );
    text + "\n"
}

/// The warnings, and the first failed rounds. XML has no way to hold control characters.
fn remarks(result: &RunResult) -> Vec<String> {
    let failures = (1..)
        .zip(&result.rounds)
        .filter_map(|(number, round): (usize, _)| {
            Some(format!(
                "Round {number}, {}: {}",
                round.cause.as_ref()?,
                round.detail.as_ref()?
            ))
        });
    let warnings = result
        .warnings
        .iter()
        .map(|warning| format!("Warning: {warning}"));
    let all = failures
        .take(LISTED_FAILURES)
        .chain(warnings)
        .chain([result.command.clone()]);
    all.map(|text| {
        text.replace(
            |c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}'),
            " ",
        )
    })
    .collect()
}
