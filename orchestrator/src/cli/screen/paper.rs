//! A sweep's medians against the paper's, as text.

use std::collections::BTreeSet;

use panini_dashboards::{
    Run,
    format::{bytes, millis},
    paper::{self, Finding, Verdict},
};

use super::latency::interval;
use crate::cli::terminal::table;

const HEADINGS: [&str; 9] = [
    "receivers",
    "size",
    "rounds",
    "midpoint median",
    "95% interval",
    "published",
    "reference",
    "difference",
    "within 20%",
];

/// Nothing if no run could be taken for a reproduction.
pub(super) fn verdicts(runs: &[Run]) -> Option<String> {
    let findings = paper::verdicts(runs);
    if findings.is_empty() {
        return None;
    }
    let mut rows: Vec<Vec<String>> = vec![HEADINGS.map(String::from).into()];
    rows.extend(findings.iter().map(row));
    let notes: BTreeSet<String> = findings.iter().flat_map(notes).collect();
    Some(format!(
        "\nBeside the paper (public Nym, other hardware; a midpoint median lies between the two middle rounds, as there)\n{}{}",
        table(&rows),
        notes
            .iter()
            .map(|note| format!("\n  {note}"))
            .collect::<String>()
    ))
}

fn row(finding: &Finding) -> Vec<String> {
    let receivers = finding.spec.receivers;
    let published = (finding.sizes.iter())
        .filter_map(|size| Some(paper::end_to_end(receivers, *size)?.median_ms));
    let (least, most) = published.fold((f64::MAX, 0.0), |(least, most), ms| {
        (ms.min(least), ms.max(most))
    });
    vec![
        receivers.to_string(),
        match finding.sizes[..] {
            [size] => bytes(size),
            _ => format!("{} pooled", finding.sizes.len()),
        },
        finding.rounds.to_string(),
        finding.latency.text(Some(finding.median_ms)),
        interval(&finding.latency),
        if least == most {
            millis(least)
        } else {
            format!("{least:.0} to {}", millis(most))
        },
        finding.reference_text(),
        finding.difference_text(),
        match finding.verdict {
            Verdict::Within => "yes",
            Verdict::Outside => "NO",
            Verdict::Undecided => "UNDECIDED",
            _ => "no verdict",
        }
        .into(),
    ]
}

fn notes(finding: &Finding) -> impl Iterator<Item = String> {
    let reference = match finding.spec.receivers {
        8 => Some(
            "At 8 receivers the reference is the mean of the paper's four sizes, since the message never crosses Nym.",
        ),
        16 => Some(
            "At 16 receivers the reference is the range that the paper's single-message figures allow.",
        ),
        _ => None,
    };
    let verdict = match finding.verdict {
        Verdict::Withheld(reason) => Some(format!("No verdict. {reason}")),
        Verdict::Undecided => Some("Undecided: only failed rounds lift that median into the tolerance.".into()),
        Verdict::Outside => Some("The paper's medians are of 16 rounds each, so they are loose too. More --rounds narrow only our interval.".into()),
        _ => None,
    };
    reference.map(String::from).into_iter().chain(verdict)
}
