//! The tail of Pearson's χ² statistic for a uniform draw.
//!
//! The χ² distribution is only the limit for many rounds. With 5 expected picks a receiver, its far
//! tail is too thin by a factor of two, so a test that relied on it would raise false alarms.

use statrs::distribution::{ChiSquared, ContinuousCDF, Discrete, Poisson};

/// The most additions that an exact tail may take: about a tenth of a second.
const MAX_WORK: f64 = 4e8;

/// The exact chance that a uniform draw of one receiver a round gives counts at least as uneven as
/// these. None if that would take too long.
pub(super) fn exact_tail(counts: &[usize]) -> Option<f64> {
    let (cells, rounds) = (counts.len(), counts.iter().sum::<usize>());
    let centre = rounds / cells;
    // For a given total, this sum orders outcomes as χ² does, and it is a small whole number.
    let excess = |count: usize| {
        let distance = count.abs_diff(centre);
        match count > centre {
            true => distance * (distance - 1) / 2,
            false => distance * (distance + 1) / 2,
        }
    };
    let observed: usize = counts.iter().map(|count| excess(*count)).sum();
    if observed == 0 {
        return Some(1.0);
    }
    let reach = (2 * observed).isqrt() + 1;
    let choices = centre.saturating_sub(reach)..=rounds.min(centre + reach);
    // A running total strays further than this from its mean less than once in 10^12.
    let slack = rounds.isqrt() * 4 + 4;
    let work = [cells, 2 * slack, observed, choices.clone().count()];
    if work.iter().map(|factor| *factor as f64).product::<f64>() > MAX_WORK {
        return None;
    }

    // Multinomial counts are independent Poisson counts, given their total. `below[t][e]` is the
    // chance that the cells so far have the total `lowest + t` and the excess `e`.
    let poisson = Poisson::new(rounds as f64 / cells as f64).ok()?;
    let choices: Vec<(usize, usize, f64)> = choices
        .filter(|count| excess(*count) < observed)
        .map(|count| (count, excess(count), poisson.pmf(count as u64)))
        .collect();
    let (mut lowest, mut below) = (0, vec![vec![0.0; observed]]);
    below[0][0] = 1.0;
    for cell in 1..=cells {
        let next_lowest = (rounds * cell / cells).saturating_sub(slack);
        let mut next = vec![vec![0.0; observed]; 2 * slack + 1];
        for (total, row) in (lowest..).zip(&below) {
            for (count, excess, chance) in &choices {
                let place = (total + count).checked_sub(next_lowest);
                if let Some(target) = place.and_then(|place| next.get_mut(place)) {
                    for (target, source) in target[*excess..].iter_mut().zip(row) {
                        *target += source * chance;
                    }
                }
            }
        }
        (lowest, below) = (next_lowest, next);
    }
    let of_the_total = Poisson::new(rounds as f64).ok()?.pmf(rounds as u64);
    let more_even = below[rounds - lowest].iter().sum::<f64>() / of_the_total;
    Some((1.0 - more_even).clamp(0.0, 1.0))
}

/// The tail of a χ² distribution that is shifted and scaled to have the statistic's exact mean,
/// variance and skewness, when each round draws `actual` of `receivers`.
pub(super) fn fitted_tail(
    statistic: f64,
    receivers: usize,
    actual: usize,
    rounds: usize,
) -> Option<f64> {
    let (l, n, r) = (receivers as f64, actual as f64, rounds as f64);
    // The skew of the overlap between two rounds' draws, which is hypergeometric.
    let overlap = match receivers {
        2 => 0.0,
        _ => (l - 2.0 * n).powi(2) * (l - 1.0) / ((l - 2.0) * n * (l - n)),
    };
    let variance = 2.0 * (l - 1.0) * (r - 1.0) / r;
    let scale = (overlap + 2.0 * (r - 2.0)) / (2.0 * r);
    let degrees = variance / (2.0 * scale * scale);
    let shifted = (statistic - (l - 1.0)) / scale + degrees;
    Some(ChiSquared::new(degrees).ok()?.sf(shifted.max(0.0)))
}

#[cfg(test)]
mod tests {
    use statrs::function::factorial::ln_factorial;

    use super::*;

    #[test]
    fn the_exact_tail_is_the_sum_over_every_outcome() {
        const ROUNDS: usize = 22;
        let squares = |counts: &[usize; 4]| counts.iter().map(|count| count * count).sum::<usize>();
        let mut outcomes = Vec::new();
        for a in 0..=ROUNDS {
            for b in 0..=ROUNDS - a {
                outcomes.extend((0..=ROUNDS - a - b).map(|c| [a, b, c, ROUNDS - a - b - c]));
            }
        }
        let chance = |counts: &[usize; 4]| {
            let orders: f64 = counts.iter().map(|count| ln_factorial(*count as u64)).sum();
            (ln_factorial(ROUNDS as u64) - orders).exp() / 4_f64.powi(ROUNDS as i32)
        };
        for counts in [[6, 6, 5, 5], [8, 6, 4, 4], [11, 11, 0, 0], [16, 2, 2, 2]] {
            let uneven = outcomes.iter().filter(|o| squares(o) >= squares(&counts));
            let (ours, sum) = (
                exact_tail(&counts).unwrap(),
                uneven.map(chance).sum::<f64>(),
            );
            assert!(
                (ours - sum).abs() < 1e-10,
                "{counts:?}: {ours} is not {sum}"
            );
        }
    }

    #[test]
    fn the_fitted_tail_is_near_the_exact_one_before_it_takes_over() {
        let counts = [85, 30, 50, 50, 45, 45, 48, 47];
        let statistic = counts.map(|count| (count as f64 - 50.0).powi(2) / 50.0);
        let fitted = fitted_tail(statistic.iter().sum(), 8, 1, 400).unwrap();
        let exact = exact_tail(&counts).unwrap();
        assert!(
            exact < 1e-4 && (fitted / exact - 1.0).abs() < 0.25,
            "{fitted} {exact}"
        );
    }
}
