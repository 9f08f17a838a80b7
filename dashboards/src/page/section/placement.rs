//! The hosts that ran the nodes, and how well their clocks were matched.

use maud::{Markup, html};

use crate::Run;
use crate::format::{ABSENT, count, counted, decimal, excerpt, millis, percent};
use crate::page::frame::{NAME, omitted, table};
use crate::record::{PlacedHost, PlacedNode, Placement};

const MOST_HOSTS: usize = 100;
const MOST_NODES: usize = 300;

/// Shows the largest cluster. Empty if that ran on one host with one clock.
pub fn hosts(runs: &[&Run]) -> Markup {
    let placements = || runs.iter().filter_map(|run| run.placement.as_ref());
    let bound = placements()
        .map(|placement| placement.clock_bound_ms)
        .fold(0.0, f64::max);
    let largest = placements().max_by_key(|placement| placement.nodes.len());
    let Some(placement) = largest.filter(|placement| placement.hosts.len() > 1 || bound > 0.0)
    else {
        return html! {};
    };
    let host_rows = html! { @for host in placement.hosts.iter().take(MOST_HOSTS) { (host_row(placement, host)) } };
    let node_rows = html! {
        @for node in placement.nodes.iter().take(MOST_NODES) {
            tr {
                td.text { (excerpt(&node.name, NAME)) }
                td.text { (excerpt(&node.host, NAME)) }
                td { (offset(node)) }
                td { (memory(node.memory_mib)) }
            }
        }
    };
    html! {
        h2 { "Hosts and clocks" }
        p {
            "Time stamps are corrected to the clock of the first host. What error remains changes \
             a latency by " b { (millis(bound)) } " at most."
            @if runs.len() > 1 { " The tables show the largest cluster." }
        }
        (table(&["Host", "Machine", "Receivers", "Host CPU", "Clock offset", "Memory"], 2, host_rows))
        (omitted(placement.hosts.len(), MOST_HOSTS, "hosts"))
        details {
            summary { "Each node's host and clock" }
            (table(&["Node", "Host", "Clock offset", "Memory"], 2, node_rows))
            (omitted(placement.nodes.len(), MOST_NODES, "nodes"))
        }
    }
}

fn host_row(placement: &Placement, host: &PlacedHost) -> Markup {
    let nodes = || placement.nodes_on(&host.name);
    let machine = host.machine.as_ref().map_or(ABSENT.into(), |machine| {
        format!(
            "{}, {}",
            excerpt(&machine.cpu, NAME),
            counted(machine.cores, "core")
        )
    });
    let furthest =
        nodes().max_by(|a, b| a.clock_offset_ms.abs().total_cmp(&b.clock_offset_ms.abs()));
    html! {
        tr {
            td.text { (excerpt(&host.name, NAME)) }
            td.text { (machine) }
            td { (count(nodes().filter(|node| node.is_receiver()).count())) }
            td { (host.cpu_busy.map_or(ABSENT.into(), percent)) }
            td { (furthest.map_or(ABSENT.into(), offset)) }
            td { (memory(nodes().map(|node| node.memory_mib).sum())) }
        }
    }
}

fn offset(node: &PlacedNode) -> String {
    if node.clock_error_ms == 0.0 {
        return "none".into();
    }
    format!(
        "{} s ± {}",
        decimal(node.clock_offset_ms / 1e3, 6),
        millis(node.clock_error_ms)
    )
}

fn memory(mib: Option<f64>) -> String {
    mib.map_or(ABSENT.into(), |mib| format!("{} MiB", decimal(mib, 1)))
}
