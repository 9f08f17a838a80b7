//! Changing the passphrase of an armed switch.
//!
//! The salt stays, so every copy of the owner's home works with the new passphrase, and none with the
//! old one. The keepers tell the receivers, since they are online when a receiver comes.

use std::{io, time::Duration};

use futures::future::join_all;
use panini_protocol::{
    AnycastId, Refusal,
    request::{Answer, Standing, SwitchRequest},
};
use tokio::time::Instant;

use super::{
    contact::Contact, entrusted_switch::EntrustedSwitch, keeper_calls::send, report::ARM_ANEW,
    switches::Switches, verdict::Aim,
};
use crate::{
    home::{Card, Error, Result, backoff, stored_lock::enough_to_relock, stretching::check_new},
    transport::{Persistence, RequestClient, has_hung_up, reason},
};

/// Between two looks at how far the keepers have got.
const SHORTEST_PAUSE: Duration = Duration::from_millis(500);

impl Switches {
    /// Gives a switch with keepers a new passphrase. It takes all of them, and moves no deadline. If
    /// it breaks off, or a keeper is later restored from a backup, the same call finishes it.
    ///
    /// It waits for up to `wait` while the keepers tell the receivers, and returns the names of those
    /// who have not heard yet. The keepers go on trying them.
    pub async fn change_passphrase(
        &self,
        id: AnycastId,
        old: &str,
        new: &str,
        wait: Duration,
    ) -> Result<Vec<String>> {
        check_new(new)?;
        let client = &self.client(Persistence::Full)?;
        let switch = self.ready_to_relock(client, id).await?;
        let (old, new) = (
            self.proofs_for(&switch, Some(old)).await?,
            self.proofs_for(&switch, Some(new)).await?,
        );
        let Some(token) = &new.token else {
            return Err(Error::input(format!(
                "an earlier release armed switch {id}, so its passphrase cannot be changed; {ARM_ANEW}"
            )));
        };
        let lock = self.home.owner_key(id)?.lock(token.digest());
        let relock = |(place, keeper): (usize, _)| {
            let (old, new) = (old.keepers[place].clone(), new.keepers[place].clone());
            send(client, id, keeper, SwitchRequest::Relock { old, new, lock })
        };
        let ask_all = || join_all(switch.keepers().enumerate().map(relock));
        let mark =
            |is_so: bool| move |stored: &mut EntrustedSwitch| stored.is_changing_passphrase = is_so;
        self.entrusted.change(id, mark(true))?;
        let mut answers = ask_all().await;
        if let Some(refusal) = refused_by_all(&answers) {
            self.remember(id, mark(switch.is_changing_passphrase));
            return Err(Error::peer(format!(
                "{refusal}; the passphrase of switch {id} was NOT changed"
            )));
        }
        require_all(&switch, &answers)?;
        self.remember(id, mark(false));
        let began = Instant::now();
        loop {
            let (untold, left) = (
                untold(&switch, &answers),
                wait.saturating_sub(began.elapsed()),
            );
            if untold.is_empty() || left.is_zero() {
                return Ok(untold);
            }
            tokio::time::sleep(backoff(began, SHORTEST_PAUSE).min(left)).await;
            for (answer, newer) in answers.iter_mut().zip(ask_all().await) {
                if matches!(newer, Ok(Answer::Receivers(..))) {
                    *answer = newer;
                }
            }
        }
    }

    /// With a keeper left out, no one passphrase would make a safe check-in.
    async fn ready_to_relock(
        &self,
        client: &RequestClient,
        id: AnycastId,
    ) -> Result<EntrustedSwitch> {
        if self.kept.read(self.own(), id)?.is_some() {
            return Err(Error::input(format!(
                "switch {id} has no keeper, and so no passphrase; `panini passphrase set` changes this home's"
            )));
        }
        let asked = self
            .consult(client, &self.entrusted_switch(id)?, |_| {
                SwitchRequest::Status
            })
            .await?;
        let report = self.report(&asked, Aim::Status);
        if !report.is_live() || report.is_disarming {
            return Err(Error::input(format!(
                "switch {id} has ended or is being disarmed, so its passphrase was not changed; see `panini switch status`"
            )));
        }
        let mut problems = String::new();
        for keeper in &report.keepers {
            let why = match (&keeper.doubt, keeper.standing) {
                (Some(doubt), _) => doubt,
                _ if keeper.is_outdated => {
                    "it has an earlier release of `panini`, which cannot change a passphrase; have its owner upgrade"
                }
                (_, Standing::Armed { .. }) => continue,
                _ => "it has released its share",
            };
            problems += &line(&keeper.card, why);
        }
        match problems.is_empty() {
            true => Ok(asked.switch),
            false => Err(Error::peer(format!(
                "the passphrase of switch {id} was NOT changed, since that takes every keeper. Try again when these are back, or {ARM_ANEW}{problems}"
            ))),
        }
    }
}

fn line(keeper: &Card, why: &str) -> String {
    format!("\n    the keeper, {}: {why}", keeper.label())
}

fn refused_by_all(answers: &[io::Result<Answer>]) -> Option<Refusal> {
    let refusal = |answer: &io::Result<Answer>| match answer {
        Ok(Answer::Refused(refusal @ (Refusal::WrongPassphrase | Refusal::TooManyGuesses))) => {
            Some(*refusal)
        }
        _ => None,
    };
    answers
        .iter()
        .map(refusal)
        .collect::<Option<Vec<_>>>()?
        .pop()
}

fn require_all(switch: &EntrustedSwitch, answers: &[io::Result<Answer>]) -> Result<()> {
    let problem = |(keeper, answer): (&Card, &io::Result<Answer>)| match answer {
        Ok(Answer::Receivers(..)) => None,
        _ if has_hung_up(answer) => Some(line(
            keeper,
            "it hung up, so its `panini` may need upgrading",
        )),
        _ => Some(line(keeper, &reason(answer))),
    };
    let problems = String::from_iter(switch.keepers().zip(answers).filter_map(problem));
    match problems.is_empty() {
        true => Ok(()),
        false => Err(Error::peer(format!(
            "the change is UNFINISHED: these keepers may still ask for the old passphrase. Run `panini switch passphrase {}` again with the same two. Until then, check in once with each{problems}",
            switch.anycast.0
        ))),
    }
}

/// The receivers that too few keepers have told.
fn untold(switch: &EntrustedSwitch, answers: &[io::Result<Answer>]) -> Vec<String> {
    let is_untold = |contact: &&Contact| {
        let has_told = |answer: &&io::Result<Answer>| matches!(answer, Ok(Answer::Receivers(_, untold)) if untold.iter().all(|(key, _)| *key != contact.key.0));
        answers.iter().filter(has_told).count()
            < enough_to_relock(answers.len(), switch.threshold())
    };
    switch
        .contacts
        .iter()
        .filter(is_untold)
        .map(Contact::name_or_key)
        .collect()
}
