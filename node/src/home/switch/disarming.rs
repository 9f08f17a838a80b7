//! Disarming a switch, and carrying word of that to everyone who could still fire or open it.
//!
//! A keeper may be restored from a backup that is still armed. It asks the receivers before it fires,
//! so any one of them that has been shown the token stops it.

use std::time::Duration;

use futures::future::{join, join_all};
use panini_protocol::{
    AnycastId, PublicIdentity, Refusal,
    request::{Answer, PeerRequest, RequestKind, Standing, SwitchRequest},
};

use super::{
    contact::Contact,
    entrusted::MEMORY,
    entrusted_switch::EntrustedSwitch,
    firing::Firing,
    keeper_calls::Consultation,
    passphrase::Proofs,
    report::Switch,
    switches::{Switches, TIMEOUT, sure_standing},
    verdict::Aim,
};
use crate::{
    home::{Result, sending::SenderStore},
    transport::{Persistence, RequestClient, is_outdated},
};

/// Between two tries of a running service at those who have not heard.
const CARRYING_PAUSE: Duration = Duration::from_secs(120);

impl Switches {
    /// Destroys the trigger, and has the receivers drop the body.
    pub async fn disarm(&self, id: AnycastId, passphrase: Option<&str>) -> Result<Standing> {
        sure_standing(self.disarm_and_report(id, passphrase).await?)
    }

    /// Like [`Self::disarm`], and says what each keeper answered and which receivers have
    /// [not heard](Switch::unheard). Where too few did, that is no error here, but the switch's
    /// [`doubt`](Switch::doubt). Another call asks those that were away, and so do [`Self::status`]
    /// and [`Self::run`].
    pub async fn disarm_and_report(
        &self,
        id: AnycastId,
        passphrase: Option<&str>,
    ) -> Result<Switch> {
        self.disarm_again(id, passphrase, &[]).await
    }

    /// Like [`Self::disarm_and_report`], without another guess at the peers that have refused it.
    #[doc(hidden)]
    pub async fn disarm_again(
        &self,
        id: AnycastId,
        passphrase: Option<&str>,
        refused_by: &[PublicIdentity],
    ) -> Result<Switch> {
        let report = match self.kept.read(self.own(), id)? {
            Some(_) => self.disarm_here(id).await?,
            None => {
                self.disarm_entrusted(self.entrusted_switch(id)?, passphrase, refused_by)
                    .await?
            }
        };
        // What is left of an arming that broke off must not be resumed once the switch has ended.
        if report.standing == Standing::Disarmed
            && let Err(error) = SenderStore::of(&self.home).forget(id)
        {
            tracing::warn!("cannot clear away the arming of switch {id}: {error}");
        }
        self.drop_spent_digests();
        Ok(report)
    }

    async fn disarm_here(&self, id: AnycastId) -> Result<Switch> {
        let token = self.home.owner_key(id)?.token();
        let disarmed = self.change_own(id, move |switch| {
            switch.take_token(&token);
            switch.disarm();
        });
        if let Some(switch) = disarmed.await? {
            Firing::with_timeout(&self.home, self.kept.clone(), TIMEOUT)?
                .try_once(&switch)
                .await;
        }
        self.find(id)
    }

