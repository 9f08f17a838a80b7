//! The reasons to doubt a run's numbers.

use panini_results::{
    Run,
    format::millis,
    record::{NetworkKind, Placement},
    spec::{Channel, Runtime},
};

use crate::{
    control::MOST_OPEN,
    host::SATURATED,
    settings::{FaultKind, RunSettings},
    text::list,
};

/// A clock error above this share of the fastest round is warned of.
const LOOSE_CLOCKS: f64 = 0.05;

/// Deliveries that come slower than this share of their starts show a growing queue.
const KEEPING_UP: f64 = 0.9;

pub(super) fn of_run(run: &Run, settings: &RunSettings) -> Vec<String> {
    let is_ringless = settings.channel == Channel::Shuffle && !settings.plain_shuffle;
    let plain = [
        (
            settings.has_fault(FaultKind::needs_injection) && !settings.is_simulated(),
            "For these faults the testbed relays every link, which adds a little to the latency of all rounds.",
        ),
        (
            is_ringless && settings.has_fault(FaultKind::needs_a_ring),
            "The rounds with a fault against the ring ran the plain shuffle, since only that has one.",
        ),
        (
            !settings.has_cover() && run.spec.network.kind == NetworkKind::Public,
            "Cover traffic was off on a public network. Default clients pace their packets, and are slower.",
        ),
        (
            !run.streamed && !run.rounds.is_empty(),
            "These nodes sent the ciphertext in one frame. `panini` streams it, which takes a round trip more.",
        ),
        (
            run.rounds
                .iter()
                .any(|round| round.actual.len() > settings.actual && round.retries > 0),
            "Some tries failed after the draw, so their rounds reached more receivers than --actual.",
        ),
        (
            cfg!(debug_assertions) && !settings.is_simulated(),
            "This is an unoptimised build, whose cryptography is many times slower. Build with --release.",
        ),
    ];
    let mut warnings = Vec::from_iter(limit(run).or_else(|| saturation(run)));
    warnings.extend(
        plain
            .into_iter()
            .filter(|(holds, _)| *holds)
            .map(|(_, text)| text.into()),
    );
    warnings.extend(
        run.placement
            .iter()
            .flat_map(|placement| of_placement(run, placement)),
    );
    warnings
}

fn saturation(run: &Run) -> Option<String> {
    let busy = run.resources.cpu_busy.filter(|busy| *busy > SATURATED)?;
    let advice = if run.spec.cover == Some(true) {
        "--cover off, fewer receivers"
    } else {
        "fewer receivers, a quieter host"
    };
    Some(format!(
        "The host was saturated: its cores were {:.0}% busy, so these latencies measure the host rather than the network. Use {advice} or more cores.",
        busy * 100.0
    ))
}

/// Says what held the rounds up, if they could not keep to their rate.
fn limit(run: &Run) -> Option<String> {
    let (spec, rate, cores) = (&run.spec, run.spec.rate?, run.host.cores);
    let share_of = |total: f64| total / run.rounds.len() as f64;
    // By Little's law, this many rounds were under way on average.
    let under_way = share_of(run.latencies_ms().iter().sum()) / 1e3 * rate;
    let has_waited = under_way > MOST_OPEN as f64
        || run
            .rounds
            .iter()
            .any(|round| round.cause.as_deref() == Some("overload"));
    let falls_behind = run
        .delivered_per_second()
        .is_some_and(|done| done < KEEPING_UP * rate * share_of(run.delivered as f64));
    if !has_waited && !falls_behind {
        return None;
    }
    let needed = rate * (spec.size * spec.receivers * 8) as f64;
    if spec
        .bandwidth_bits_per_s
        .is_some_and(|bits| needed > bits as f64 * SATURATED)
    {
        return Some(format!(
            "The uplink is the limit at this rate: the ciphertexts alone take {:.1} Mbit/s.",
            needed / 1e6
        ));
    }
    let Some(busy) = run.resources.cpu_busy.filter(|busy| *busy > SATURATED) else {
        if spec.runtime == Runtime::Simulated {
            return Some(format!(
                "The rounds could not keep to this rate: one sender runs {MOST_OPEN} at once, on one thread. Use a lower --rate."
            ));
        }
        return has_waited.then(|| format!("Rounds waited for their start, although the host had idle cores: one sender runs {MOST_OPEN} at once, on one thread. Use a lower --rate."));
    };
    let own = run.cpu_ms_per_round.map(|each| {
        format!(" Each round that started took {} of them, so with nothing else to do they have room for {:.1} rounds a second.", millis(each), cores as f64 * 1e3 / each)
    });
    Some(format!(
        "The host is the limit at this rate, and not the protocol. Its {cores} cores were {:.0}% busy.{} Use a lower --rate, a quieter host or more cores.",
        busy * 100.0,
        own.unwrap_or_default()
    ))
}

fn of_placement(run: &Run, placement: &Placement) -> Vec<String> {
    // The hub's host is judged round by round.
    let saturated = placement.hosts.iter().skip(1).filter_map(|host| {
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
    if run
        .latency_ms
        .min
        .is_some_and(|ms| placement.clock_bound_ms > ms * LOOSE_CLOCKS)
    {
        warnings.push(format!(
            "The hosts' clocks could be matched only to within {}, and each latency may be wrong by that much. Use hosts that are nearer to each other, or less busy.",
            millis(placement.clock_bound_ms)
        ));
    }
    warnings
}

#[cfg(test)]
mod tests {
    use panini_results::{Round, Software, Spec, record::Outcome};

    use super::*;

    /// Rounds at 10 a second on a busy host, each of which took so long and 400 ms of its cores.
    fn at_a_rate(latency_ms: impl Fn(u32) -> f64) -> Run {
        let mut spec = Spec::default();
        spec.rate = Some(10.0);
        let mut run = Run::new(
            String::new(),
            spec,
            Software::default(),
            crate::host::describe(),
        );
        run.rounds.extend((0..100).map(|place| {
            let mut round = Round::begun(run.started_at);
            (round.outcome, round.latency_ms) = (Outcome::Delivered, Some(latency_ms(place)));
            round
        }));
        (
            run.delivered,
            run.host.cores,
            run.resources.cpu_busy,
            run.cpu_ms_per_round,
        ) = (100, 2, Some(0.99), Some(400.0));
        run
    }

    #[test]
    fn a_limit_is_named_only_where_a_queue_grows() {
        let steady = at_a_rate(|_| 1800.0);
        assert_eq!(limit(&steady), None);
        assert!(saturation(&steady).unwrap().contains("99% busy"));
        let falling_behind = at_a_rate(|place| 400.0 + 100.0 * f64::from(place));
        assert!((falling_behind.delivered_per_second().unwrap() - 5.0).abs() < 1e-9);
        assert!(
            limit(&falling_behind)
                .unwrap()
                .contains("room for 5.0 rounds a second")
        );
    }

    #[test]
    fn one_late_round_does_not_lower_the_throughput() {
        let run = at_a_rate(|place| if place == 97 { 2900.0 } else { 700.0 });
        assert!((run.delivered_per_second().unwrap() - 10.0).abs() < 1e-9);
    }
}
