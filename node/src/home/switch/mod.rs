//! Dead man's switches, once they are armed. A switch without a keeper is one that its owner's
//! home keeps for itself.

mod cabinet;
mod firing;
mod kept;
mod tickets;

use std::{fs::File, io, time::Duration};

use futures::future::join_all;
use panini_protocol::{
    AnycastId, PublicIdentity, Refusal,
    errand::{Answer, Errand, Standing, SwitchTask, Task},
    passphrase::{Proof, Salt},
};
use unicode_normalization::UnicodeNormalization;
use zeroize::Zeroizing;

pub(super) use self::{cabinet::Cabinet, firing::Firing, tickets::Tickets};
use self::{kept::Kept, tickets::Ticket};
use super::{
    Card, Error, Home, Result,
    disk::{self, blocking},
    outbox::Shelf,
};
use crate::sender::{Courier, reason};

/// Armed switches without a keeper.
pub(super) const MAX_OWN_SWITCHES: usize = 64;

/// Bytes in a passphrase.
const LONGEST_PASSPHRASE: usize = 1024;

const PATIENCE: Duration = Duration::from_secs(10);

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Switch {
    pub id: AnycastId,
    /// Who armed it. It is someone else where this home is the keeper.
    pub owner: PublicIdentity,
    /// Absent where the trigger is in this home.
    pub keeper: Option<Card>,
    pub standing: Standing,
    /// Why the keeper gave no standing. The one above is then the last that it gave.
    pub doubt: Option<String>,
}

/// Tends a home's switches. [`Outbox::arm`](super::Outbox::arm) makes them.
pub struct Switches {
    home: Home,
    cabinet: Cabinet,
    tickets: Tickets,
}

impl Home {
    pub fn switches(&self) -> Switches {
        Switches {
            home: self.clone(),
            cabinet: Cabinet::of(self),
            tickets: Tickets::of(self),
        }
    }
}

impl Switches {
    /// Every switch as this home last knew it. It asks no keeper.
    pub fn known(&self) -> Result<Vec<Switch>> {
        let (kept, tickets) = (self.cabinet.all()?, self.tickets.all()?);
        let entrusted = tickets.iter().map(|ticket| self.entrusted(ticket, None));
        Ok(kept.iter().map(kept_here).chain(entrusted).collect())
    }

    /// Every switch as it stands. It asks the keepers, which takes no passphrase.
    pub async fn status(&self) -> Result<Vec<Switch>> {
        let refresh = async |mut ticket: Ticket| {
            let doubt = match ticket.is_live() {
                true => self.ask(&mut ticket, SwitchTask::Status).await.err(),
                false => None,
            };
            self.entrusted(&ticket, doubt.map(|error| error.to_string()))
        };
        let entrusted = join_all(self.tickets.all()?.into_iter().map(refresh)).await;
        Ok(self
            .cabinet
            .all()?
            .iter()
            .map(kept_here)
            .chain(entrusted)
            .collect())
    }

    /// Moves the deadline to a whole period from now. It came too late if the standing that it
    /// returns is not armed. Only a switch with a keeper takes a passphrase.
    pub async fn check_in(&self, id: AnycastId, passphrase: Option<&str>) -> Result<Standing> {
        match self.change_own(id, Kept::check_in).await? {
            Some(kept) => Ok(kept.standing()),
            None => {
                self.ask_with_passphrase(id, passphrase, SwitchTask::CheckIn)
                    .await
            }
        }
    }

    /// Destroys the trigger, and has the receivers drop the body.
    pub async fn disarm(&self, id: AnycastId, passphrase: Option<&str>) -> Result<Standing> {
        let Some(kept) = self.change_own(id, Kept::disarm).await? else {
            return self
                .ask_with_passphrase(id, passphrase, SwitchTask::Disarm)
                .await
                .inspect(|_| self.forget_arming(id));
        };
        self.forget_arming(id);
        Firing::with_patience(&self.home, PATIENCE)?
            .try_once(&kept)
            .await;
        Ok(kept.standing())
    }

    /// Fires the switches whose trigger is here as they fall due, and retries each receiver until
    /// it has answered. Unless `forever`, it returns once none is armed or firing.
    pub async fn run(&self, forever: bool) -> Result<()> {
        // Without it, only `is_running` is wrong, and a full disk must not defuse a switch.
        let _beacon = self
            .beacon()
            .and_then(|file| file.lock_shared().map(|()| file));
        Firing::of(&self.home)?.serve(|_| true, forever).await;
        // A damaged record was passed over, and must not pass for one that has ended.
        Ok(self.cabinet.all().map(drop)?)
    }

    /// Whether some process is in [`Self::run`].
    pub fn is_running(&self) -> bool {
        self.beacon().is_ok_and(|file| file.try_lock().is_err())
    }

    /// Whoever arms or erases holds this, so that an erased switch is not armed after all.
    pub(super) fn lock(&self) -> io::Result<File> {
        disk::lock(&self.home.folder)
    }

