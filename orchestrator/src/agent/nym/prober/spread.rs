//! Spreads the pairs over the gateways, so that they share as little of their way as they can.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

/// For each pair, the gateways that its two clients have or are trying.
type Ends = HashMap<u64, [Option<String>; 2]>;

#[derive(Clone, Default)]
pub(super) struct Spread(Arc<Mutex<Ends>>);

impl Spread {
    fn ends(&self) -> MutexGuard<'_, Ends> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn keep(&self, is_alive: impl Fn(u64) -> bool) {
        self.ends().retain(|pair, _| is_alive(*pair));
    }

    pub(super) fn settle(&self, pair: u64, gateways: [String; 2]) {
        self.ends().insert(pair, gateways.map(Some));
    }

    /// The place in `gateways` of the one that an end of a pair should try: 0 sends, and 1 receives.
    pub(super) fn pick(&self, pair: u64, end: usize, gateways: &[String]) -> usize {
        let mut all = self.ends();
        let mut own = all.remove(&pair).unwrap_or_default();
        let rank = |place: &usize| {
            let mut ends = own.clone();
            ends[end] = Some(gateways[*place].clone());
            let repeats_a_pair = all.values().any(|other| *other == ends);
            let at_this_end = all.values().filter(|other| other[end] == ends[end]).count();
            let at_any_end = all
                .values()
                .flatten()
                .filter(|used| **used == ends[end])
                .count();
            (repeats_a_pair, at_this_end, ends[0] == ends[1], at_any_end)
        };
        let best = (0..gateways.len()).min_by_key(rank).unwrap_or(0);
        own[end] = gateways.get(best).cloned();
        all.insert(pair, own);
        best
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    fn pairs(gateways: usize, count: u64) -> Vec<[usize; 2]> {
        let names: Vec<String> = (0..gateways).map(|number| number.to_string()).collect();
        let spread = Spread::default();
        (0..count)
            .map(|pair| [0, 1].map(|end| spread.pick(pair, end, &names)))
            .collect()
    }

    #[test]
    fn pairs_share_no_gateway_while_there_are_enough_and_never_repeat_one_another() {
        assert_eq!(
            pairs(8, 4)
                .concat()
                .into_iter()
                .collect::<BTreeSet<_>>()
                .len(),
            8
        );
        for gateways in 1..=4 {
            let all = pairs(gateways, (gateways * gateways) as u64);
            assert_eq!(all.iter().collect::<BTreeSet<_>>().len(), all.len());
        }
    }
}
