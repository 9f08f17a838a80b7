//! Keys that move on with each message of an anycast, so that the keys in a seized home open
//! nothing earlier. For `panini-node`: not a stable interface.
//!
//! The first message is at step 0, under the submitted key itself. Each step's key is a hash of the
//! one before.

use zeroize::Zeroizing;

use super::{
    key_wrap::WrappedKey,
    keys::{ContentKey, DrawnKeys, HeldKey},
    submission::Key,
};
use crate::{AnycastId, SecretBytes, domain, ids::MessageId, limits::MAX_RATCHET_STEP};

/// The first byte of stored [`FollowUpKeys`]. The first format is that of [`DrawnKeys`].
const FORMAT: u8 = 2;

/// Where a message stands among those of its anycast.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Steps {
    /// The step whose key it is wrapped for.
    pub own: u32,
    /// The lowest step of any other message that may still come.
    pub next: u32,
}

/// What a sender keeps for follow-ups.
pub struct FollowUpKeys {
    step: u32,
    current: DrawnKeys,
    /// The keys at step 0, for as long as some receiver may have a release without the ratchet.
    first: Option<DrawnKeys>,
}

fn ratchet(key: &mut Key, steps: u32) {
    for _ in 0..steps {
        let next = Zeroizing::new(blake3::derive_key(domain::RATCHET, key.expose()));
        key.expose_mut().copy_from_slice(&*next);
    }
}

impl HeldKey {
    /// Moves on to `step`, and says whether the key is now there. It cannot go back.
    pub fn move_to(&mut self, step: u32) -> bool {
        let steps = step.checked_sub(self.step);
        let Some(steps) = steps.filter(|_| step <= MAX_RATCHET_STEP) else {
            return false;
        };
        ratchet(&mut self.key, steps);
        self.step = step;
        true
    }

    /// How often it has moved on.
    pub fn step(&self) -> u32 {
        self.step
    }
}

impl From<DrawnKeys> for FollowUpKeys {
    /// The keys for the message after the first.
    fn from(drawn: DrawnKeys) -> Self {
        let copies = drawn.0.iter().map(|key| Key::copy_of(key.expose()));
        let mut keys = Self {
            step: 0,
            current: DrawnKeys(copies.collect()),
            first: Some(drawn),
        };
        keys.move_on(1);
        keys
    }
}

impl FollowUpKeys {
    /// The step of the next message.
    pub fn step(&self) -> u32 {
        self.step
    }

    /// Whether no step is left for another message.
    pub fn are_used_up(&self) -> bool {
        self.step == MAX_RATCHET_STEP
    }

    /// The content key wrapped for this step, and for step 0 if those keys are still kept.
    pub fn wrap(
        &self,
        id: AnycastId,
        message: MessageId,
        content: &ContentKey,
    ) -> (Vec<WrappedKey>, Option<Vec<WrappedKey>>) {
        let wrap = |keys: &DrawnKeys| keys.wrap(id, message, content);
        (wrap(&self.current), self.first.as_ref().map(wrap))
    }

    /// Moves on by so many steps, or as far as there are any.
    pub fn move_on(&mut self, steps: u32) {
        let steps = steps.min(MAX_RATCHET_STEP - self.step);
        self.current
            .0
            .iter_mut()
            .for_each(|key| ratchet(key, steps));
        self.step += steps;
    }

    /// Drops the keys of step 0, and says whether they were still here.
    pub fn forget_first(&mut self) -> bool {
        self.first.take().is_some()
    }

    /// The stored form: the step, whether the first keys follow, and each set of keys in its own form.
    pub fn to_bytes(&self) -> SecretBytes {
        let first = self.first.as_ref().map(DrawnKeys::to_bytes);
        let parts: [&[u8]; 4] = [
            &[FORMAT, first.is_some().into()],
            &self.step.to_be_bytes(),
            &self.current.to_bytes(),
            first.as_ref().map_or(&[], |first| first),
        ];
        parts.concat().into()
    }

    /// Reads either stored form.
    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let [FORMAT, has_first @ (0 | 1), rest @ ..] = bytes else {
            return DrawnKeys::from_bytes(bytes).map(Self::from);
        };
        let (step, keys) = rest.split_first_chunk()?;
        let (current, first) = keys.split_at(keys.len() >> has_first);
        Some(Self {
            step: Some(u32::from_be_bytes(*step)).filter(|step| *step <= MAX_RATCHET_STEP)?,
            current: DrawnKeys::from_bytes(current)?,
            first: match has_first {
                0 => None,
                _ => Some(DrawnKeys::from_bytes(first)?),
            },
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::crypto::key_wrap::{header, unwrap};

    #[test]
    fn only_the_key_of_its_own_step_opens_a_message_and_no_key_goes_back() {
        let (id, message, stored) = (AnycastId([1; 16]), [2; 16], [1; 33]);
        let content = ContentKey::from_bytes(&[1; 33]).unwrap();
        let mut keys = FollowUpKeys::from_bytes(&stored).unwrap();
        keys.move_on(2);
        let mut keys = FollowUpKeys::from_bytes(&keys.to_bytes()).unwrap();
        let (current, first) = keys.wrap(id, message, &content);
        let mut held = HeldKey::from_bytes(&stored).unwrap();
        for step in 0..5 {
            assert!(held.move_to(step));
            held = HeldKey::from_bytes(&held.to_bytes()).unwrap();
            let opens = |wrapped: &[WrappedKey]| {
                bool::from(
                    unwrap(
                        &held.for_message(id, message).0,
                        &header(id, message),
                        wrapped,
                    )
                    .1,
                )
            };
            assert_eq!(
                (opens(first.as_ref().unwrap()), opens(&current)),
                (step == 0, step == 3)
            );
        }
        assert!(!held.move_to(3) && !held.move_to(MAX_RATCHET_STEP + 1) && held.step() == 4);
        assert!(keys.forget_first());
        let keys = FollowUpKeys::from_bytes(&keys.to_bytes()).unwrap();
        assert_eq!(keys.wrap(id, message, &content), (current, None));
    }
}
