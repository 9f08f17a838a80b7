//! The reasons to doubt a cell's numbers.

use panini_dashboards::{
    format::millis,
    record::{NetworkKind, Placement},
};

use super::CellResults;
use crate::{control::MOST_OPEN, text::list};

/// Above this busy share, packets mostly wait for a core.
const SATURATED: f64 = 0.85;
/// A clock error above this share of the fastest round is warned of.
const LOOSE_CLOCKS: f64 = 0.05;

impl CellResults {
    pub(super) fn all_warnings(&self) -> Vec<String> {
        let mut warnings = self.warnings.clone();
        if let Some(busy) = self
            .cpu
            .busy_share()
            .filter(|busy| *busy > SATURATED && self.cell.scenario.rate.is_none())
        {
            let advice = if self.cover {
                "--cover off, fewer receivers"
            } else {
                "fewer receivers, a quieter host"
            };
            warnings.push(format!(
                "The host was saturated: its cores were {:.0}% busy, so these latencies measure the host rather than the network. Use {advice} or more cores.",
                busy * 100.0
            ));
        }
        warnings.extend(self.load_warning());
        if !self.cover
            && self
                .cell
                .nym()
                .is_some_and(|network| network.kind() == NetworkKind::Public)
        {
            warnings.push("Cover traffic was off on a public network. Default clients pace their packets, and are slower.".into());
        }
        warnings.extend(
            self.placement
                .iter()
                .flat_map(|placement| self.placement_warnings(placement)),
        );
        if self.is_mixed {
            warnings.push("The sweep was resumed by another build or on another host, and these figures pool the rounds of both.".into());
        }
        if cfg!(debug_assertions) {
            warnings.push("This is an unoptimised build, whose cryptography is many times slower. Build with --release.".into());
        }
        warnings
    }

    /// Says what held the rounds up, if they could not keep to their rate.
    fn load_warning(&self) -> Option<String> {
        let (rate, cores) = (self.cell.scenario.rate?, self.started.as_ref()?.1.cores);
        let busy = self.cpu.busy_share()?;
        if busy > SATURATED {
            let each = self.cpu_ms_per_round()?;
            return Some(format!(
                "The host is the limit at this rate, and not the protocol. Its {cores} cores were {:.0}% busy, or {} for each round, which leaves room for {:.1} rounds a second. Use a lower --rate, a quieter host or more cores.",
                busy * 100.0,
                millis(each),
                cores as f64 * 1e3 / each
            ));
        }
        let needed = rate * (self.cell.size * self.cell.receivers * 8) as f64;
        if self
            .cell
            .scenario
            .bandwidth_bits_per_s
            .is_some_and(|bits| needed > bits as f64 * SATURATED)
        {
            return Some(format!(
                "The uplink is the limit at this rate: the ciphertexts alone take {:.1} Mbit/s.",
                needed / 1e6
            ));
        }
        // By Little's law, this many rounds were under way on average.
        let is_overloaded = self
            .rounds
            .iter()
            .any(|round| round.cause.as_deref() == Some("overload"));
        let under_way = self
            .rounds
            .iter()
            .filter_map(|round| round.latency_ms)
            .sum::<f64>()
            / self.done() as f64
            / 1e3
            * rate;
        (is_overloaded || under_way > MOST_OPEN as f64).then(|| {
        format!("Rounds waited for their start, although the host had idle cores: one sender runs {MOST_OPEN} at once, on one thread. Use a lower --rate.")
    })
    }

    fn placement_warnings(&self, placement: &Placement) -> Vec<String> {
        // The hub's host is judged round by round.
        let others = placement.hosts.iter().skip(1);
        let saturated = others.filter_map(|host| {
            let busy = host.cpu_busy.filter(|busy| *busy > SATURATED)?;
            Some(format!("{} ({:.0}% busy)", host.name, busy * 100.0))
        });
        let (saturated, mut warnings): (Vec<_>, _) = (saturated.collect(), Vec::new());
        if !saturated.is_empty() {
            warnings.push(format!(
                "Other hosts were saturated, so these latencies measure them rather than the network: {}. Use fewer receivers, or more hosts.",
                list(saturated.iter())
            ));
        }
        let fastest = self
            .rounds
            .iter()
            .filter_map(|round| round.latency_ms)
            .reduce(f64::min);
        if fastest.is_some_and(|ms| placement.clock_bound_ms > ms * LOOSE_CLOCKS) {
            warnings.push(format!(
                "The hosts' clocks could be matched only to within {}, and each latency may be wrong by that much. Use hosts that are nearer to each other, or less busy.",
                millis(placement.clock_bound_ms)
            ));
        }
        if self.has_moved {
            warnings.push("The hosts changed between this cell's clusters, and these figures pool the rounds of all. The placement is the first cluster's.".into());
        }
        warnings
    }
}
