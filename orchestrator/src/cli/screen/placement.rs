//! The lines of a screen that tell of hosts, clocks and memory.

use std::collections::BTreeMap;

use panini_dashboards::{
    Run,
    format::millis,
    record::{PlacedHost, Placement},
};

use crate::{cli::terminal::table, text::list};

fn mib(memory: Option<f64>) -> String {
    memory.map_or("-".into(), |mib| format!("{mib:.0} MiB"))
}

pub(super) fn of_run(placement: &Placement) -> Vec<String> {
    let mut lines = Vec::from_iter(placement.total_memory_mib.map(|total| {
        format!(
            "  memory    {} in all nodes, {} in the orchestrator",
            mib(Some(total)),
            mib(placement.orchestrator_rss_mib)
        )
    }));
    if placement.hosts.len() > 1 {
        let share = |host: &PlacedHost| {
            let receivers = placement
                .nodes_on(&host.name)
                .filter(|node| node.is_receiver());
            format!("{} on {}", receivers.count(), host.name)
        };
        lines.push(format!(
            "  receivers {}",
            list(placement.hosts.iter().map(share))
        ));
    }
    lines.extend(clocks(placement.clock_bound_ms).map(|line| format!("  clocks    {line}")));
    lines
}

fn clocks(bound_ms: f64) -> Option<String> {
    (bound_ms > 0.0).then(|| {
        format!(
            "corrected; a latency may be off by up to {}",
            millis(bound_ms)
        )
    })
}

pub(super) fn of_sweep(runs: &[Run]) -> Vec<String> {
    let placements = runs.iter().filter_map(|run| run.placement.as_ref());
    let bound = placements
        .map(|placement| placement.clock_bound_ms)
        .fold(0.0, f64::max);
    let mut lines = Vec::from_iter(clocks(bound).map(|line| format!("  clocks {line}")));
    // Cells that shared a cluster give the same row.
    let row = |run: &Run| {
        let placement = run.own_cluster()?;
        let row = vec![
            run.spec.receivers.to_string(),
            placement.hosts.len().to_string(),
            millis(run.setup_ms),
            mib(placement.total_memory_mib),
            mib(placement.orchestrator_rss_mib),
        ];
        Some(((run.spec.receivers, run.setup_ms.to_bits()), row))
    };
    let clusters: BTreeMap<_, _> = runs.iter().filter_map(row).collect();
    if clusters.len() > 1 {
        let heads = ["receivers", "hosts", "set-up", "all nodes", "orchestrator"];
        let mut rows = vec![heads.map(String::from).into()];
        rows.extend(clusters.into_values());
        lines.push(format!("\nClusters\n{}", table(&rows)));
    }
    lines
}
