//! An observer's series as one screen of text.

use panini_results::stats::Summary;

use super::latency::latency;
use crate::results::SeriesSummary;

pub fn observation(series: &SeriesSummary) -> String {
    let (summary, censored) = (&series.counts, &series.censored_latency_ms);
    let Summary {
        sent,
        received,
        late,
        lost,
        unreachable,
        interrupted,
        open,
        reconnects,
        ..
    } = summary;
    let mut lines = vec![
        format!(
            "Nym latency on {} ({})",
            summary.network,
            summary.network_kind.describe()
        ),
        format!(
            "  {sent} sent: {received} received, {late} late, {lost} lost, {interrupted} interrupted, {open} open"
        ),
        format!(
            "  {unreachable} not sent while the network was unreachable; gaps: {}; reconnects: {reconnects}",
            summary.gaps.len()
        ),
    ];
    lines.extend(summary.mixed_settings.then(|| {
        "  The series mixes probes of different --size or --cover; the CSV tells them apart.".into()
    }));
    lines.extend(
        censored
            .figures
            .p50
            .map(|_| format!("\n{}", latency(censored, "lost probe", &summary.latency_ms))),
    );
    lines.join("\n")
}
