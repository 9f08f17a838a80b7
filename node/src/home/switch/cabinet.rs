//! The switches whose trigger is in this home: its own, and those that it keeps for others. Every
//! change is made under the lock of their folder.

use std::{io, path::PathBuf};

use panini_protocol::{
    AnycastId, PublicIdentity, Refusal, SecretBytes,
    errand::{Answer, Errand, SwitchTask, Trigger, WrappedKey},
};

use super::kept::Kept;
use crate::home::{Home, disk, record};

/// A trigger's file is this byte, and then the wrapped keys.
const TRIGGER_FORMAT: u8 = 1;

/// Ended switches that are remembered for each owner.
const REMEMBERED: usize = 16;

#[derive(Clone)]
pub(in crate::home) struct Cabinet(PathBuf);

impl Cabinet {
    pub(in crate::home) fn of(home: &Home) -> Self {
        Self(home.folder.join("switches").join("kept"))
    }

    /// Answers an owner on the network. `limit` is for its live switches.
    pub(in crate::home) fn serve(
        &self,
        owner: PublicIdentity,
        errand: &Errand,
        task: &SwitchTask,
        limit: usize,
    ) -> io::Result<Answer> {
        // The record is written for a wrong passphrase and a right one alike, so a failing disk
        // gives no free guesses.
        let guarded = |proof, change: fn(&mut Kept)| {
            self.change(owner, errand.anycast, |kept| match kept.unlock(proof) {
                Ok(()) => {
                    change(kept);
                    Answer::Standing(kept.standing())
                }
                Err(refusal) => Answer::Refused(refusal),
            })
        };
        let answer = match task {
            SwitchTask::Ask if !self.can_spare(0)? => Some(Answer::Refused(Refusal::Storage)),
            SwitchTask::Ask if self.has_room(owner, limit)? => Some(Answer::Done),
            SwitchTask::Ask => Some(Answer::Refused(Refusal::TooManySwitches)),
            SwitchTask::Entrust(trigger) => Some(self.entrust(owner, errand, trigger, limit)?),
            SwitchTask::Status => self
                .read(owner, errand.anycast)?
                .map(|kept| Answer::Standing(kept.standing())),
            SwitchTask::CheckIn(proof) => guarded(proof, Kept::check_in)?,
            SwitchTask::Disarm(proof) => guarded(proof, Kept::disarm)?,
        };
        Ok(answer.unwrap_or(Answer::Refused(Refusal::NoKey)))
    }

    /// A repeat changes nothing, or it would be a check-in without the passphrase.
    pub(in crate::home) fn entrust(
        &self,
        owner: PublicIdentity,
        errand: &Errand,
        trigger: &Trigger,
        limit: usize,
    ) -> io::Result<Answer> {
        let (_lock, id) = (disk::lock(&self.0)?, errand.anycast);
        if let Some(kept) = self.read(owner, id)? {
            return Ok(Answer::Standing(kept.standing()));
        }
        if trigger.receivers.is_empty() || trigger.wrapped_keys.is_empty() {
            return Ok(Answer::Refused(Refusal::NotAllowed));
        }
        if !self.has_room(owner, limit)? {
            return Ok(Answer::Refused(Refusal::TooManySwitches));
        }

        let kept = Kept::armed(owner, errand, trigger);
        let wrapped_keys =
            SecretBytes::new([&[TRIGGER_FORMAT], trigger.wrapped_keys.as_flattened()].concat());
        if !self.can_spare(wrapped_keys.len() + serde_json::to_vec_pretty(&kept)?.len())? {
            return Ok(Answer::Refused(Refusal::Storage));
        }
        self.forget_oldest(owner)?;
        disk::write(&self.file(owner, id, "trigger"), &wrapped_keys)?;
        record::write(&self.file(owner, id, "json"), &kept)?;
        Ok(Answer::Standing(kept.standing()))
    }

    pub(in crate::home) fn has_room(
        &self,
        owner: PublicIdentity,
        limit: usize,
    ) -> io::Result<bool> {
        let all = self.all()?;
        Ok(all
            .iter()
            .filter(|kept| kept.owner.0 == owner && kept.is_live())
            .count()
            < limit)
    }

    pub(super) fn all(&self) -> io::Result<Vec<Kept>> {
        record::read_all(&self.0)
    }

    /// Like [`Self::all`], where one damaged record must not keep the others from firing.
    pub(super) fn each(&self) -> Vec<io::Result<Kept>> {
        match disk::list(&self.0) {
            Ok(paths) => paths
                .iter()
                .filter(|path| disk::has_extension(path, "json"))
                .filter_map(|path| record::read(path).transpose())
                .collect(),
            Err(error) => vec![Err(error)],
        }
    }

    pub(super) fn read(&self, owner: PublicIdentity, id: AnycastId) -> io::Result<Option<Kept>> {
        record::read(&self.file(owner, id, "json"))
    }

    /// A switch that has ended loses its trigger.
    pub(super) fn change<T>(
        &self,
        owner: PublicIdentity,
        id: AnycastId,
        change: impl FnOnce(&mut Kept) -> T,
    ) -> io::Result<Option<T>> {
        let _lock = disk::lock(&self.0)?;
        let Some(mut kept) = self.read(owner, id)? else {
            return Ok(None);
        };
        let outcome = change(&mut kept);
        record::write(&self.file(owner, id, "json"), &kept)?;
        if !kept.is_live() {
            disk::shred(&self.file(owner, id, "trigger"))?;
        }
        Ok(Some(outcome))
    }

    pub(super) fn wrapped_keys(&self, kept: &Kept) -> io::Result<Vec<WrappedKey>> {
        let path = self.file(kept.owner.0, kept.anycast.0, "trigger");
        let parse = |bytes: &[u8]| match bytes.strip_prefix(&[TRIGGER_FORMAT])?.as_chunks() {
            (keys, []) => Some(keys.to_vec()),
            _ => None,
        };
        disk::load_secret(&path, parse)?.ok_or_else(|| disk::damaged(&path))
    }

    /// Shreds the triggers that a crash left without a live switch.
    pub(super) fn sweep(&self) -> io::Result<()> {
        let _lock = disk::lock(&self.0)?;
        for path in disk::list(&self.0)?
            .iter()
            .filter(|path| !disk::has_extension(path, "json"))
        {
            let kept = record::read::<Kept>(&path.with_extension("json"));
            if kept.is_ok_and(|kept| !kept.is_some_and(|kept| kept.is_live())) {
                disk::shred(path)?;
            }
        }
        Ok(())
    }

    fn can_spare(&self, bytes: usize) -> io::Result<bool> {
        disk::make_folder(&self.0)?;
        disk::can_spare(&self.0, bytes)
    }

    fn forget_oldest(&self, owner: PublicIdentity) -> io::Result<()> {
        let mut ended = self.all()?;
        ended.retain(|kept| kept.owner.0 == owner && !kept.is_live());
        ended.sort_by_key(|kept| std::cmp::Reverse(kept.deadline));
        ended
            .iter()
            .skip(REMEMBERED)
            .try_for_each(|kept| disk::remove(&self.file(owner, kept.anycast.0, "json")))
    }

    fn file(&self, owner: PublicIdentity, id: AnycastId, extension: &str) -> PathBuf {
        self.0.join(format!("{owner}-{id}.{extension}"))
    }
}
