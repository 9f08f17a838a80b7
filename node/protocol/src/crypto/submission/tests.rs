//! However the submissions are cut into batches, each is verified, and all are checked for links.

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use super::*;
use crate::{crypto::ring::shape, tests::simulation::ring_of};

struct Group {
    context: Context,
    secrets: Vec<RingSecret>,
    rng: ChaCha8Rng,
}

impl Group {
    fn new(members: usize) -> Self {
        let mut rng = ChaCha8Rng::seed_from_u64(members as u64);
        let (context, secrets) = ring_of(members, &mut rng);
        Self {
            context,
            secrets,
            rng,
        }
    }

    fn submit(&mut self, member: usize, key: usize) -> SecretBytes {
        let mut bytes = Key::zero();
        bytes.expose_mut()[0] = key as u8;
        self.context
            .submit(&self.secrets[member], &bytes, &mut self.rng)
            .unwrap()
    }

    fn submit_all(&mut self) -> Vec<SecretBytes> {
        (0..self.secrets.len())
            .map(|member| self.submit(member, member))
            .collect()
    }

    /// The keys' numbers, which must be the same on one thread, on three, and on arrival.
    fn outcome(&self, submissions: &[SecretBytes]) -> Result<Vec<usize>, Abort> {
        let mut arriving = Submissions::default();
        for submission in submissions {
            arriving.push(&self.context, submission.clone());
        }
        let [first, second, third] = [
            self.context.verify_on(1, submissions),
            self.context.verify_on(3, submissions),
            arriving.verify(&self.context),
        ]
        .map(|signed| {
            let keys = signed?.check_links()?.into_keys();
            Ok(keys.iter().map(|key| key.expose()[0].into()).collect())
        });
        assert_eq!(first, second);
        assert_eq!(first, third);
        first
    }
}

#[test]
fn every_valid_key_comes_out_once() {
    for members in [1, 2, 3, 8, 13, 26] {
        let mut group = Group::new(members);
        let submissions = group.submit_all();
        assert_eq!(group.outcome(&submissions), Ok((0..members).collect()));
    }
}

#[test]
fn a_forged_key_is_caught_at_every_position() {
    let mut group = Group::new(26);
    let honest = group.submit_all();
    for position in 0..26 {
        let mut submissions = honest.clone();
        submissions[position][KEY_OFFSET + 1] ^= 1;
        assert_eq!(group.outcome(&submissions), Err(Abort::InvalidSignature));
    }
}

#[test]
fn links_and_repeated_keys_are_caught_across_batches() {
    let mut group = Group::new(26);
    let mut submissions = group.submit_all();
    submissions[25] = group.submit(0, 25);
    assert_eq!(group.outcome(&submissions), Err(Abort::LinkedSignatures));
    submissions[25] = group.submit(25, 0);
    assert_eq!(group.outcome(&submissions), Err(Abort::DuplicateKey));
}

#[test]
fn batches_halve_until_they_are_short_and_then_only_the_last_key_is_left() {
    let mut group = Group::new(64);
    let mut arriving = Submissions::default();
    let mut verified = Vec::new();
    for submission in group.submit_all() {
        arriving.push(&group.context, submission);
        verified.push(arriving.ahead.as_ref().unwrap().keys.len());
    }
    verified.dedup();
    assert_eq!(verified, [0, 32, 48, 63]);
}

#[test]
fn a_ring_has_the_shape_that_other_nodes_of_this_version_expect() {
    let shapes = [1, 10, 16, 20, 40, 256, 1024].map(|members| shape(members).unwrap());
    assert_eq!(
        shapes,
        [(2, 2), (4, 2), (4, 2), (5, 2), (7, 2), (4, 4), (4, 5)]
    );
}

#[test]
fn even_one_signature_is_verified_in_an_order_that_its_author_cannot_know() {
    let all: Vec<SecretBytes> = (0..4).map(|author| vec![author].into()).collect();
    let order = |_| {
        let order = secret_order(&all[3..], &all);
        assert_eq!(
            order
                .iter()
                .filter_map(|(place, one)| Some(((*place)?, one[0])))
                .collect::<Vec<_>>(),
            [(0, 3)]
        );
        order.iter().map(|(_, one)| one[0]).collect::<Vec<u8>>()
    };
    assert!((0..100).map(order).collect::<HashSet<_>>().len() > 95);
}
