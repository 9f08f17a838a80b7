//! How long a key takes from its departure to the sender, learnt from examples.
//!
//! All receivers share one shape, of which nothing is assumed. Each has its own offset and spread,
//! for its distance, and its own share of keys that come very late, for the loss on its link.

/// A transit that lies so many interquartile ranges above the upper quartile counts as very late.
const FENCE: f64 = 5.0;
/// A receiver's share of late keys starts as if it had had so many of everyone's.
const PRIOR_KEYS: f64 = 20.0;
const GRID: usize = 512;

pub(crate) struct Delays {
    offsets_ms: Vec<f64>,
    /// For each receiver, how much wider its transits spread than those of all.
    scales: Vec<f64>,
    /// For each receiver, how much likelier than for all a timely key is, and a late one.
    lateness: Vec<[f64; 2]>,
    fence_ms: f64,
    density: Density,
}

impl Delays {
    /// `transits_ms` has each receiver's examples. It takes two in all.
    pub(crate) fn learn(transits_ms: &[Vec<f64>]) -> Option<Self> {
        let medians = Vec::from_iter(
            transits_ms
                .iter()
                .map(|own| quantile(&sorted(own.iter().copied()), 0.5)),
        );
        let usual_ms = fence(&residuals(transits_ms, &medians));
        let timely = |(own, median): (&Vec<f64>, &f64)| {
            Vec::from_iter(own.iter().copied().filter(|ms| ms - median <= usual_ms))
        };
        let timely = Vec::from_iter(transits_ms.iter().zip(&medians).map(timely));
        let (offsets_ms, scales) = (shrunk_means(&timely), scales(&timely, &medians));
        let standard = |receiver: usize| {
            Vec::from_iter(
                transits_ms[receiver]
                    .iter()
                    .map(|ms| (ms - offsets_ms[receiver]) / scales[receiver]),
            )
        };
        let standard = Vec::from_iter((0..transits_ms.len()).map(standard));
        let all = sorted(standard.iter().flatten().copied());
        if all.len() < 2 {
            return None;
        }
        let fence_ms = fence(&all);
        let late = all.iter().filter(|ms| **ms > fence_ms).count() as f64 / all.len() as f64;
        let lateness = standard.iter().map(|own| {
            let count = own.iter().filter(|ms| **ms > fence_ms).count() as f64;
            let share = (count + PRIOR_KEYS * late) / (own.len() as f64 + PRIOR_KEYS);
            [
                (1.0 - share) / (1.0 - late),
                if late > 0.0 { share / late } else { 1.0 },
            ]
        });
        Some(Self {
            lateness: lateness.collect(),
            offsets_ms,
            scales,
            fence_ms,
            density: Density::of(&all),
        })
    }

    pub(crate) fn receivers(&self) -> usize {
        self.offsets_ms.len()
    }

    /// The density of this receiver's transits at `ms`.
    pub(crate) fn density(&self, receiver: usize, ms: f64) -> f64 {
        let residual = (ms - self.offsets_ms[receiver]) / self.scales[receiver];
        self.density.at(residual) / self.scales[receiver]
            * self.lateness[receiver][usize::from(residual > self.fence_ms)]
    }
}

fn sorted(values: impl Iterator<Item = f64>) -> Vec<f64> {
    let mut values = Vec::from_iter(values.filter(|value| value.is_finite()));
    values.sort_unstable_by(f64::total_cmp);
    values
}

fn quantile(sorted: &[f64], share: f64) -> f64 {
    sorted
        .get((sorted.len() as f64 * share) as usize)
        .copied()
        .unwrap_or(0.0)
}

fn residuals(transits_ms: &[Vec<f64>], offsets_ms: &[f64]) -> Vec<f64> {
    sorted(
        transits_ms
            .iter()
            .zip(offsets_ms)
            .flat_map(|(own, offset)| own.iter().map(move |ms| ms - offset)),
    )
}

fn fence(sorted: &[f64]) -> f64 {
    let upper = quantile(sorted, 0.75);
    upper + FENCE * (upper - quantile(sorted, 0.25))
}

/// The mean of some values, the variance of that mean, and nothing if there are none.
fn mean_of(values: &[f64]) -> Option<(f64, f64)> {
    let count = values.len() as f64;
    let mean = values.iter().sum::<f64>() / count;
    let squares: f64 = values.iter().map(|value| (value - mean).powi(2)).sum();
    (count > 0.0).then_some((mean, squares / (count - 1.0).max(1.0) / count))
}

