//! The checks' outcomes as JUnit XML and as Markdown.

use std::time::Duration;

use maud::html;
use panini_results::Run;

use crate::cli::screen::title;
use crate::engine::Check;

const XML_HEAD: &str = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n";
const LISTED_FAILURES: usize = 10;

/// Viewers add up the cases' times. So the first, which is the run itself, has all of `took`.
pub(super) fn junit(result: &Run, checks: &[Check], took: Duration) -> String {
    let failures = checks.iter().filter(|check| !check.is_met).count();
    let started = result.started_at.strftime("%Y-%m-%dT%H:%M:%S");
    let seconds = format!("{:.3}", took.as_secs_f64());
    let document = html! {
        testsuites name="Panini" tests=(checks.len()) failures=(failures) errors="0" time=(seconds) {
            testsuite name=(title(&result.spec)) tests=(checks.len()) failures=(failures) errors="0" skipped="0" time=(seconds) timestamp=(started) {
                @for (index, check) in checks.iter().enumerate() {
                    testcase classname="panini" time=(if index == 0 { &seconds } else { "0.000" }) name=(check.name) {
                        @if !check.is_met { failure type="threshold" message=(check.sentence) {} }
                        system-out { (check.sentence) }
                    }
                }
                system-out { (remarks(result).join("\n")) }
            }
        }
    };
    format!("{XML_HEAD}{}\n", document.into_string())
}

pub(super) fn junit_of_failure(reason: &str) -> String {
    let document = html! {
        testsuites name="Panini" tests="1" failures="1" errors="0" time="0.000" {
            testsuite name="Panini" tests="1" failures="1" errors="0" skipped="0" time="0.000" {
                testcase classname="panini" time="0.000" name="all rounds run" {
                    failure type="start" message=(one_line(reason)) {}
                }
            }
        }
    };
    format!("{XML_HEAD}{}\n", document.into_string())
}

pub(super) fn markdown_of_failure(reason: &str) -> String {
    format!("### Panini: no result\n\n    {}\n\n", one_line(reason))
}

pub(super) fn markdown(result: &Run, checks: &[Check]) -> String {
    let latency = result.censored_latency();
    let shown = |name: &str, ms: Option<f64>| match latency.is_unsupported(name) {
        true => format!("{} (too few rounds)", latency.text(ms)),
        false => latency.text(ms),
    };
    let mut text = format!(
        "### {}\n\n| Delivered | Failed | Median | p95 |\n|---|---|---|---|\n| {} | {} | {} | {} |\n\n| Check | Outcome | |\n|---|---|---|\n",
        title(&result.spec),
        result.delivered,
        result.failed,
        shown("p50", latency.figures.p50),
        shown("p95", latency.figures.p95),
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

/// The warnings, and the first failed rounds.
fn remarks(result: &Run) -> Vec<String> {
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
    all.map(|text| one_line(&text)).collect()
}

/// XML has no way to hold control characters.
fn one_line(text: &str) -> String {
    text.replace(
        |c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}'),
        " ",
    )
}
