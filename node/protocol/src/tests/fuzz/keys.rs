//! Keys and ids as they are stored and typed. The first byte chooses the reader.

use super::cast::SENDER;
use crate::{
    AnycastId, Identity, PublicIdentity,
    crypto::keys::{DrawnKeys, HeldKey, KeySet, OpeningKey},
    ratchet::FollowUpKeys,
};

pub const MEMORY: u64 = 128 << 10;

pub fn run(input: &[u8]) -> bool {
    let Some((kind, bytes)) = input.split_first() else {
        return false;
    };
    let text = String::from_utf8_lossy(bytes);
    let is_same = |stored: crate::SecretBytes| assert_eq!(*stored, bytes);
    match kind % 7 {
        0 => KeySet::from_bytes(bytes, 2).map(|keys| is_same(keys.to_bytes())),
        1 if bytes.first() == Some(&1) => {
            DrawnKeys::from_bytes(bytes).map(|keys| is_same(keys.to_bytes()))
        }
        1 => FollowUpKeys::from_bytes(bytes).map(|keys| is_same(keys.to_bytes())),
        2 => HeldKey::from_bytes(bytes).map(|key| is_same(key.to_bytes())),
        3 => OpeningKey::from_bytes(bytes).map(|key| is_same(key.to_bytes())),
        4 => (text.parse().ok())
            .map(|id: AnycastId| assert_eq!(id.to_string(), text.to_ascii_lowercase())),
        5 => (text.parse().ok())
            .map(|key: PublicIdentity| assert_eq!(key.to_string().parse(), Ok(key))),
        _ => Identity::from_pkcs8(bytes).ok().map(|identity| {
            let again = Identity::from_pkcs8(&identity.to_pkcs8().unwrap()).unwrap();
            assert_eq!(again.public(), identity.public());
        }),
    }
    .is_some()
}

pub fn seeds() -> Vec<Vec<u8>> {
    let (id, public) = (AnycastId([0xab; 16]), SENDER.public);
    let seeds = [
        vec![1; 65],
        vec![1; 97],
        vec![1; 33],
        vec![1; 33],
        id.to_string().into(),
        public.to_string().into(),
        SENDER.identity.to_pkcs8().unwrap().to_vec(),
    ];
    let of_open_group = HeldKey {
        key: crate::crypto::submission::Key::zero(),
        members: vec![public],
        step: 2,
    };
    let numbered = (0..).zip(seeds).chain([
        (
            1,
            FollowUpKeys::from_bytes(&[1; 65])
                .unwrap()
                .to_bytes()
                .to_vec(),
        ),
        (2, of_open_group.to_bytes().to_vec()),
    ]);
    numbered
        .map(|(kind, bytes)| [vec![kind], bytes].concat())
        .collect()
}
