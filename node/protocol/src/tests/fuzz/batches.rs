//! A batch of the shuffle, through a receiver's turn and then the sender's. Each step is an onion,
//! and its kind says which of the two layers are sealed around its bytes.

use std::sync::LazyLock;

use panini_fuzz::{script, steps};

use crate::{
    AnycastId,
    crypto::onion::{LayerSecret, wrap},
    limits::MAX_SHUFFLE_RECEIVERS,
    tests::simulation::rng,
};

pub const MEMORY: u64 = 512 << 10;

const ID: AnycastId = AnycastId([1; 16]);

static LAYERS: LazyLock<[LayerSecret; 2]> =
    LazyLock::new(|| [1, 2].map(|seed| LayerSecret::generate(&mut rng(seed))));

const BOTH: u8 = 0;
const OUTER: u8 = 1;
const REPEATED: u8 = 2;

pub fn run(input: &[u8]) -> bool {
    let ([receiver, sender], mut rng) = (&*LAYERS, rng(3));
    let (outer, inner) = (receiver.public(), sender.public());
    let (mut batch, mut sealed) = (Vec::<Vec<u8>>::new(), Vec::new());
    for (kind, bytes) in steps(input).take(MAX_SHUFFLE_RECEIVERS) {
        batch.push(match (kind % 4, batch.last()) {
            (BOTH, _) => {
                sealed.push(bytes);
                wrap(ID, bytes, &inner, &[outer], &mut rng).unwrap()
            }
            (OUTER, _) => wrap(ID, bytes, &outer, &[], &mut rng).unwrap(),
            (REPEATED, Some(last)) => last.clone(),
            _ => bytes.to_vec(),
        });
    }
    let peeled = receiver.take_turn(ID, &batch, batch.len(), &mut rng).ok();
    let opened = peeled.and_then(|peeled| sender.peel_all(ID, &peeled));
    assert_eq!(opened.is_some(), sealed.len() == batch.len());
    let Some(opened) = opened else {
        return false;
    };
    let mut opened: Vec<&[u8]> = opened.iter().map(|inside| &inside[..]).collect();
    opened.sort_unstable();
    sealed.sort_unstable();
    assert_eq!(opened, sealed);
    true
}

pub fn seeds() -> Vec<Vec<u8>> {
    let batch = |onions: u8| script((0..onions).map(|onion| (BOTH, [onion; 60])));
    [1, 3, 8].map(batch).into()
}
