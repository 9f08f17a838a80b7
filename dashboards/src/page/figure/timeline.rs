//! An observer's series over time: latency, loss and gaps, on one shared axis.

use jiff::Timestamp;
use jiff::tz::TimeZone;

use super::calendar::{Spread, explain_bands};
use super::{Figure, Timeouts, figure, nothing};
use crate::format::span;
use crate::plot::{Axis, Colour, Key, Mark, Plot, Shape, Size};
use crate::record::{GapKind, Observation, ProbeOutcome};

/// Up to here every probe is drawn; beyond, percentile bands are.
const MOST_DOTS: usize = 800;
const MOST_BUCKETS: usize = 180;
/// Enough for a p95 even when some are lost.
const PROBES_IN_A_BUCKET: usize = 100;
/// Gaps closer than this share of the axis are drawn as one, which bounds the plot's size.
const RESOLUTION: f64 = 1.0 / 600.0;

pub struct Timeline<'a> {
    series: &'a Observation,
    x: Axis,
    buckets: Vec<Bucket>,
}

#[derive(Default)]
struct Bucket {
    /// The times of its first and last settled probes.
    times: Option<(f64, f64)>,
    spread: Option<Spread>,
    settled: usize,
    late: usize,
    lost: usize,
}

/// The first and the last moment of a series, gaps included.
pub fn bounds(series: &Observation) -> Option<(Timestamp, Timestamp)> {
    let probes = series
        .probes
        .iter()
        .filter_map(|probe| Timestamp::from_millisecond(probe.at_ms).ok());
    let times = probes.chain(series.gaps.iter().flat_map(|gap| [gap.from, gap.to]));
    times
        .map(|time| (time, time))
        .reduce(|(from, to), (time, _)| (from.min(time), to.max(time)))
}

impl<'a> Timeline<'a> {
    pub fn of(series: &'a Observation, zone: &TimeZone, zone_name: &str) -> Option<Self> {
        let (from, to) =
            bounds(series).map(|(from, to)| (from.as_millisecond(), to.as_millisecond()))?;
        let margin = ((to - from) / 150).max(100);
        let x = Axis::time(
            &format!("Time ({zone_name})"),
            from - margin,
            to + margin,
            zone,
        );
        let count = match series.probes.len() {
            probes @ ..=MOST_DOTS => (probes / 10).max(10),
            probes => (probes / PROBES_IN_A_BUCKET).min(MOST_BUCKETS),
        };
        let mut buckets: Vec<_> = (0..count).map(|_| Bucket::default()).collect();
        let mut samples = vec![Vec::new(); count];
        for probe in series.probes.iter().filter(|probe| probe.is_settled()) {
            let at = probe.at_ms as f64;
            let index = ((x.share(at) * count as f64) as usize).min(count - 1);
            let bucket = &mut buckets[index];
            bucket.times = Some(
                bucket
                    .times
                    .map_or((at, at), |(from, to)| (from.min(at), to.max(at))),
            );
            bucket.settled += 1;
            bucket.late += usize::from(probe.outcome == ProbeOutcome::Late);
            bucket.lost += usize::from(probe.outcome == ProbeOutcome::Lost);
            samples[index].push(probe.latency_ms());
        }
        for (bucket, samples) in buckets.iter_mut().zip(samples) {
            bucket.spread = Spread::of(samples);
        }
        Some(Self { series, x, buckets })
    }

    fn step(&self) -> String {
        span((self.x.high - self.x.low) / self.buckets.len() as f64)
    }

    pub fn latency(&self) -> Figure {
        if self.series.probes.len() <= MOST_DOTS {
            self.dots()
        } else {
            self.bands()
        }
    }

    /// A plot of latency over time, with the gaps shaded.
    fn backdrop(&self, values_ms: impl Iterator<Item = f64>) -> Option<Plot> {
        let (timeouts, axes) = (
            Timeouts::of_probes(self.series),
            (self.x.clone(), "Latency (ms)"),
        );
        let mut plot = timeouts.plot("Latency over time", Size::Wide, axes, values_ms)?;
        for (from, to) in self.stretches(|_| true) {
            plot.add(Mark::Area(
                (from, plot.y.low),
                (to, plot.y.high),
                Colour::SHADE,
            ));
        }
        if !self.series.gaps.is_empty() {
            plot.explain(Key::Area, Colour::SHADE, "gap");
        }
        Some(plot)
    }

