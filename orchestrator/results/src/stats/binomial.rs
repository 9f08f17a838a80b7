//! Exact tails of the binomial distribution.

use statrs::function::factorial::ln_binomial;

/// The probability that a 95% interval leaves out on each side.
pub(super) const TAIL: f64 = 0.025;

/// The largest k with P(X < k) ≤ 2.5%, where X counts successes of probability 0 < `p` < 1.
pub(super) fn lower_limit(trials: usize, p: f64) -> usize {
    let n = trials as f64;
    // By Hoeffding's inequality, everything below this start weighs less than e^-50.
    let start = (n * p - 5.0 * n.sqrt()).max(0.0) as usize;
    let mut below = 0.0;
    (start..trials)
        .find(|&k| {
            let ways = ln_binomial(trials as u64, k as u64);
            below += (ways + k as f64 * p.ln() + (n - k as f64) * (-p).ln_1p()).exp();
            below > TAIL
        })
        .unwrap_or(trials)
}
