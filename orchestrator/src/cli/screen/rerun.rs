//! A repetition beside the stored result, as text.

use panini_results::{Stored, format::percent, stats::Agreement};

use crate::api::Rerun;

fn verdict(agreement: Agreement) -> &'static str {
    match agreement {
        Agreement::Agree => "agrees",
        Agreement::Differ => "DIFFERS",
        _ => "too few rounds",
    }
}

pub(super) fn beside(stored: &Stored, rerun: &Rerun) -> String {
    let mut lines = vec!["Beside the stored result".to_owned()];
    lines.extend(rerun.checks.iter().map(|check| {
        format!(
            "  {}, {}: {}",
            check.name,
            verdict(check.agreement),
            check.detail
        )
    }));
    let first_run = |stored: &Stored| match stored {
        Stored::Run(run) => Some(run.environment()),
        Stored::Sweep(sweep) => sweep.runs.first().map(|run| run.environment()),
        _ => None,
    };
    let facts = first_run(stored)
        .into_iter()
        .flatten()
        .zip(first_run(&rerun.result).into_iter().flatten());
    lines.extend(
        facts
            .filter(|(old, new)| old != new)
            .map(|((name, old), (_, new))| format!("  The {name} is now {new}, and was {old}.")),
    );
    let margin = percent(rerun.margin).replace(".0%", "%");
    lines.push(match (rerun.agreement, stored) {
        (Agreement::Agree, Stored::Audit(_)) => "\nThe results agree: every game has the same verdict.".into(),
        (Agreement::Differ, Stored::Audit(_)) => "\nThe results differ.".into(),
        (Agreement::Agree, _) => format!("\nThe results agree within {margin}, with 95% confidence."),
        (Agreement::Differ, _) => format!("\nThe results differ: in their failed rounds, or by more than {margin} with 95% confidence."),
        (_, Stored::Audit(_)) => "\nThere are too few rounds to tell whether the results agree. Make the first audit with more --rounds, and rerun that.".into(),
        _ => format!("\nThere are too few rounds to tell whether the results agree within {margin}. Give a wider --margin, or make the first result with more --rounds and rerun that."),
    });
    lines.join("\n")
}
