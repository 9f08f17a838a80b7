//! What a draw makes of a message: wrapped keys, or for a switch a trigger.

use std::mem;

use bytes::Bytes;
use panini_protocol::{
    PublicIdentity, SecretBytes, file_name,
    keys::{ContentKey, DrawnKeys, KeySet},
    request::{PeerRequest, RequestKind, SwitchRequest, WrappedKey},
    secret_sharing,
};

use super::pending::{Pending, Purpose};
use crate::{home::storage::record::Hex, system::Random};

/// The first byte of a stored [`Content`].
const CONTENT_FORMAT: u8 = 1;
/// The first byte of a stored trigger. The first format was a signed request to the keeper.
const TRIGGER_FORMAT: u8 = 2;

/// What the proof of a switch's passphrase must open at one keeper.
pub(crate) type Lock = [u8; 32];

/// The secrets of a message that has not been drawn for.
pub(crate) struct Content {
    pub(crate) key: ContentKey,
    /// For a switch, one for each share.
    pub(crate) locks: Vec<Lock>,
}

/// What one keeper gets of a trigger. An only keeper's share is the whole.
pub(crate) struct Share {
    pub(crate) lock: Lock,
    pub(crate) wrapped_keys: Vec<WrappedKey>,
}

/// What a draw leaves to be stored.
pub(crate) struct Draft {
    pub(crate) pending: Pending,
    pub(crate) for_follow_ups: Option<DrawnKeys>,
    pub(crate) trigger: Option<SecretBytes>,
}

impl Content {
    pub(super) fn to_bytes(&self) -> SecretBytes {
        [
            &[CONTENT_FORMAT, self.locks.len() as u8],
            self.locks.as_flattened(),
            &self.key.to_bytes(),
        ]
        .concat()
        .into()
    }

    pub(crate) fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let (count, rest) = bytes.strip_prefix(&[CONTENT_FORMAT])?.split_first()?;
        let (locks, key) = rest.split_at_checked(usize::from(*count) * size_of::<Lock>())?;
        Some(Self {
            key: ContentKey::from_bytes(key)?,
            locks: locks.as_chunks().0.to_vec(),
        })
    }
}

impl Draft {
    /// Picks the actual receivers of a message that is still undrawn.
    pub(super) fn draw(pending: Pending, content: &Content, keys: KeySet) -> Self {
        let keeps_keys = pending.undrawn.is_some_and(|undrawn| undrawn.keeps_keys);
        let actual = pending.purpose.actual();
        let drawn = keys.draw(actual, &mut Random);
        let draft = Self::wrap(pending, content, &drawn);
        Self {
            for_follow_ups: keeps_keys.then_some(drawn),
            ..draft
        }
    }

    /// Wraps the content key for the drawn keys.
    pub(super) fn wrap(mut pending: Pending, content: &Content, drawn: &DrawnKeys) -> Self {
        let name: Vec<WrappedKey> = mem::take(&mut pending.wrapped_keys)
            .iter()
            .map(|entry| entry.0)
            .collect();
        let mut wrapped_keys = drawn.wrap(pending.anycast.0, pending.message.0, &content.key);
        file_name::append_name(&mut wrapped_keys, &name);
        let trigger = match &pending.purpose {
            Purpose::Switch(plan) => Some(share_out(&wrapped_keys, plan.threshold, &content.locks)),
            Purpose::Anycast { .. } | Purpose::FollowUp => {
                pending.wrapped_keys = wrapped_keys.into_iter().map(Hex).collect();
                None
            }
        };
        pending.undrawn = None;
        Self {
            pending,
            for_follow_ups: None,
            trigger,
        }
    }
}

/// The stored form of a trigger: the number of shares, and then each after its lock.
fn share_out(trigger: &[WrappedKey], threshold: u8, locks: &[Lock]) -> SecretBytes {
    let shares = secret_sharing::split(trigger, threshold, locks.len(), &mut Random);
    let head = [TRIGGER_FORMAT, locks.len() as u8];
    let parts = locks
        .iter()
        .zip(&shares)
        .flat_map(|(lock, share)| [&lock[..], share.as_flattened()]);
    Vec::from_iter([&head[..]].into_iter().chain(parts))
        .concat()
        .into()
}

/// Reads a stored trigger of either format.
pub(crate) fn read_shares(bytes: &[u8], owner: &PublicIdentity) -> Option<Vec<Share>> {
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
