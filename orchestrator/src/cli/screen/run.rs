//! A run as one screen of text.

use panini_dashboards::{
    Run,
    format::{count, counted, mean_bytes, millis, short_identity, span},
    record::Gateways,
    spec::{Channel, Scope},
};

use super::{
    anonymity,
    latency::{histogram, latency},
    network, placement, title,
};

/// The busiest so many are named.
const MOST_GATEWAYS: usize = 4;

pub fn run(result: &Run) -> String {
    let spec = &result.spec;
    let mut lines = vec![
        title(spec)
            + if result.simulation.is_some() {
                " (simulated)"
            } else {
                ""
            },
        format!("  network   {}", network(result)),
        format!(
            "  settings  runtime {}, channel {}, cover {}, copies {}, timeout {}, seed {}",
            spec.runtime,
            spec.channel,
            if spec.cover == Some(true) {
                "on"
            } else {
                "off"
            },
            spec.copies,
            millis(spec.timeout_ms as f64),
            spec.seed.unwrap_or_default()
        ),
        format!(
            "  host      {} cores, {} busy; largest node {}; set-up {}",
            result.host.cores,
            result
                .resources
                .cpu_busy
                .map_or("not known how".into(), |busy| format!(
                    "{:.0}%",
                    busy * 100.0
                )),
            result
                .resources
                .max_node_rss_mib
                .map_or("not known".into(), |mib| format!("{mib:.1} MiB")),
            millis(result.setup_ms)
        ),
    ];
    if let Some(simulation) = &result.simulation {
        let (packets, [simulated, taken]) = (
            count(simulation.packets as usize),
            [simulation.virtual_seconds, simulation.cpu_seconds].map(|seconds| span(seconds * 1e3)),
        );
        // No node ran on the host.
        lines.pop();
        lines.push(format!(
            "  extent    {simulated} and {packets} packets, simulated in {taken} of processor time"
        ));
    }
    lines.extend((spec.channel == Channel::Shuffle).then(|| {
        let kind = match (spec.plain_shuffle, spec.open_group) {
            (true, _) => "plain",
            (_, true) => "open group",
            _ => "closed group",
        };
        let mixer = if spec.dedicated_mixers > 0 {
            "dedicated mixer"
        } else {
            "mixer"
        };
        format!("  shuffle   {kind}, {}", counted(result.mixers(), mixer))
    }));
    let has_no_line = |setting: &&panini_results::spec::Setting| {
        setting.scope != Scope::Shuffle && !matches!(setting.name, "prepared" | "fault")
    };
    let scenario = Vec::from_iter(
        spec.extras()
            .filter(has_no_line)
            .map(|setting| setting.phrase(spec)),
    )
    .join(", ");
    lines.extend((!scenario.is_empty()).then(|| format!("  scenario  {scenario}")));
    lines.extend(gateway_lines(&result.gateways));
    lines.extend(spec.signs_ahead().then(|| "  signing   each ring was sent and signed before its round, which counts only as processor time".into()));
    lines.extend(spec.prepared.then(|| {
        "  prepared  keys were collected beforehand; only the distribution is timed".into()
    }));
    lines.extend(
        (!spec.faults.is_empty()).then(|| format!("  faults    {}", spec.faults.join(", "))),
    );
    lines.extend(result.placement.iter().flat_map(placement::of_run));
    lines.extend([
        String::new(),
        format!(
            "Rounds: {} delivered, {} failed{}",
            result.delivered,
            result.failed,
            if result.partial {
                format!(" (partial: {} were planned)", spec.rounds)
            } else {
                String::new()
            }
        ),
    ]);
    lines.extend(result.delivered_per_second().map(|rate| {
        format!(
            "  {rate:.1} were delivered a second; latency counts from each one's scheduled start"
        )
    }));
    let retried = result
        .rounds
        .iter()
        .filter(|round| round.retries > 0)
        .count();
    lines.extend(
        (retried > 0).then(|| {
            format!("  {retried} of them took more than one try, and count from the first")
        }),
    );
    let failed_warmups = result
        .warmup_rounds
        .iter()
        .filter(|round| round.cause.is_some())
        .count();
    lines.extend((failed_warmups > 0).then(|| {
        format!(
            "  apart from those, {} failed",
            counted(failed_warmups, "warm-up round")
        )
    }));
    let failures: Vec<_> = (1..)
        .zip(&result.rounds)
        .filter_map(|(number, round)| Some((number, round.cause.as_ref()?, round.detail.as_ref()?)))
        .collect();
    lines.extend(
        failures
            .iter()
            .take(3)
            .map(|(number, cause, detail)| format!("  round {number}, {cause}: {detail}")),
    );
    let censored = result.censored_latency();
    if !result.rounds.is_empty() {
        let table = latency(&censored, "failed round", &result.latency_ms);
        lines.extend([String::new(), table]);
    }
    if let Some(phases) = result.mean_phases() {
        lines.extend([String::new(), histogram(&result.latencies_ms(), &censored)]);
        let phases: Vec<String> = phases
            .named()
            .iter()
            .map(|(name, ms)| format!("{name} {}", millis(*ms)))
            .collect();
        lines.push(format!(
            "\nMean by phase{}: {}",
            if censored.failed > 0 {
                ", of the delivered rounds"
            } else {
                ""
            },
            phases.join(", ")
        ));
    }
    let slowest = result.waterfalls.last().and_then(|slowest| {
        Some((
            slowest.round,
            result
                .rounds
                .get(slowest.round.checked_sub(1)?)?
                .straggler
                .as_ref()?,
        ))
    });
    lines.extend(
        slowest
            .map(|(round, straggler)| format!("Slowest, round {round}: {}", straggler.describe())),
    );
    let costs = [
        result
            .traffic
            .as_ref()
            .map(|traffic| format!("{} sent", mean_bytes(traffic.bytes_per_round))),
        result
            .cpu_ms_per_round
            .map(|ms| format!("{} of processor time", millis(ms))),
    ];
    let costs = Vec::from_iter(costs.into_iter().flatten()).join(", ");
    lines.extend((!costs.is_empty()).then(|| format!("For each round: {costs}")));
    lines.extend(anonymity::of_run(result).map(|text| format!("\n{text}")));
    lines.extend(
        result
            .warnings
            .iter()
            .map(|warning| format!("\nWarning: {warning}")),
    );
    lines.extend(
        result
            .thresholds_missed
            .iter()
            .map(|missed| format!("\nThreshold missed: {missed}")),
    );
    lines.join("\n")
}

fn gateway_lines(gateways: &Gateways) -> Vec<String> {
    let all = gateways.by_gateway();
    let describe = |(gateway, nodes): &(&str, Vec<&str>)| {
        format!(
            "{} ({})",
            short_identity(gateway),
            counted(nodes.len(), "node")
        )
    };
    let mut named: Vec<String> = all.iter().take(MOST_GATEWAYS).map(describe).collect();
    named.extend(
        (all.len() > MOST_GATEWAYS).then(|| format!("and {} more", all.len() - MOST_GATEWAYS)),
    );
    let in_use = (!all.is_empty()).then(|| format!("  gateways  {}", named.join(", ")));
    let moves = gateways.moves.first().map(|first| {
        format!(
            "  moves     {} to another gateway; the first because {} {}",
            gateways.moves.len(),
            short_identity(&first.from),
            first.reason
        )
    });
    in_use.into_iter().chain(moves).collect()
}
