//! Frames decode to what was encoded, and nothing else decodes.

use std::sync::Arc;

use bytes::Bytes;
use rand::Rng;

use super::simulation::{Path, World, nym, open_group, plain, rng};
use crate::{Identity, Rejection, receiver::Receiver, wire::message::Message};

/// One frame of every type, with the index of the receiver that signed it, if one did.
fn every_type(world: &mut World) -> Vec<(Option<usize>, Vec<u8>)> {
    let mut sent = world.quiet_round(1, 20, plain()).sent;
    sent.extend(world.quiet_round(1, 0, open_group()).sent);
    sent.extend(world.quiet_round(1, 0, nym()).sent);
    world
        .identities
        .push(Arc::new(Identity::generate(&mut world.rng)));
    world
        .receivers
        .push(Receiver::new(world.identities[1].clone()));
    world.mixers = 1;
    sent.extend(world.quiet_round(1, 0, world.shuffle(false)).sent);
    let frames: Vec<_> = sent
        .into_iter()
        .filter_map(|(path, bytes)| match path {
            Path::ToReceiver(_) => Some((None, bytes)),
            Path::ToSender(from) => Some((Some(from), bytes)),
            Path::Anonymous(_) => None,
        })
        .collect();
    assert!((1..=8).all(|kind| frames.iter().any(|(_, frame)| frame[1] == kind)));
    frames
}

#[test]
fn whatever_decodes_encodes_back_to_the_same_bytes() {
    let (mut world, mut rng) = (World::new(1, 1), rng(2));
    let mut refused = 0;
    for (author, frame) in every_type(&mut world) {
        let identity = author.map_or(&world.sender, |from| &world.identities[from]);
        for mutations in (0..40).map(|attempt| attempt % 4) {
            // The damage is signed, so that it reaches the parser.
            let mut damaged = frame[..frame.len() - 64].to_vec();
            for _ in 0..mutations {
                let at = rng.gen_range(1..damaged.len().clamp(2, 40));
                match rng.gen_range(0..4) {
                    0 => damaged.truncate(at + 1),
                    1 => damaged.push(0),
                    _ => damaged[at] = rng.r#gen(),
                }
            }
            damaged.extend(identity.sign(&damaged));
            let damaged = Bytes::from(damaged);
            match Message::verify(&damaged, &identity.public()) {
                Ok((id, message)) => assert_eq!(message.encode(id), damaged[..damaged.len() - 64]),
                Err(rejection) => {
                    assert_eq!((rejection, mutations > 0), (Rejection::Malformed, true));
                    refused += 1;
                }
            }
        }
    }
    assert!(refused > 50);
}

#[test]
fn the_signature_covers_every_byte() {
    let mut world = World::new(1, 1);
    let (_, frame) = every_type(&mut world).remove(0);
    for at in 0..frame.len() {
        let mut damaged = frame.clone();
        damaged[at] ^= 2;
        let expected = if at == 0 {
            Rejection::Version(3)
        } else {
            Rejection::BadSignature
        };
        assert_eq!(
            Message::verify(&damaged.into(), &world.sender.public()),
            Err(expected)
        );
    }
}

#[test]
fn a_replayed_round_yields_no_second_key_and_no_second_plaintext() {
    let mut world = World::new(1, 1);
    let sent = world.quiet_round(1, 20, nym()).sent;
    let frames: Vec<Bytes> = sent
        .into_iter()
        .filter(|(path, _)| *path == Path::ToReceiver(0))
        .map(|(_, bytes)| bytes.into())
        .collect();
    assert_eq!(
        world.deliver(0, &frames[0]).err(),
        Some(Rejection::OutOfTurn)
    );
    assert_eq!(
        world.deliver(0, &frames[1]).err(),
        Some(Rejection::OutOfTurn)
    );
    assert!(matches!(
        world.deliver(0, &frames[2]),
        Ok(crate::receiver::Response::Close { sealed: None, .. })
    ));
}
