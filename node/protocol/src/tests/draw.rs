//! The draw is uniform, by a chi-square test that is itself shown to catch a bias.

use std::{collections::BTreeMap, time::Duration};

use rand::Rng;
use statrs::distribution::{ChiSquared, ContinuousCDF};

use super::simulation::{Path, World, nym, rng, untouched};
use crate::crypto::key_wrap::draw;

fn is_uniform<T: Ord>(categories: usize, samples: impl Iterator<Item = T>) -> bool {
    let mut counts: BTreeMap<T, f64> = BTreeMap::new();
    samples.for_each(|sample| *counts.entry(sample).or_default() += 1.0);
    let expected = counts.values().sum::<f64>() / categories as f64;
    let unseen = (categories - counts.len()) as f64 * expected;
    let statistic = unseen
        + counts
            .values()
            .map(|count| (count - expected).powi(2) / expected)
            .sum::<f64>();
    ChiSquared::new((categories - 1) as f64)
        .unwrap()
        .sf(statistic)
        > 0.001
}

#[test]
fn every_ordered_choice_is_equally_likely() {
    let mut rng = rng(1);
    for (items, count, choices) in [
        (2, 1, 2),
        (7, 1, 7),
        (100, 1, 100),
        (6, 2, 30),
        (6, 3, 120),
        (4, 4, 24),
    ] {
        let samples = (0..60_000).map(|_| draw((0..items).collect::<Vec<u8>>(), count, &mut rng));
        assert!(is_uniform(choices, samples), "{count} of {items}");
    }
}

#[test]
fn the_same_test_fails_on_a_biased_draw() {
    let mut rng = rng(1);
    assert!(
        !is_uniform(100, (0..60_000).map(|_| rng.r#gen::<u8>() % 100)),
        "a remainder's bias"
    );
    let naive_shuffle = (0..60_000).map(|_| {
        let mut items = [0, 1, 2, 3, 4, 5];
        (0..6).for_each(|index| items.swap(index, rng.gen_range(0..6)));
        [items[0], items[1]]
    });
    assert!(!is_uniform(30, naive_shuffle), "a naive shuffle's bias");
}

#[test]
fn whole_rounds_pick_uniformly_though_keys_always_arrive_in_one_order() {
    let mut world = World::new(4, 2);
    let picks = (0..240).map(|_| {
        let round = world.round(1, 1, nym(), |path, bytes| match path {
            Path::Anonymous(author) => vec![(Duration::from_secs(author as u64), bytes)],
            _ => untouched(bytes),
        });
        round.plaintexts[0].0
    });
    assert!(is_uniform(4, picks));
}
