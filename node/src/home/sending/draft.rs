//! What a draw makes of a message: wrapped keys, or for a switch a trigger.

use std::mem;

use bytes::Bytes;
use panini_protocol::{
    PublicIdentity, SecretBytes, file_name,
    keys::{ContentKey, KeySet},
    owner_key::OwnerKey,
    ratchet::FollowUpKeys,
    request::{self, Digest, PeerRequest, RequestKind, SwitchRequest, WrappedKey},
    secret_sharing,
};

use super::pending::{Pending, Purpose};
use crate::home::storage::record::Hex;

/// The first byte of a stored [`Content`].
const CONTENT_FORMAT: u8 = 1;
/// The first byte of a stored trigger. The first format was a signed request to the keeper.
const TRIGGER_FORMAT: u8 = 2;

/// Either of those may follow this byte and the digest of a switch's token.
const WITH_TOKEN: u8 = 3;

/// What the proof of a switch's passphrase must open at one keeper.
pub(crate) type Lock = [u8; 32];

/// What a switch's passphrase is checked with. Any other message has none of it.
#[derive(Default, PartialEq)]
pub(crate) struct Locks {
    /// One for each share.
    pub(crate) keepers: Vec<Lock>,
    /// The digest of the token, if that follows from the passphrase.
    pub(crate) token: Option<Digest>,
}

/// The secrets of a message that has not been drawn for.
pub(crate) struct Content {
    pub(crate) key: ContentKey,
    pub(crate) locks: Locks,
}

/// What one keeper gets of a trigger. An only keeper's share is the whole.
pub(crate) struct Share {
    pub(crate) lock: Lock,
    pub(crate) wrapped_keys: Vec<WrappedKey>,
}

/// All that a deposit shows of a trigger. It opens nothing.
pub(crate) struct Commitments {
    /// One for each share.
    pub(crate) shares: Vec<Digest>,
    /// The digest of the token, if that follows from the passphrase.
    pub(crate) token: Option<Digest>,
}

impl Commitments {
    pub(crate) fn to(shares: &[Share], token: Option<Digest>) -> Self {
        let commit = |share: &Share| request::commitment(&share.wrapped_keys);
        Self {
            shares: shares.iter().map(commit).collect(),
            token,
        }
    }
}

/// What a draw leaves to be stored.
pub(crate) struct Draft {
    pub(crate) pending: Pending,
    pub(crate) for_follow_ups: Option<FollowUpKeys>,
    pub(crate) trigger: Option<SecretBytes>,
}

impl Locks {
    fn before(&self, parts: &[&[u8]]) -> SecretBytes {
        let head = self
            .token
            .iter()
            .flat_map(|digest| [&[WITH_TOKEN][..], digest]);
        Vec::from_iter(head.chain(parts.iter().copied()))
            .concat()
            .into()
    }
}

/// The token's digest if there is one, and what follows it.
fn split_token(bytes: &[u8]) -> (Option<Digest>, &[u8]) {
    let parts = bytes
        .strip_prefix(&[WITH_TOKEN])
        .and_then(<[u8]>::split_first_chunk);
    parts.map_or((None, bytes), |(digest, rest)| (Some(*digest), rest))
}

impl Content {
    pub(super) fn to_bytes(&self) -> SecretBytes {
        let locks = &self.locks.keepers;
        self.locks.before(&[
            &[CONTENT_FORMAT, locks.len() as u8],
            locks.as_flattened(),
            &self.key.to_bytes(),
        ])
    }

    pub(crate) fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let (token, bytes) = split_token(bytes);
        let (count, rest) = bytes.strip_prefix(&[CONTENT_FORMAT])?.split_first()?;
        let (locks, key) = rest.split_at_checked(usize::from(*count) * size_of::<Lock>())?;
        Some(Self {
            key: ContentKey::from_bytes(key)?,
            locks: Locks {
                keepers: locks.as_chunks().0.to_vec(),
                token,
            },
        })
    }
}

