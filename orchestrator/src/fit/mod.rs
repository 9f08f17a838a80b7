//! Finds the profile under which single messages are most likely to take as long as they did.
//! `docs/experiments/networks.md` gives the method.

mod data;
mod model;
mod profile;
mod search;

use panini_results::record::{Agreement, Estimate, Fit};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use self::model::{Latency, Links};
pub use self::{
    data::Data,
    profile::{MARK, profile_text},
};

const FORMAT: u32 = 1;

/// The fits to resampled data, from which the intervals come.
const RESAMPLES: usize = 120;

const GROUPS: [usize; 3] = [4, 8, 16];

/// A model whose median is further than this from the data's, or whose curve is, gets a warning.
const POOR_MEDIAN: f64 = 0.1;
const POOR_GAP: f64 = 0.05;

/// So does a prediction whose interval reaches further than this from it.
const LOOSE: f64 = 0.1;

/// The same data always give the same fit.
pub fn fit(data: &Data) -> Fit {
    let counts = data.counts(0..data.blocks.len());
    let best = search::from_scratch(data, &counts);
    let mut rng = ChaCha8Rng::seed_from_u64(0);
    let refit = |_: usize| {
        let blocks = (0..data.blocks.len()).map(|_| rng.gen_range(0..data.blocks.len()));
        search::from(best, data, &data.counts(blocks))
    };
    let others: Vec<Links> = (0..RESAMPLES).map(refit).collect();
    let estimate = |figure: &dyn Fn(Links) -> f64| {
        let mut values: Vec<f64> = others.iter().copied().map(figure).collect();
        values.sort_by(f64::total_cmp);
        let (value, tail) = (figure(best), RESAMPLES / 40);
        Estimate {
            value,
            ci95: [
                values[tail - 1].min(value),
                values[RESAMPLES - tail].max(value),
            ],
        }
    };
    let wait_for = |keys: usize| {
        let share = 0.5_f64.powf(1.0 / keys as f64);
        (
            keys,
            estimate(&|links| Latency::of(links, data.clients).quantile(share)),
        )
    };
    let latency = Latency::of(best, data.clients);
    let agreement = |percentile: u8| {
        let share = f64::from(percentile) / 100.0;
        let observed = data
            .percentiles
            .iter()
            .find(|point| (point.0 - share).abs() < 1e-9)?;
        Some(Agreement {
            percentile,
            observed_ms: observed.1,
            modelled_ms: latency.quantile(share),
        })
    };
    let gaps = data
        .percentiles
        .iter()
        .map(|(share, ms)| (1.0 - latency.still_out(*ms) - share).abs());
    let reach = data.percentiles.last().map_or(0.99, |point| point.0);
    let shares = (1..=200).map(|step| 1.0 - (1.0 - reach).powf((f64::from(step) / 200.0).powi(2)));
    let mut fit = Fit {
        format: FORMAT,
        source: data.source.clone(),
        samples: counts.iter().sum::<f64>() as usize,
        mix_delay_ms: data.clients.mix_delay_ms,
        delay_ms: estimate(&|links| links.delay_ms),
        jitter_ms: estimate(&|links| links.jitter_ms),
        loss: estimate(&|links| links.loss),
        wait_for_keys_ms: GROUPS.map(wait_for).into(),
        agreement: [50, 95, 99].into_iter().filter_map(agreement).collect(),
        largest_gap: gaps.fold(0.0, f64::max),
        warnings: data.warnings.clone(),
        observed: data.percentiles.clone(),
        modelled: shares
            .map(|share| (share, latency.quantile(share)))
            .collect(),
    };
    fit.warnings.extend(doubts(&fit));
    fit
}

fn doubts(fit: &Fit) -> Vec<String> {
    let mut doubts = Vec::new();
    // Chance alone leaves a gap this wide in one fit of a hundred (Kolmogorov and Smirnov).
    let by_chance = 1.63 / (fit.samples as f64).sqrt();
    let is_off =
        |median: &Agreement| (median.modelled_ms / median.observed_ms - 1.0).abs() > POOR_MEDIAN;
    if fit.largest_gap > POOR_GAP.max(by_chance) || fit.agreement.first().is_some_and(is_off) {
        doubts.push("The model fits poorly: see the plot. A profile has one kind of link and never changes, so it cannot follow paths that differ, or a network that drifts.".into());
    }
    let is_loose = |wait: &Estimate| {
        wait.ci95
            .iter()
            .any(|end| (end / wait.value - 1.0).abs() > LOOSE)
    };
    if let Some((keys, _)) = fit.wait_for_keys_ms.iter().find(|(_, wait)| is_loose(wait)) {
        doubts.push(format!(
            "The data do not pin the wait for {keys} keys down to within {:.0}%. More probes would narrow it.",
            LOOSE * 100.0
        ));
    }
    doubts
}

#[cfg(test)]
mod tests;
