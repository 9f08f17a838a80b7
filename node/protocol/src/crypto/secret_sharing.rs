//! A switch's trigger, split among keepers by Shamir's scheme over GF(256). For `panini-node`: not
//! a stable interface.
//!
//! A share is as long as the trigger, so a keeper stores and releases it as it would a whole one.
//! Its x coordinate is the keeper's place in the list, from 1.

use blahaj::{Share, Sharks};
use zeroize::Zeroizing;

use super::key_wrap::WrappedKey;
use crate::SecureRng;

/// One share for each keeper. Any `threshold` of them give the trigger, and fewer show only its
/// length.
pub fn split(
    trigger: &[WrappedKey],
    threshold: u8,
    keepers: usize,
    rng: &mut impl SecureRng,
) -> Vec<Vec<WrappedKey>> {
    let shares = Sharks(threshold).dealer_rng(trigger.as_flattened(), rng);
    let without_x = |share: Share| {
        Zeroizing::new(Vec::from(&share))[1..]
            .as_chunks()
            .0
            .to_vec()
    };
    shares.take(keepers).map(without_x).collect()
}

/// The trigger, from shares with their keepers' places, from 0. It gives nothing for too few, or
/// for shares of different lengths.
pub fn combine(shares: &[(u8, Vec<WrappedKey>)], threshold: u8) -> Option<Vec<WrappedKey>> {
    let with_x = |(place, share): &(u8, Vec<WrappedKey>)| {
        Share::try_from(&[&[place.checked_add(1)?], share.as_flattened()].concat()[..]).ok()
    };
    let shares: Vec<Share> = shares.iter().map(with_x).collect::<Option<_>>()?;
    Some(
        Sharks(threshold)
            .recover(&shares)
            .ok()?
            .as_chunks()
            .0
            .to_vec(),
    )
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::tests::simulation::rng;

    #[test]
    fn exactly_the_sets_that_reach_the_threshold_give_the_trigger() {
        let trigger = [[7; 48], [9; 48]];
        for threshold in 1..=5 {
            let shares = split(&trigger, threshold, 5, &mut rng(threshold.into()));
            for set in 1..32_u8 {
                let places = (0..5).filter(|place| set >> place & 1 == 1);
                let some: Vec<_> = places
                    .map(|place| (place, shares[usize::from(place)].clone()))
                    .collect();
                // A keeper who cheats does not ask for the real threshold.
                let guess = combine(&some, 1).unwrap();
                assert_eq!(
                    guess == trigger,
                    some.len() >= threshold.into(),
                    "{threshold} {set}"
                );
            }
        }
    }

    /// A library that never draws a zero coefficient lets a keeper rule the secret's own byte out.
    #[test]
    fn one_share_of_two_takes_every_value_whatever_the_secret() {
        let share = split(&[[7; 48]; 200], 2, 1, &mut rng(1)).remove(0);
        assert_eq!(
            share.as_flattened().iter().collect::<BTreeSet<_>>().len(),
            256
        );
    }
}
