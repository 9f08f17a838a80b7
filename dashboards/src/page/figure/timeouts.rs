//! Where a plot of latency puts a figure that falls among the failures.

use crate::Run;
use crate::format::millis;
use crate::plot::{Axis, Colour, Key, Mark, Plot, Size};
use crate::record::Observation;

/// How far above the slowest delivery the failures are drawn, at least.
const HEADROOM: f64 = 1.15;

/// The timeouts of the runs or the probes in one plot.
#[derive(Clone, Copy)]
pub struct Timeouts {
    shortest_ms: f64,
    longest_ms: f64,
    /// A delivery may take longer than T, and a failure ranks above that too.
    slowest_ms: f64,
    /// What one failure is called.
    pub failure: &'static str,
}

impl Timeouts {
    pub fn of<'a>(runs: impl IntoIterator<Item = &'a Run>) -> Self {
        let runs = Vec::from_iter(runs);
        let latencies = runs
            .iter()
            .flat_map(|run| &run.rounds)
            .filter_map(|round| round.delivered_ms());
        Self {
            slowest_ms: latencies.filter(|ms| ms.is_finite()).fold(0.0, f64::max),
            ..Self::among(
                &Vec::from_iter(runs.iter().map(|run| run.spec.timeout_ms)),
                "failed round",
            )
        }
    }

    pub fn of_probes(series: &Observation) -> Self {
        Self::among(&[series.timeout_ms], "lost probe")
    }

    fn among(timeouts_ms: &[u64], failure: &'static str) -> Self {
        Self {
            shortest_ms: timeouts_ms.iter().min().map_or(0.0, |&ms| ms as f64),
            longest_ms: timeouts_ms.iter().max().map_or(0.0, |&ms| ms as f64),
            slowest_ms: 0.0,
            failure,
        }
    }

    /// What is known of a failure's latency, such as `over 10.0 s`.
    pub fn text(self) -> String {
        if self.shortest_ms == self.longest_ms {
            format!("over {}", millis(self.longest_ms.max(self.slowest_ms)))
        } else {
            "over the timeout".into()
        }
    }

    /// A plot whose vertical axis holds all of `values_ms`. If any is infinite, a line above all the
    /// others stands for it. Without values there is no plot.
    pub fn plot(
        self,
        title: &str,
        size: Size,
        (x, y_title): (Axis, &str),
        values_ms: impl IntoIterator<Item = f64>,
    ) -> Option<Plot> {
        let (finite, over): (Vec<f64>, Vec<f64>) =
            values_ms.into_iter().partition(|ms| ms.is_finite());
        let slowest = finite.iter().copied().fold(0.0, f64::max);
        let ceiling = (!over.is_empty()).then(|| self.longest_ms.max(slowest * HEADROOM));
        let low = finite.into_iter().chain(ceiling).reduce(f64::min)?;
        let y = Axis::latency(y_title, low, ceiling.unwrap_or(slowest));
        let mut plot = Plot::new(title, size, x, y);
        if let Some(ceiling) = ceiling {
            plot.ceiling = ceiling;
            let line = vec![(plot.x.low, ceiling), (plot.x.high, ceiling)];
            plot.add(Mark::Trace(line, Colour::RED));
            let label = format!("{}: {}s", self.text(), self.failure);
            plot.explain(Key::Line, Colour::RED, &label);
        }
        Some(plot)
    }
}
