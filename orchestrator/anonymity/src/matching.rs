//! From how well each key fits each receiver, to whose one key is.
//!
//! Each receiver wrote exactly one key, so a key that fits a receiver well is still not its own if
//! another key fits nobody else. The posterior therefore sums over all matchings of keys to receivers.

/// Up to so many receivers, every matching is summed. That takes 2ˡ steps.
pub const MOST_EXACT: usize = 16;
/// No fit counts as worse than this share of a key's best, so that some matching is always possible.
const WORST_FIT: f64 = 1e-15;
/// The approximation stops at this many steps on single entries, even if it has not settled.
const MOST_STEPS: usize = 100_000_000;

/// `likelihoods[key][receiver]` is the likelihood of what was seen of that key, if that receiver wrote
/// it. Keys must travel independently. Returns the probability of each receiver for the key `drawn`.
pub fn posterior_of_likelihoods(likelihoods: Vec<Vec<f64>>, drawn: usize) -> Vec<f64> {
    match scaled(likelihoods, drawn) {
        Ok(fits) if fits.len() <= MOST_EXACT => exact(&fits, drawn),
        Ok(fits) => approximate(&fits, drawn, for_likelihoods),
        Err(uniform) => uniform,
    }
}

/// `traces[key][copy][receiver]` is the probability that this packet came from that receiver's key, by
/// the times at the mixes alone.
///
/// These already allow for the keys that shared a mix. To sum them over all matchings would count that
/// twice, so each is first weakened by the factor that the sum will put back. Where the keys are the
/// only packets and are sent once, the trace is the posterior, and comes out unchanged. Copies are
/// taken for independent, which leaves somewhat too much entropy.
pub fn posterior_of_traces(traces: &[Vec<Vec<f32>>], drawn: usize) -> Vec<f64> {
    let fit = |copies: &Vec<Vec<f32>>, receiver: usize| {
        let shares = copies
            .iter()
            .map(|copy| f64::from(copy.get(receiver).copied().unwrap_or(0.0)));
        // A packet that fits nobody, such as a resend among cover, then fits all alike.
        shares
            .map(|share| share * weakening(share.min(1.0 - 1e-7)) + 1e-12)
            .product::<f64>()
    };
    let fits = traces.iter().map(|copies| {
        (0..traces.len())
            .map(|receiver| fit(copies, receiver))
            .collect()
    });
    scaled(fits.collect(), drawn).map_or_else(
        |uniform| uniform,
        |fits| approximate(&fits, drawn, weakening),
    )
}

/// Gives each key's best fit the value 1. Input that is no square gives the posterior of no knowledge.
fn scaled(mut fits: Vec<Vec<f64>>, drawn: usize) -> Result<Vec<Vec<f64>>, Vec<f64>> {
    let receivers = fits.first().map_or(0, Vec::len);
    if drawn >= fits.len() || fits.iter().any(|key| key.len() != fits.len()) {
        return Err(vec![1.0 / receivers as f64; receivers]);
    }
    for key in &mut fits {
        let best = key
            .iter()
            .copied()
            .filter(|fit| fit.is_finite())
            .fold(f64::MIN_POSITIVE, f64::max);
        key.iter_mut()
            .for_each(|fit| *fit = f64::max(*fit / best, WORST_FIT).min(1.0));
    }
    Ok(fits)
}

pub(crate) fn normalised(mut weights: Vec<f64>) -> Vec<f64> {
    let total: f64 = weights.iter().sum();
    weights.iter_mut().for_each(|weight| *weight /= total);
    weights
}

/// A ratio of permanents. One pass over the sets of receivers gives all of them, with no subtraction.
pub(crate) fn exact(fits: &[Vec<f64>], drawn: usize) -> Vec<f64> {
    let others = Vec::from_iter(fits[..drawn].iter().chain(&fits[drawn + 1..]));
    let everyone = (1_usize << fits.len()) - 1;
    // For each set of receivers, the weight of all ways in which they wrote the first other keys.
    let mut ways = vec![1.0; everyone];
    for set in 1..everyone {
        let (key, mut rest, mut sum) = (others[set.count_ones() as usize - 1], set, 0.0);
        while rest != 0 {
            let receiver = rest.trailing_zeros() as usize;
            sum += key[receiver] * ways[set ^ (1 << receiver)];
            rest &= rest - 1;
        }
        ways[set] = sum;
    }
    let weight = |(receiver, fit): (usize, &f64)| fit * ways[everyone ^ (1 << receiver)];
    normalised(fits[drawn].iter().enumerate().map(weight).collect())
}

/// For small shares it is Bethe's 1 − p, which is right where many keys fit many receivers. Its ratio for
/// p and 1 − p is that of √(1 − p), which is exact for two keys.
fn weakening(share: f64) -> f64 {
    (1.0 - share).sqrt() / (1.0 + share * (1.0 - share) / 2.0)
}

/// Bethe's would leave too little entropy, and [`weakening`] too much.
pub(crate) fn for_likelihoods(share: f64) -> f64 {
    const POWER: f64 = 0.85;
    if share < 0.01 {
        1.0 - POWER * share
    } else {
        (1.0 - share).powf(POWER)
    }
}

/// A kind of fractional belief propagation (Chertkov and Yedidia, 2013). It finds the shares p whose rows
/// and columns add up to 1, and for which p times its `weakening` is the fit, times a factor for the
/// key and one for the receiver.
pub(crate) fn approximate(
    fits: &[Vec<f64>],
    drawn: usize,
    weakening: impl Fn(f64) -> f64,
) -> Vec<f64> {
    let size = fits.len();
    let (mut shares, mut factors) = (vec![vec![0.0; size]; size], vec![1.0; size]);
    for _ in 0..(MOST_STEPS / (size * size)).clamp(20, 400) {
        let (mut sums, mut change) = (vec![0.0; size], 0.0_f64);
        for (key, fits) in shares.iter_mut().zip(fits) {
            let before = key[0];
            for ((share, fit), factor) in key.iter_mut().zip(fits).zip(&factors) {
                *share = fit * factor / weakening(f64::min(*share, 1.0 - 1e-12));
            }
            let scale = 1.0 / key.iter().sum::<f64>();
            for (share, sum) in key.iter_mut().zip(&mut sums) {
                *share *= scale;
                *sum += *share;
            }
            change = change.max((key[0] - before).abs());
        }
        for (factor, sum) in factors.iter_mut().zip(&sums) {
            // A full step would overshoot, since the shares feed back on themselves.
            *factor /= sum.max(1e-30).powf(0.7);
            change = change.max((sum - 1.0).abs());
        }
        if change < 1e-5 {
            break;
        }
    }
    shares.swap_remove(drawn)
}
