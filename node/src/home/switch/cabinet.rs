//! The switches whose trigger is in this home: its own, and those that it keeps for others. Every
//! change is made under the lock of their folder.

use std::{io, path::PathBuf, time::Duration};

use panini_protocol::{
    AnycastId, PublicIdentity, Refusal, SecretBytes,
    errand::{Answer, Errand, Standing, SwitchTask, Trigger, WrappedKey},
    passphrase::Proof,
};
use serde::{Deserialize, Serialize};

use crate::home::{
    Home, disk,
    record::{self, Hex, Moment, Text},
};

/// A trigger's file is this byte, and then the wrapped keys.
const TRIGGER_FORMAT: u8 = 1;

/// After this many wrong passphrases in a row, there is one try a minute.
const FREE_GUESSES: u32 = 5;
const GUESS_PAUSE: Duration = Duration::from_secs(60);

/// Ended switches that are remembered for each owner.
const REMEMBERED: usize = 16;

#[derive(Clone)]
pub(in crate::home) struct Cabinet(PathBuf);

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Kept {
    pub(super) owner: Text<PublicIdentity>,
    pub(super) anycast: Text<AnycastId>,
    pub(super) message: Hex<16>,
    pub(super) stage: Stage,
    after: Duration,
    /// Once it has ended, when that was.
    pub(super) deadline: Moment,
    lock: Hex<32>,
    wrong_guesses: u32,
    last_guess: Moment,
    /// Those who have not yet answered the release or the withdrawal, with their addresses.
    pub(super) waiting: Vec<(Text<PublicIdentity>, String)>,
    missed: usize,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Stage {
    Armed,
    Firing,
    Fired,
    Disarmed,
    Stopped,
}

impl Kept {
    pub(super) fn standing(&self) -> Standing {
        match self.stage {
            Stage::Armed => Standing::Armed {
                left: self.deadline.time_left(),
            },
            Stage::Firing => Standing::Firing {
                waiting: self.waiting.len(),
            },
            Stage::Fired => Standing::Fired {
                missed: self.missed,
            },
            Stage::Disarmed => Standing::Disarmed,
            Stage::Stopped => Standing::Stopped,
        }
    }

    pub(super) fn is_live(&self) -> bool {
        matches!(self.stage, Stage::Armed | Stage::Firing)
    }

    pub(super) fn is_due(&self) -> bool {
        self.stage == Stage::Firing || self.stage == Stage::Armed && self.deadline <= Moment::now()
    }

    /// It is in time for as long as the switch has not begun to fire.
    pub(super) fn check_in(&mut self) {
        if self.stage == Stage::Armed {
            self.deadline = Moment::now().after(self.after);
        }
    }

    pub(super) fn disarm(&mut self) {
        match self.stage {
            Stage::Armed => self.end(Stage::Disarmed),
            Stage::Firing => self.end(Stage::Stopped),
            _ => {}
        }
    }

    pub(super) fn fire(&mut self) {
        if self.is_due() {
            self.stage = Stage::Firing;
        }
    }

    pub(super) fn note_answer(&mut self, receiver: PublicIdentity, had_the_body: bool) {
        self.fire();
        let waited_for = self.waiting.len();
        self.waiting.retain(|(key, _)| key.0 != receiver);
        self.missed += usize::from(!had_the_body && self.waiting.len() < waited_for);
        if self.waiting.is_empty() && self.stage == Stage::Firing {
            self.end(Stage::Fired);
        }
    }

    fn end(&mut self, stage: Stage) {
        (self.stage, self.deadline) = (stage, Moment::now());
    }

    fn unlock(&mut self, proof: &Proof) -> Result<(), Refusal> {
        if self.wrong_guesses >= FREE_GUESSES && self.last_guess.age() < GUESS_PAUSE {
            return Err(Refusal::TooManyGuesses);
        }
        if !proof.opens(&self.lock.0) {
            (self.wrong_guesses, self.last_guess) =
                (self.wrong_guesses.saturating_add(1), Moment::now());
            return Err(Refusal::WrongPassphrase);
        }
        self.wrong_guesses = 0;
        Ok(())
    }
}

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
        self.forget_oldest(owner)?;
        let kept = Kept {
            owner: Text(owner),
            anycast: Text(id),
            message: Hex(errand.message),
            stage: Stage::Armed,
            after: trigger.after,
            deadline: Moment::now().after(trigger.after),
            lock: Hex(trigger.lock),
            wrong_guesses: 0,
            last_guess: Moment::default(),
            waiting: trigger
                .receivers
                .iter()
                .map(|(key, address)| (Text(*key), address.clone()))
                .collect(),
            missed: 0,
        };
        let wrapped_keys =
            SecretBytes::new([&[TRIGGER_FORMAT], trigger.wrapped_keys.as_flattened()].concat());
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