/// Each receiver's mean distance from its median, as a multiple of everyone's.
fn scales(timely_ms: &[Vec<f64>], medians: &[f64]) -> Vec<f64> {
    let distances =
        |(own, median): (&Vec<f64>, &f64)| Vec::from_iter(own.iter().map(|ms| (ms - median).abs()));
    let own = shrunk_means(&Vec::from_iter(
        timely_ms.iter().zip(medians).map(distances),
    ));
    let common = mean_of(&own).unwrap_or_default().0;
    own.iter()
        .map(|own| {
            if common > 0.0 {
                (own / common).max(0.05)
            } else {
                1.0
            }
        })
        .collect()
}

/// Each receiver's mean, drawn towards the mean of all by as much as chance would explain (James and
/// Stein). Receivers in one place would otherwise seem to differ.
fn shrunk_means(values: &[Vec<f64>]) -> Vec<f64> {
    let means = Vec::from_iter(values.iter().map(|own| mean_of(own)));
    let (known, errors): (Vec<f64>, Vec<f64>) = means.iter().flatten().copied().unzip();
    let (common, spread) = mean_of(&known).unwrap_or_default();
    let (spread, by_chance) = (
        spread * known.len() as f64,
        mean_of(&errors).unwrap_or_default().0,
    );
    // One example each shows nothing of how much they vary.
    let has_repeats = values.iter().any(|own| own.len() > 1);
    let trust = if has_repeats && spread > by_chance {
        1.0 - by_chance / spread
    } else {
        0.0
    };
    means
        .iter()
        .map(|own| own.map_or(common, |(mean, _)| common + trust * (mean - common)))
        .collect()
}

/// A kernel density estimate on a scale that is linear near the fastest transits and logarithmic
/// beyond. That keeps the sharp rise at the start, and smooths the sparse tail.
struct Density {
    origin_ms: f64,
    scale_ms: f64,
    first: f64,
    step: f64,
    heights: Vec<f64>,
    /// The weight, middle and width of a Cauchy distribution, for what no example was like.
    surprise: [f64; 3],
}

impl Density {
    fn of(sorted_ms: &[f64]) -> Self {
        let (origin_ms, count) = (quantile(sorted_ms, 0.01), sorted_ms.len() as f64);
        let scale_ms = (quantile(sorted_ms, 0.5) - origin_ms).max(1e-3);
        let points = Vec::from_iter(
            sorted_ms
                .iter()
                .map(|ms| ((ms - origin_ms) / scale_ms).asinh()),
        );
        let spread = (quantile(&points, 0.75) - quantile(&points, 0.25)).max(0.01);
        let (least, most) = (points[0], points[points.len() - 1]);
        // Silverman's rule.
        let width =
            (0.9 * spread / 1.34 * count.powf(-0.2)).max((most - least) / GRID as f64 * 2.0);
        let (first, step) = (
            least - 5.0 * width,
            (most - least + 10.0 * width) / (GRID - 1) as f64,
        );
        let mut counts = vec![0.0; GRID];
        points.iter().for_each(|point| {
            counts[(((point - first) / step).round() as usize).min(GRID - 1)] += 1.0
        });
        let norm = count * width * std::f64::consts::TAU.sqrt();
        let reach = (5.0 * width / step) as usize;
        let kernel = Vec::from_iter(
            (0..=reach).map(|steps| (-0.5 * (steps as f64 * step / width).powi(2)).exp() / norm),
        );
        let height = |at: usize| {
            let near = at.saturating_sub(reach)..(at + reach + 1).min(GRID);
            near.map(|other| counts[other] * kernel[at.abs_diff(other)])
                .sum()
        };
        Self {
            origin_ms,
            scale_ms,
            first,
            step,
            heights: (0..GRID).map(height).collect(),
            surprise: [4.0 / (count + 4.0), quantile(&points, 0.5), spread],
        }
    }

    fn at(&self, ms: f64) -> f64 {
        let scaled = (ms - self.origin_ms) / self.scale_ms;
        let slope = (scaled * scaled + 1.0).sqrt();
        let point = (scaled.abs() + slope).ln().copysign(scaled);
        let place = (point - self.first) / self.step;
        let learnt = match self.heights.get(place as usize..).filter(|_| place >= 0.0) {
            Some([left, right, ..]) => left + (right - left) * place.fract(),
            _ => 0.0,
        };
        let [weight, middle, width] = self.surprise;
        let surprise = width / std::f64::consts::PI / (width * width + (point - middle).powi(2));
        ((1.0 - weight) * learnt + weight * surprise) / (slope * self.scale_ms)
    }
}
