//! The faults of the paper's Go prototype, each shown absent. Those that need a socket (clear TCP,
//! a single read, a fixed sleep) are tested with the node and the orchestrator.

use std::collections::HashSet;

use super::simulation::{Path, T, World, nym, rng, untouched};
use crate::{
    Abort, AnycastId, Identity, Rejection, Sealed,
    crypto::distribution::Distribution,
    crypto::ring::{Ring, RingSecret},
    crypto::submission::{Context, Key},
    wire::message::Message,
};

fn seal_for_one(message: &[u8]) -> (AnycastId, Key, Distribution) {
    let mut rng = rng(1);
    let (secret, key, id) = (
        RingSecret::generate(&mut rng),
        Key::random(&mut rng),
        AnycastId([1; 16]),
    );
    let context = Context {
        id,
        timestamp: 0,
        ring: Ring::new(vec![secret.public()]).unwrap(),
    };
    let keys = context
        .verify(&[context.submit(&secret, &key, &mut rng).unwrap()])
        .unwrap()
        .check_links()
        .unwrap();
    (
        id,
        key,
        Distribution::seal(id, keys, 1, message.to_vec().into(), &mut rng),
    )
}

#[test]
fn every_block_of_the_message_is_encrypted_and_authenticated() {
    let (id, key, mut distribution) = seal_for_one(&[0; 4096]);
    let blocks: HashSet<&[u8]> = distribution.body.chunks(16).collect();
    assert_eq!(blocks.len(), 256);
    assert!(!blocks.contains(&[0u8; 16][..]));
    let mut body = distribution.body.to_vec();
    body[4095] ^= 1;
    distribution.body = body.into();
    assert_eq!(
        Sealed {
            id,
            key,
            distribution
        }
        .open(),
        None
    );
}

#[test]
fn signatures_are_checked_against_the_pinned_key_on_both_sides() {
    for forged in [Path::ToReceiver(0), Path::ToSender(0)] {
        let mut world = World::new(1, 1);
        let impostor = Identity::generate(&mut world.rng);
        let round = world.round(1, 8, nym(), |path, mut bytes| {
            if path == forged {
                bytes.truncate(bytes.len() - 64);
                bytes.extend(impostor.sign(&bytes));
            }
            untouched(bytes)
        });
        if forged == Path::ToSender(0) {
            round.assert_aborted(Abort::BadMessage {
                receiver: 0,
                rejection: Rejection::BadSignature,
            });
        } else {
            assert_eq!(round.rejections, [(0, Rejection::BadSignature)]);
        }
    }
}

#[test]
fn no_wrong_key_accepts_the_ciphertext() {
    let (id, key, distribution) = seal_for_one(b"for one reader");
    let mut rng = rng(2);
    // A one-byte tag would let about 80 of these through.
    for _ in 0..20_000 {
        assert_eq!(
            Sealed {
                id,
                key: Key::random(&mut rng),
                distribution: distribution.clone()
            }
            .open(),
            None
        );
    }
    assert_eq!(
        Sealed {
            id,
            key,
            distribution
        }
        .open()
        .unwrap()
        .as_slice(),
        b"for one reader"
    );
}

#[test]
fn ids_ring_keys_and_symmetric_keys_are_fresh_for_each_anycast() {
    let mut world = World::new(3, 1);
    let mut seen: HashSet<Vec<u8>> = HashSet::new();
    for _ in 0..5 {
        let round = world.quiet_round(1, 8, nym());
        for submission in round.submissions() {
            seen.extend(
                [&submission[1..17], &submission[17..49], &submission[49..81]].map(<[u8]>::to_vec),
            );
        }
        for (_, frame) in &round.sent {
            if let Ok((_, Message::Ring { ring_keys, .. })) =
                Message::verify(&frame.clone().into(), &world.sender.public())
            {
                seen.extend(ring_keys.iter().map(|key| key.to_vec()));
            }
        }
    }
    // In each round one id, and for each receiver a key, a linking tag and a ring key.
    assert_eq!(seen.len(), 5 * (1 + 3 * 3));
}

#[test]
fn a_missing_key_ends_the_round_at_the_timeout() {
    let round = World::new(3, 1).round(2, 8, nym(), |path, bytes| {
        if path == Path::Anonymous(1) {
            vec![]
        } else {
            untouched(bytes)
        }
    });
    round.assert_aborted(Abort::KeysMissing {
        arrived: 2,
        expected: 3,
    });
    assert_eq!(round.took, T);
}

#[test]
fn any_number_of_actual_receivers_works() {
    let mut world = World::new(5, 1);
    (1..=5).for_each(|actual| {
        world
            .quiet_round(actual, 5000, nym())
            .assert_delivered_to(actual)
    });
}