    pub(super) async fn disarm_entrusted(
        &self,
        mut switch: EntrustedSwitch,
        passphrase: Option<&str>,
        refused_by: &[PublicIdentity],
    ) -> Result<Switch> {
        let client = &self.client(Persistence::Full)?;
        if passphrase.is_none() && !switch.keepings().any(|keeping| keeping.is_live()) {
            return Ok(self.report(
                &self
                    .consult(client, &switch, |_| SwitchRequest::Status)
                    .await?,
                Aim::Disarming,
            ));
        }
        self.recall_salt(client, &mut switch).await;
        let mut proofs = self.proofs_for(&switch, passphrase).await?;
        let owner = self.home.owner_key(switch.anycast.0)?;
        if switch.has_salt() && switch.token(&owner) != proofs.token {
            switch.set_token_aside();
        }
        proofs.refused_by = refused_by.into();
        if switch.has_token && !switch.knows_token() {
            self.remember(switch.anycast.0, |stored| stored.has_sent_token = true);
        }
        let (typed, request) = (Some(&proofs), |place: usize| {
            SwitchRequest::Disarm(proofs.keepers[place].clone())
        });
        // The receivers do not wait for a keeper that is slow to fail.
        let (asked, answers) = join(
            self.ask(client, &switch, typed, request),
            self.tell_receivers(client, &switch, typed),
        )
        .await;
        let mut asked = asked?;
        let answers = answers?;
        self.note_receivers_answers(&mut asked, &answers, typed)?;
        self.judge_unproved(&mut asked)?;
        // Those that have no body count only once the disarming has begun.
        if switch.disarming.is_none() && !asked.switch.knows_token() {
            self.note_receivers_answers(&mut asked, &answers, typed)?;
        }
        if !switch.has_token && asked.switch.disarming.is_some() {
            // The keepers tell the receivers of such a switch, and have only just begun.
            tokio::time::sleep(Duration::from_secs(1)).await;
            self.carry(client, &mut asked).await?;
        }
        Ok(self.report(&asked, Aim::Disarming))
    }

    /// Asks the keepers. If the switch turns out to be disarmed, it tells whoever has not heard.
    pub(super) async fn consult(
        &self,
        client: &RequestClient,
        switch: &EntrustedSwitch,
        request: impl Fn(usize) -> SwitchRequest,
    ) -> Result<Consultation> {
        let mut asked = self.ask(client, switch, None, request).await?;
        if switch.has_sent_token && !asked.switch.knows_token() {
            self.ask_receivers_for_token(client, &mut asked).await?;
        }
        let owner = self.home.owner_key(switch.anycast.0)?;
        if switch.token(&owner).is_none()
            && asked.switch.token(&owner).is_some()
            && asked.switch.keepings().any(|keeping| keeping.is_live())
        {
            asked = self
                .ask(
                    &client.with(Persistence::Brief),
                    &asked.switch,
                    None,
                    |_| SwitchRequest::Status,
                )
                .await?;
        }
        self.carry(client, &mut asked).await?;
        Ok(asked)
    }

    /// A disarming that broke off may have reached a receiver and no keeper. The switch then cannot fire,
    /// whatever its keepers say.
    async fn ask_receivers_for_token(
        &self,
        client: &RequestClient,
        asked: &mut Consultation,
    ) -> Result<()> {
        let (anycast, client) = (asked.switch.anycast.0, &client.with(Persistence::Brief));
        let Some(message) = asked.switch.message else {
            return Ok(());
        };
        let ask = async |contact: &Contact| {
            let question = PeerRequest {
                anycast,
                message: message.0,
                kind: RequestKind::AskForToken { owner: self.own() },
            };
            Some((
                contact.clone(),
                client.ask(&contact.peer()?, question).await.ok()?,
            ))
        };
        let answers = join_all(asked.switch.newest_contacts().map(ask)).await;
        let have_all_answered = answers.iter().all(Option::is_some);
        let tokens = answers
            .into_iter()
            .flatten()
            .filter(|(_, answer)| matches!(answer, Answer::Token { .. }));
        self.note_receivers_answers(asked, &Vec::from_iter(tokens), None)?;
        if have_all_answered && !asked.switch.knows_token() {
            self.remember(anycast, |stored| stored.has_sent_token = false);
        }
        Ok(())
    }

    /// Tries those who have not heard of a disarming: once, or for ever.
    pub(super) async fn keep_carrying(&self, forever: bool) -> Result<()> {
        let client = &self.client(Persistence::Once)?;
        loop {
            for switch in self.entrusted.all().unwrap_or_default() {
                if switch.has_untold()
                    && switch
                        .disarming
                        .as_ref()
                        .is_some_and(|disarming| disarming.since.age() < MEMORY)
                {
                    self.consult(client, &switch, |_| SwitchRequest::Status)
                        .await?;
                }
            }
            if !forever {
                return Ok(());
            }
            tokio::time::sleep(CARRYING_PAUSE).await;
        }
    }

