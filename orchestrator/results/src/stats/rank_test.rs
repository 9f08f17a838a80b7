//! The two-sided Mann-Whitney test, and Holm's correction for running several.

use statrs::function::erf::erfc;
use statrs::function::factorial::ln_binomial;

use super::Sorted;

/// The exact test's work grows with the square of (smaller sample × both samples).
const EXACT_UP_TO: usize = 5_000;

pub struct RankTest {
    pub p_value: f64,
    /// The chance that a sample of the second kind exceeds one of the first; a tie counts half.
    pub second_larger: f64,
    /// The p-value if the samples did not overlap at all.
    pub smallest_p_value: f64,
}

/// Both samples must hold at least one value.
///
/// Failures share their mean rank like any tie. But their true times differ, so they do not count as
/// tied in the spread that chance alone would give. That spread then stays the same however many
/// rounds fail, and one more failure can only count against its own sample.
pub fn mann_whitney(first: &Sorted, second: &Sorted) -> RankTest {
    let (a, b) = (first.values(), second.values());
    // Ranks are doubled, so that the mean rank of a tie is still a whole number.
    let mut ranks = Vec::with_capacity(a.len() + b.len());
    let (mut sum_a, mut sum_b, mut ties) = (0, 0, 0.0);
    let (mut i, mut j) = (0, 0);
    while let Some(value) = a
        .get(i)
        .into_iter()
        .chain(b.get(j))
        .copied()
        .reduce(f64::min)
    {
        let in_a = a[i..].iter().take_while(|&&other| other == value).count();
        let in_b = b[j..].iter().take_while(|&&other| other == value).count();
        let tied = in_a + in_b;
        let rank = 2 * (i + j) + tied + 1;
        if value.is_finite() {
            ranks.extend(std::iter::repeat_n(rank, tied));
            ties += (tied as f64).powi(3) - tied as f64;
        } else {
            ranks.extend((1..=tied).map(|place| 2 * (i + j + place)));
        }
        sum_a += rank * in_a;
        sum_b += rank * in_b;
        (i, j) = (i + in_a, j + in_b);
    }

    let (pairs, n) = (a.len() as f64 * b.len() as f64, ranks.len() as f64);
    let u = (sum_b - b.len() * (b.len() + 1)) as f64 / 2.0;
    let (smaller, its_sum) = (a.len(), sum_a).min((b.len(), sum_b));
    let variance = pairs / 12.0 * (n + 1.0 - ties / (n * (n - 1.0)));
    let p_value = if smaller.saturating_mul(ranks.len()) <= EXACT_UP_TO {
        exact(&ranks, smaller, its_sum)
    } else if variance > 0.0 {
        let distance = ((u - pairs / 2.0).abs() - 0.5).max(0.0);
        erfc(distance / (2.0 * variance).sqrt())
    } else {
        1.0
    };
    RankTest {
        p_value: p_value.min(1.0),
        second_larger: u / pairs,
        smallest_p_value: 2.0 * (-ln_binomial(ranks.len() as u64, smaller as u64)).exp(),
    }
}

/// Twice the smaller tail of the rank sum, over every way to choose `size` of the ranks.
fn exact(ranks: &[usize], size: usize, observed: usize) -> f64 {
    let width = ranks.iter().rev().take(size).sum::<usize>() + 1;
    // ways[k][s] counts the choices of k ranks that add up to s.
    let mut ways = vec![vec![0.0; width]; size + 1];
    ways[0][0] = 1.0;
    for &rank in ranks {
        for k in (1..=size).rev() {
            let (fewer, more) = ways.split_at_mut(k);
            for (with, without) in more[0].iter_mut().skip(rank).zip(&fewer[k - 1]) {
                *with += without;
            }
        }
    }
    let sums = &ways[size];
    let at_most: f64 = sums.iter().take(observed + 1).sum();
    let at_least: f64 = sums.iter().skip(observed).sum();
    2.0 * at_most.min(at_least) / sums.iter().sum::<f64>()
}

/// Adjusts p-values so that the chance of any false alarm among them stays at the chosen level.
pub fn holm(p_values: &[Option<f64>]) -> Vec<Option<f64>> {
    let tested = p_values
        .iter()
        .enumerate()
        .filter_map(|(index, p)| Some((index, (*p)?)));
    let mut ascending: Vec<_> = tested.collect();
    ascending.sort_by(|a, b| a.1.total_cmp(&b.1));
    let mut adjusted = vec![None; p_values.len()];
    let mut floor = 0.0_f64;
    for (place, &(index, p)) in ascending.iter().enumerate() {
        floor = floor.max(p * (ascending.len() - place) as f64).min(1.0);
        adjusted[index] = Some(floor);
    }
    adjusted
}