impl Draft {
    /// Picks the actual receivers of a message that is still undrawn. The pick and the shares follow
    /// from `owner` and the keys, so a home that was restored unnoticed draws the same again.
    pub(super) fn draw(
        mut pending: Pending,
        content: &Content,
        keys: KeySet,
        owner: &OwnerKey,
    ) -> Self {
        let keeps_keys = pending
            .undrawn
            .take()
            .is_some_and(|undrawn| undrawn.keeps_keys);
        let mut rng = owner.randomness_for(&keys.to_bytes());
        let drawn = keys.draw(pending.purpose.actual(), &mut rng);
        let name = mem::take(&mut pending.wrapped_keys);
        let wrapped_keys = with_name(
            drawn.wrap(pending.anycast.0, pending.message.0, &content.key),
            &name,
        );
        let trigger = match &pending.purpose {
            Purpose::Switch(plan) => Some(share_out(
                &wrapped_keys,
                plan.threshold,
                &content.locks,
                owner,
            )),
            Purpose::Anycast { .. } | Purpose::FollowUp => {
                pending.wrapped_keys = wrapped_keys.into_iter().map(Hex).collect();
                pending.step = Some(0);
                None
            }
        };
        Self {
            pending,
            for_follow_ups: keeps_keys.then(|| drawn.into()),
            trigger,
        }
    }
}

/// Wraps a follow-up's content key at the keys' step, and moves them on.
pub(super) fn wrap_follow_up(pending: &mut Pending, content: &Content, keys: &mut FollowUpKeys) {
    let name = mem::take(&mut pending.wrapped_keys);
    let stored =
        |wrapped: Vec<WrappedKey>| with_name(wrapped, &name).into_iter().map(Hex).collect();
    let (current, first) = keys.wrap(pending.anycast.0, pending.message.0, &content.key);
    (pending.wrapped_keys, pending.unratcheted_keys) =
        (stored(current), first.map(stored).unwrap_or_default());
    (pending.step, pending.undrawn) = (Some(keys.step()), None);
    keys.move_on(1);
}

fn with_name(mut wrapped_keys: Vec<WrappedKey>, name: &[Hex<48>]) -> Vec<WrappedKey> {
    file_name::append_name(
        &mut wrapped_keys,
        &Vec::from_iter(name.iter().map(|entry| entry.0)),
    );
    wrapped_keys
}

/// The stored form of a trigger: the number of shares, and then each after its lock.
fn share_out(
    trigger: &[WrappedKey],
    threshold: u8,
    locks: &Locks,
    owner: &OwnerKey,
) -> SecretBytes {
    let (count, mut rng) = (
        locks.keepers.len(),
        owner.randomness_for(trigger.as_flattened()),
    );
    let shares = secret_sharing::split(trigger, threshold, count, &mut rng);
    let head = [TRIGGER_FORMAT, count as u8];
    let parts = locks
        .keepers
        .iter()
        .zip(&shares)
        .flat_map(|(lock, share)| [&lock[..], share.as_flattened()]);
    locks.before(&Vec::from_iter([&head[..]].into_iter().chain(parts)))
}

/// Reads a stored trigger of any format: the shares, and the token's digest if there is one.
pub(crate) fn read_trigger(
    bytes: &[u8],
    owner: &PublicIdentity,
) -> Option<(Vec<Share>, Option<Digest>)> {
    let (token, bytes) = split_token(bytes);
    Some((read_shares(bytes, owner)?, token))
}

fn read_shares(bytes: &[u8], owner: &PublicIdentity) -> Option<Vec<Share>> {
    if let Ok(request) =
        PeerRequest::verify(&Bytes::from_owner(SecretBytes::new(bytes.into())), owner)
        && let RequestKind::Switch(SwitchRequest::Entrust(trigger)) = request.kind
    {
        return Some(vec![Share {
            lock: trigger.lock,
            wrapped_keys: trigger.wrapped_keys,
        }]);
    }
    let (count, rest) = bytes.strip_prefix(&[TRIGGER_FORMAT])?.split_first()?;
    let each = rest
        .len()
        .checked_div((*count).into())
        .filter(|each| *each > 0 && each * usize::from(*count) == rest.len())?;
    let share = |bytes: &[u8]| {
        let (lock, rest) = bytes.split_first_chunk()?;
        let (wrapped_keys, left_over) = rest.as_chunks();
        left_over.is_empty().then(|| Share {
            lock: *lock,
            wrapped_keys: wrapped_keys.to_vec(),
        })
    };
    rest.chunks(each).map(share).collect()
}
