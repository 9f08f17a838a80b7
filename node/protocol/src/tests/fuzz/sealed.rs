//! What a home reads of sealed files, round secrets, shares and file names. The first byte chooses.

use crate::{
    AnycastId,
    crypto::{file_name, keys::OpeningKey},
    sealing::{Envelope, UnsealingKey},
    secret_sharing,
    tests::simulation::rng,
    waiting::RoundSecret,
};

pub const MEMORY: u64 = 1 << 20;

const SECRET: &[u8] = b"a secret";

fn key() -> UnsealingKey {
    UnsealingKey::generate(&mut rng(1))
}

pub fn run(input: &[u8]) -> bool {
    let Some((kind, bytes)) = input.split_first() else {
        return false;
    };
    match kind % 4 {
        0 => Envelope::parse(bytes)
            .and_then(|envelope| key().unseal(&envelope))
            .map(|secret| assert_eq!(*secret, SECRET)),
        1 => RoundSecret::from_bytes(bytes)
            .map(|secret| assert_eq!(secret.to_bytes().len(), bytes.len())),
        2 => {
            let share = |bytes: &[u8]| (bytes[0], bytes[1..].as_chunks().0.to_vec());
            let shares: Vec<_> = bytes.chunks(97).take(16).map(share).collect();
            secret_sharing::combine(&shares, 1 + kind / 64)
                .map(|trigger| assert_eq!(trigger.len(), shares[0].1.len()))
        }
        _ => {
            let key = OpeningKey::from_bytes(&[1; 33]).unwrap();
            let name =
                file_name::decrypt_name(AnycastId([1; 16]), [2; 16], &key, bytes.as_chunks().0);
            assert!(name.is_empty(), "a key that was not drawn read a name");
            Some(())
        }
    }
    .is_some()
}

pub fn seeds() -> Vec<Vec<u8>> {
    let seeds = [
        key().public().seal(b"label", SECRET, &mut rng(2)).unwrap(),
        RoundSecret::generate(3, &Default::default(), &mut rng(3))
            .to_bytes()
            .to_vec(),
        [[0; 97], [1; 97]].concat(),
        vec![7; 7 * 48],
    ];
    (0..)
        .zip(seeds)
        .map(|(kind, bytes)| [vec![kind], bytes].concat())
        .collect()
}
