//! Who may fire a switch whose body lies here, and what each of them has done.

use std::iter;

use panini_protocol::{
    PublicIdentity,
    request::{self, Digest, TokenLock, WrappedKey},
    secret_sharing,
};
use serde::{Deserialize, Serialize};

use crate::home::{
    guesses::Guesses,
    storage::record::{Hex, Text},
    stored_lock::{StoredLock, enough_to_relock},
};

#[derive(Serialize, Deserialize)]
pub(crate) struct Deposit {
    #[serde(flatten)]
    first: Shareholder,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    others: Vec<Shareholder>,
    /// Absent where one keeper has the whole trigger.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    threshold: Option<u8>,
    /// Absent where either side had an earlier release at the arming.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) lock: Option<StoredLock>,
    /// Of the tokens that came from the owner's machine.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) guesses: Option<Guesses>,
}

#[derive(Serialize, Deserialize)]
struct Shareholder {
    keeper: Text<PublicIdentity>,
    commitment: Hex<32>,
    /// A keeper acts once. What it says later changes nothing.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    act: Option<Act>,
    /// The lock of the new passphrase that it has last told of.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    new_lock: Option<StoredLock>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Act {
    Released(Vec<Hex<48>>),
    Withdrew,
}

impl Deposit {
    pub(crate) fn new(
        keepers: &[(PublicIdentity, Digest)],
        threshold: u8,
        lock: Option<TokenLock>,
    ) -> Option<Self> {
        let mut all = keepers.iter().map(|(keeper, commitment)| Shareholder {
            keeper: Text(*keeper),
            commitment: Hex(*commitment),
            act: None,
            new_lock: None,
        });
        Some(Self {
            first: all.next()?,
            others: all.collect(),
            threshold: (keepers.len() > 1).then_some(threshold),
            lock: lock.map(StoredLock::from),
            guesses: None,
        })
    }

    pub(crate) fn is_shared(&self) -> bool {
        self.threshold.is_some()
    }

    pub(crate) fn keepers(&self) -> impl Iterator<Item = PublicIdentity> {
        self.all().map(|holder| holder.keeper.0)
    }

    /// Whether this is what the owner said that `keeper` would bring.
    pub(crate) fn expects(&self, keeper: PublicIdentity, share: &[WrappedKey]) -> bool {
        let holder = self.all().find(|holder| holder.keeper.0 == keeper);
        holder.is_some_and(|holder| holder.commitment.0 == request::commitment(share))
    }

    /// Notes a keeper's share. Returns the wrapped keys once there are enough.
    pub(crate) fn release(
        &mut self,
        keeper: PublicIdentity,
        share: &[WrappedKey],
    ) -> Option<Vec<WrappedKey>> {
        let Some(threshold) = self.threshold else {
            return Some(share.into());
        };
        self.note(
            keeper,
            Act::Released(share.iter().copied().map(Hex).collect()),
        );
        let released = (0..)
            .zip(self.all())
            .filter_map(|(place, holder)| match &holder.act {
                Some(Act::Released(share)) => {
                    Some((place, share.iter().map(|entry| entry.0).collect()))
                }
                _ => None,
            });
        let shares: Vec<(u8, Vec<WrappedKey>)> = released.collect();
        if shares.len() < threshold.into() {
            return None;
        }
        iter::once(&mut self.first)
            .chain(&mut self.others)
            .for_each(|holder| holder.act = None);
        // Shares that do not fit together are the owner's doing, and open nothing.
        Some(secret_sharing::combine(&shares, threshold).unwrap_or_default())
    }

    /// Notes that a keeper was disarmed. Returns whether too few are left to fire.
    pub(crate) fn withdraw(&mut self, keeper: PublicIdentity) -> bool {
        let Some(threshold) = self.threshold else {
            return true;
        };
        self.note(keeper, Act::Withdrew);
        let left = self
            .all()
            .filter(|holder| !matches!(holder.act, Some(Act::Withdrew)));
        left.count() < threshold.into()
    }

    /// Notes that a keeper tells of a new passphrase. It counts once so many agree that they could
    /// both fire the switch and stop it, since with a lock of their own they could disarm it.
    pub(crate) fn propose_lock(&mut self, keeper: PublicIdentity, lock: TokenLock) {
        let (lock, threshold) = (Some(lock.into()), self.threshold.map_or(1, usize::from));
        iter::once(&mut self.first)
            .chain(&mut self.others)
            .filter(|holder| holder.keeper.0 == keeper)
            .for_each(|holder| holder.new_lock.clone_from(&lock));
        let agreeing = self.all().filter(|holder| holder.new_lock == lock).count();
        let is_disarmed = self
            .lock
            .as_ref()
            .is_some_and(|lock| lock.token().is_some());
        if agreeing >= enough_to_relock(self.all().count(), threshold) && !is_disarmed {
            self.lock = lock;
        }
    }

    fn note(&mut self, keeper: PublicIdentity, act: Act) {
        let mut all = iter::once(&mut self.first).chain(&mut self.others);
        if let Some(holder) = all.find(|holder| holder.keeper.0 == keeper) {
            holder.act.get_or_insert(act);
        }
    }

    fn all(&self) -> impl Iterator<Item = &Shareholder> {
        iter::once(&self.first).chain(&self.others)
    }
}

#[cfg(test)]
mod tests {
    use panini_protocol::Identity;

    use super::*;
    use crate::system::Random;

    #[test]
    fn a_new_lock_takes_as_many_keepers_as_could_both_fire_the_switch_and_stop_it() {
        let keepers = [(); 3].map(|()| (Identity::generate(&mut Random).public(), [0; 32]));
        let lock = |byte| TokenLock {
            digest: [byte; 32],
            voucher: [0; 32],
        };
        for (threshold, needed) in [(1, 3), (2, 2), (3, 3)] {
            let mut deposit = Deposit::new(&keepers, threshold, Some(lock(0))).unwrap();
            deposit.propose_lock(keepers[2].0, lock(9));
            for (agreeing, (keeper, _)) in (1..).zip(keepers) {
                deposit.propose_lock(keeper, lock(1));
                deposit.propose_lock(keeper, lock(1));
                let held = deposit.lock.as_ref().unwrap().lock();
                assert_eq!(
                    held,
                    lock(u8::from(agreeing >= needed)),
                    "{threshold}, {agreeing}"
                );
            }
        }
    }
}