    fn dots(&self) -> Figure {
        let probes = &self.series.probes;
        let Some(mut plot) = self.backdrop(probes.iter().filter_map(|probe| probe.latency_ms()))
        else {
            return nothing();
        };
        let dot = if probes.len() > 100 {
            Shape::Speck
        } else {
            Shape::Circle
        };
        for (outcome, shape, colour, label) in [
            (ProbeOutcome::Received, dot, Colour::BLUE, "received"),
            (ProbeOutcome::Late, Shape::Triangle, Colour::ORANGE, "late"),
            (
                ProbeOutcome::Lost,
                Shape::Cross,
                Colour::RED,
                "lost (at the top edge)",
            ),
        ] {
            let mut matching = probes
                .iter()
                .filter(|probe| probe.outcome == outcome)
                .peekable();
            if matching.peek().is_some() {
                plot.explain(Key::Dot(shape), colour, label);
            }
            for probe in matching {
                let height = probe.latency_ms().unwrap_or(plot.y.high);
                plot.add(Mark::Dot((probe.at_ms as f64, height), shape, colour));
            }
        }
        figure(
            &plot,
            "One mark for each probe, at the time it was sent. A longer series is drawn as \
             percentile bands.",
        )
    }

    fn bands(&self) -> Figure {
        let filled = self
            .buckets
            .iter()
            .filter_map(|bucket| bucket.times.zip(bucket.spread.as_ref()));
        let Some(mut plot) = self.backdrop(filled.clone().flat_map(|(_, spread)| spread.values()))
        else {
            return nothing();
        };
        for ((from, to), spread) in filled.clone() {
            for (band, colour) in [
                (spread.outer, Colour::PALE_BLUE),
                (spread.inner, Colour::MID_BLUE),
            ] {
                if let Some([low, high]) = band {
                    plot.add(Mark::Area((from, low), (to, high), colour));
                }
            }
            plot.add(Mark::Line(
                vec![(from, spread.median), (to, spread.median)],
                Colour::BLUE,
            ));
        }
        plot.explain(Key::Line, Colour::BLUE, "median");
        explain_bands(&mut plot, filled.map(|(_, spread)| spread));
        let caption = format!(
            "In steps of {}, late and lost probes included. A band is left out where too few probes \
             support it.",
            self.step()
        );
        figure(&plot, &caption)
    }

    pub fn loss(&self) -> Figure {
        let share =
            |part: usize, bucket: &Bucket| 100.0 * part as f64 / bucket.settled.max(1) as f64;
        let worst = self
            .buckets
            .iter()
            .map(|bucket| share(bucket.late + bucket.lost, bucket))
            .fold(0.0, f64::max);
        if worst == 0.0 {
            return nothing();
        }
        let y = Axis::linear("Probes (%)", 0.0, worst);
        let mut plot = Plot::new("Lost and late probes", Size::Strip, self.x.clone(), y);
        for bucket in &self.buckets {
            let Some((from, to)) = bucket.times else {
                continue;
            };
            let (lost, both) = (
                share(bucket.lost, bucket),
                share(bucket.lost + bucket.late, bucket),
            );
            plot.add(Mark::Area((from, 0.0), (to, lost), Colour::RED));
            plot.add(Mark::Area((from, lost), (to, both), Colour::SKY));
        }
        plot.explain(Key::Area, Colour::RED, "lost");
        plot.explain(Key::Area, Colour::SKY, "late");
        let caption = format!(
            "The share of the probes with a known fate, in steps of {}. A probe that was never \
             sent is not a loss.",
            self.step()
        );
        figure(&plot, &caption)
    }

    pub fn gaps(&self) -> Figure {
        if self.series.gaps.is_empty() {
            return nothing();
        }
        let lanes = [
            (2.0, GapKind::NotRunning, Colour::GREY),
            (1.0, GapKind::Unreachable, Colour::PINK),
            (0.0, GapKind::Stalled, Colour::ORANGE),
        ];
        let ticks = lanes
            .iter()
            .map(|(y, kind, _)| (*y, kind.words().into()))
            .collect();
        let y = Axis::labelled("", -0.6, 2.6, ticks);
        let mut plot = Plot::new("Gaps by kind", Size::Strip, self.x.clone(), y);
        for (y, kind, colour) in lanes {
            for (from, to) in self.stretches(|other| other == kind) {
                plot.add(Mark::Area((from, y - 0.35), (to, y + 0.35), colour));
            }
        }
        figure(
            &plot,
            "Not running: the observer was off. Unreachable: it could not connect. Stalled: it \
             was connected, but no messages passed.",
        )
    }

    fn stretches(&self, chosen: impl Fn(GapKind) -> bool) -> Vec<(f64, f64)> {
        let gaps = self.series.gaps.iter().filter(|gap| chosen(gap.kind));
        let mut gaps: Vec<_> = gaps
            .map(|gap| {
                (
                    gap.from.as_millisecond() as f64,
                    gap.to.as_millisecond() as f64,
                )
            })
            .collect();
        gaps.sort_by(|a, b| a.0.total_cmp(&b.0));
        let close = (self.x.high - self.x.low) * RESOLUTION;
        gaps.dedup_by(|next, kept| {
            let joins = next.0 <= kept.1.max(kept.0) + close;
            if joins {
                kept.1 = kept.1.max(next.1);
            }
            joins
        });
        gaps
    }
}