    /// Refuses a switch whose trigger may have been handed over, which erasing would not stop.
    pub(super) fn keep_unarmed(&self, id: AnycastId) -> Result<File> {
        let lock = self.lock()?;
        let (ticket, kept) = (
            self.tickets.read(id)?,
            self.cabinet.read(self.home.card.identity(), id)?,
        );
        if ticket.is_some_and(|ticket| ticket.is_live()) || kept.is_some_and(|kept| kept.is_live())
        {
            return Err(Error::input(format!(
                "{id} is a switch that may be armed, and erasing would not stop it; `panini switch disarm {id}` cancels it"
            )));
        }
        Ok(lock)
    }

    /// What is left of an arming that broke off must not be resumed once the switch has ended.
    fn forget_arming(&self, id: AnycastId) {
        if let Err(error) = Shelf::of(&self.home).forget(id) {
            tracing::warn!("cannot clear away the arming of switch {id}: {error}");
        }
    }

    fn beacon(&self) -> io::Result<File> {
        disk::open(&self.home.folder.join("switch.lock"))
    }

    async fn change_own(&self, id: AnycastId, change: fn(&mut Kept)) -> Result<Option<Kept>> {
        let (cabinet, own) = (self.cabinet.clone(), self.home.card.identity());
        let changed = blocking(move || {
            cabinet.change(own, id, |kept| {
                change(kept);
                kept.clone()
            })
        });
        Ok(changed.await?)
    }

    async fn ask_with_passphrase(
        &self,
        id: AnycastId,
        passphrase: Option<&str>,
        task: fn(Proof) -> SwitchTask,
    ) -> Result<Standing> {
        let mut ticket = self.tickets.read(id)?.ok_or_else(|| {
            Error::input(format!(
                "this home has armed no switch {id}; see `panini switch status`"
            ))
        })?;
        if !ticket.is_live() {
            return Ok(ticket.standing());
        }
        let passphrase = passphrase.ok_or_else(|| {
            Error::input(format!(
                "switch {id} has a keeper, and takes its passphrase"
            ))
        })?;
        let proof = prove(passphrase, ticket.salt.0).await?;
        self.ask(&mut ticket, task(proof)).await
    }

    async fn ask(&self, ticket: &mut Ticket, task: SwitchTask) -> Result<Standing> {
        let (id, keeper) = (ticket.anycast.0, ticket.keeper.0.clone());
        let is_disarming = matches!(task, SwitchTask::Disarm(_));
        let courier = Courier::new(self.home.identity.clone(), PATIENCE)?;
        let letter = courier.sign(Errand::about(id, Task::Switch(task)));
        let why = match courier.carry(&keeper.peer()?, &letter, None).await {
            Ok(Answer::Standing(standing)) => {
                ticket.note(standing);
                // The keeper has acted, so a disk that fails here must not read as if it had not.
                if let Err(error) = self.tickets.write(ticket) {
                    tracing::warn!("cannot note the keeper's answer: {error}");
                }
                return Ok(standing);
            }
            Ok(Answer::Refused(Refusal::NoKey)) if is_disarming => {
                // Or resuming its unfinished arming would arm it after all.
                Shelf::of(&self.home).forget(id)?;
                self.tickets.remove(id)?;
                "it has no such switch, which is now forgotten here too".into()
            }
            Ok(Answer::Refused(Refusal::NoKey)) => {
                "it has no such switch: the arming is unfinished, or the keeper has lost it".into()
            }
            failure => reason(&failure),
        };
        Err(Error::peer(format!(
            "the keeper, {}: {why}",
            keeper.label()
        )))
    }

    fn entrusted(&self, ticket: &Ticket, doubt: Option<String>) -> Switch {
        Switch {
            id: ticket.anycast.0,
            owner: self.home.card.identity(),
            keeper: Some(ticket.keeper.0.clone()),
            standing: ticket.standing(),
            doubt,
        }
    }
}

fn kept_here(kept: &Kept) -> Switch {
    Switch {
        id: kept.anycast.0,
        owner: kept.owner.0,
        keeper: None,
        standing: kept.standing(),
        doubt: None,
    }
}

/// A passphrase is the same however a keyboard composes its letters, and with spaces around it.
pub(super) async fn prove(passphrase: &str, salt: Salt) -> Result<Proof> {
    let too_long = || {
        Error::input(format!(
            "a passphrase has at most {LONGEST_PASSPHRASE} bytes"
        ))
    };
    let length = passphrase.trim().nfkc().map(char::len_utf8).sum();
    if length > LONGEST_PASSPHRASE {
        return Err(too_long());
    }
    let mut normal = Zeroizing::new(String::with_capacity(length));
    normal.extend(passphrase.trim().nfkc());
    blocking(move || Proof::derive(normal.as_bytes(), &salt).ok_or_else(too_long)).await
}