    async fn carry(&self, client: &RequestClient, asked: &mut Consultation) -> Result<()> {
        if asked.switch.disarming.is_some() {
            let answers = self.tell_receivers(client, &asked.switch, None).await?;
            self.note_receivers_answers(asked, &answers, None)?;
        }
        Ok(())
    }

    /// Shows the token to each receiver that has not heard. One that cannot take it is asked whether
    /// it still holds the body.
    async fn tell_receivers(
        &self,
        client: &RequestClient,
        switch: &EntrustedSwitch,
        typed: Option<&Proofs>,
    ) -> Result<Vec<(Contact, Answer)>> {
        let (anycast, client) = (switch.anycast.0, &client.with(Persistence::Brief));
        let Some(message) = switch.message else {
            return Ok(Vec::new());
        };
        let token = switch
            .token(&self.home.owner_key(anycast)?)
            .or(typed.and_then(|typed| typed.token.clone()));
        let showing = &token.map(|token| {
            client.sign(PeerRequest {
                anycast,
                message: message.0,
                kind: RequestKind::ShowToken {
                    owner: self.own(),
                    token,
                },
            })
        });
        let question = &client.sign(self.question_for_body(anycast, message.0));
        let tell = async |contact: &Contact| {
            let peer = contact.peer()?;
            if !switch.knows_token()
                && typed.is_some_and(|typed| typed.refused_by.contains(&peer.identity))
            {
                return Some((contact.clone(), Answer::Refused(Refusal::WrongPassphrase)));
            }
            if let Some(showing) = showing {
                let answer = client.send(&peer, showing, None).await;
                // It has missed a new passphrase, and drops the body as the keepers withdraw.
                let has_old_lock = switch.knows_token()
                    && matches!(
                        answer,
                        Ok(Answer::Refused(
                            Refusal::WrongPassphrase | Refusal::TooManyGuesses
                        ))
                    );
                if !is_outdated(&answer)
                    && !has_old_lock
                    && !matches!(answer, Ok(Answer::Refused(Refusal::NotAllowed)))
                {
                    return Some((contact.clone(), answer.ok()?));
                }
            }
            Some((
                contact.clone(),
                client.send(&peer, question, None).await.ok()?,
            ))
        };
        let is_unheard = |contact: &&Contact| {
            switch
                .disarming
                .as_ref()
                .is_none_or(|disarming| disarming.unheard.contains(&contact.key))
        };
        Ok(
            join_all(switch.newest_contacts().filter(is_unheard).map(tell))
                .await
                .into_iter()
                .flatten()
                .collect(),
        )
    }

    fn note_receivers_answers(
        &self,
        asked: &mut Consultation,
        answers: &[(Contact, Answer)],
        typed: Option<&Proofs>,
    ) -> Result<()> {
        let id = asked.switch.anycast.0;
        let owner = &self.home.owner_key(id)?;
        let mut heard = Vec::new();
        for (contact, answer) in answers {
            match answer {
                Answer::Token {
                    token,
                    voucher,
                    was_late,
                } if owner.recognises(token, voucher) => {
                    heard.insert(0, (contact.key.0, Some(token), *was_late))
                }
                Answer::Refused(Refusal::NoKey) => heard.push((contact.key.0, None, false)),
                Answer::Refused(Refusal::WrongPassphrase)
                    if !asked.refused_by.contains(&contact.key.0) =>
                {
                    asked.refused_by.push(contact.key.0)
                }
                _ => {}
            }
        }
        let note = |switch: &mut EntrustedSwitch| {
            for (receiver, token, was_late) in &heard {
                token
                    .iter()
                    .for_each(|token| switch.note_token(token, typed, owner));
                switch.note_heard(*receiver, *was_late);
            }
        };
        if !heard.is_empty() {
            note(&mut asked.switch);
            self.remember(id, note);
        }
        Ok(())
    }
}
