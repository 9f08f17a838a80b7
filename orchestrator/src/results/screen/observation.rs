//! An observer's series as one screen of text.

use panini_dashboards::stats::Summary;

use super::latency::latency;

pub fn observation(summary: &Summary) -> String {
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
        summary
            .latency_ms
            .p50
            .map(|_| format!("\n{}", latency(&summary.latency_ms))),
    );
    lines.join("\n")
}
