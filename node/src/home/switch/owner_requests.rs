//! What an owner asks of a switch, whether its trigger is here or with keepers.

use std::time::Duration;

use futures::future::join_all;
use panini_protocol::{
    AnycastId, PublicIdentity,
    limits::MAX_SWITCH_DELAY,
    request::{Addresses, Answer, Standing, SwitchRequest},
};

use super::{
    entrusted_switch::EntrustedSwitch,
    keeper_calls::{Consultation, send},
    kept_switch::KeptSwitch,
    passphrase::Proofs,
    report::Switch,
    switches::{Switches, addresses, sure_standing},
    verdict::Aim,
};
use crate::{
    home::{Card, Error, Result, sending::SenderStore, storage::record::Moment},
    transport::{Persistence, RequestClient},
};

impl Switches {
    /// Every switch as it stands. It asks the keepers, which takes no passphrase, and so also
    /// [learns](Self::discover) of the switches that this home did not know.
    pub async fn status(&self) -> Result<Vec<Switch>> {
        if !self.home.is_identity_locked() {
            for (keeper, id) in self.discover(&[]).await?.untendable {
                tracing::warn!(
                    "{} keeps a switch {id} of yours that this home cannot tend",
                    keeper.name()
                );
            }
        }
        self.status_of_known().await
    }

    /// Like [`Self::status`], for a caller that discovers by itself.
    #[doc(hidden)]
    pub async fn status_of_known(&self) -> Result<Vec<Switch>> {
        let mut entrusted = self.entrusted.all()?;
        entrusted.retain(|switch| !switch.is_given_up);
        let refresh = async |switch: EntrustedSwitch| {
            let persistence = match switch.is_live() {
                true => Persistence::Full,
                false if switch.has_untold() && !self.home.is_identity_locked() => {
                    Persistence::Once
                }
                false => return Ok(Switch::entrusted(&switch, self.own())),
            };
            let asked = self
                .consult(&self.client(persistence)?, &switch, |_| {
                    SwitchRequest::Status
                })
                .await?;
            Ok(self.report(&asked, Aim::Status))
        };
        let entrusted = join_all(entrusted.into_iter().map(refresh)).await;
        let kept = self.kept.all()?;
        kept.iter()
            .map(|switch| self.describe_kept(switch))
            .chain(entrusted)
            .collect()
    }

    /// Moves the deadline to a whole period from now. It came too late if the standing that it
    /// returns is not armed. Only a switch with a keeper takes a passphrase.
    ///
    /// It fails if one lying keeper could fire the switch before that deadline, unless the threshold
    /// is 1 and any could. It also fails if the switch can no longer fire.
    ///
    /// It also tells the keeper the addresses that [`Self::update_cards`] has stored. If that fails,
    /// the check-in still counts, and [`Switch::untold_addresses`] says so.
    pub async fn check_in(&self, id: AnycastId, passphrase: Option<&str>) -> Result<Standing> {
        let mut switch = self.check_in_and_report(id, passphrase).await?;
        switch.doubt = switch.doubt.or(switch.cannot_fire.take());
        sure_standing(switch)
    }

    /// Like [`Self::check_in`], and says what each keeper answered. Where too few did, that is no
    /// error here, but the switch's [`doubt`](Switch::doubt).
    pub async fn check_in_and_report(
        &self,
        id: AnycastId,
        passphrase: Option<&str>,
    ) -> Result<Switch> {
        self.check_in_for(id, passphrase, None).await
    }

    /// Like [`Self::check_in_and_report`], for one `period` of another length, from 1 s to 10 years.
    /// The next check-in goes back to the usual one, also if that brings the deadline forward.
    pub async fn check_in_for(
        &self,
        id: AnycastId,
        passphrase: Option<&str>,
        period: Option<Duration>,
    ) -> Result<Switch> {
        if period
            .is_some_and(|period| !(Duration::from_secs(1)..=MAX_SWITCH_DELAY).contains(&period))
        {
            return Err(Error::input(
                "a check-in is for a time from 1 s to 10 years",
            ));
        }
        self.drop_spent_digests();
        if let Some(switch) = self
            .change_own(id, move |switch| switch.check_in(period))
            .await?
        {
            return self.describe_kept(&switch);
        }
        let (mut switch, client) = (self.entrusted_switch(id)?, &self.client(Persistence::Full)?);
        if !switch.is_live() && passphrase.is_none() {
            return Ok(self.report(
                &self
                    .consult(client, &switch, |_| SwitchRequest::Status)
                    .await?,
                Aim::Status,
            ));
        }
        let (proofs, began) = (self.proofs_for(&switch, passphrase).await?, Moment::now());
        if let Some(soonest) = switch.period.into_iter().chain(period).min()
            && switch.expect_deadlines_within(soonest)
        {
            self.remember(id, |stored| _ = stored.expect_deadlines_within(soonest));
        }
        switch.granted = period;
        let check_in = |place: usize| match (proofs.keepers[place].clone(), period) {
            (proof, Some(period)) => SwitchRequest::CheckInFor(proof, period),
            (proof, None) => SwitchRequest::CheckIn(proof),
        };
        let mut asked = self.consult(client, &switch, check_in).await?;
        // While it is being disarmed, keepers are shown the stored token, and no check-in. One that has missed
        // a change of passphrase refuses that, and only the typed passphrase can still keep it from firing.
        if asked.switch.knows_token() && !asked.refused_by.is_empty() {
            return self.disarm_entrusted(asked.switch, passphrase, &[]).await;
        }
        // A passphrase that no keeper took would count as a second wrong guess.
        if asked.failures.iter().any(Option::is_none) && asked.switch.is_live() {
            self.readdress(&client.with(Persistence::Brief), &mut asked, &proofs)
                .await?;
        }
        let report = self.report(&asked, Aim::CheckIn);
        // After an unsafe one she is still reminded of the missed keeper's deadline, until that has passed.
        let has_earlier_deadline =
            report.doubt.is_some() && report.left_if_one_lies.is_some_and(|left| !left.is_zero());
        if report.liars_withstood.is_some() && !has_earlier_deadline {
            self.remember(id, |stored| {
                (stored.checked_in, stored.granted) = (Some(began), period)
            });
            asked.switch.checked_in = Some(began);
            self.renew_notes(client, &asked, &proofs).await;
        }
        Ok(report)
    }

    /// Tells the keepers the receivers' new addresses, and again any keeper that has gone back to an old one.
    async fn readdress(
        &self,
        client: &RequestClient,
        asked: &mut Consultation,
        proofs: &Proofs,
    ) -> Result<()> {
        let (switch, id) = (asked.switch.clone(), asked.switch.anycast.0);
        if switch
            .contacts
            .iter()
            .any(|contact| !contact.former.is_empty())
        {
            let reached = switch
                .keepers()
                .zip(&asked.failures)
                .filter(|(_, failure)| failure.is_none());
            for list in join_all(
                reached.map(|(keeper, _)| send(client, id, keeper, SwitchRequest::Receivers)),
            )
            .await
            {
                if let Ok(Answer::Receivers(_, held)) = list {
                    asked.switch.note_stale_addresses(&held);
                    self.remember(id, |stored| stored.note_stale_addresses(&held));
                }
            }
        }
        let moved = asked.switch.moved.clone();
        if moved.is_empty() {
            return Ok(());
        }
        let addresses: Addresses = moved
            .iter()
            .map(|moved| (moved.key.0, moved.address.clone()))
            .collect();
        let request = |place: usize| {
            SwitchRequest::Readdress(proofs.keepers[place].clone(), addresses.clone())
        };
        match &self
            .ask(client, &asked.switch, None, request)
            .await?
            .failure_lines()[..]
        {
            [] => {
                asked.switch.note_readdressed(&moved);
                self.remember(id, |stored| stored.note_readdressed(&moved));
            }
            untold => tracing::warn!(
                "switch {id} has not got the new addresses: {}",
                untold.join("; ")
            ),
        }
        Ok(())
    }

    /// Takes newer cards for the keeper and the receivers of one of this home's switches, and returns
    /// the keys that it found. Cards with other keys are left alone. A keeper learns of a receiver's
    /// new address at the next [`Self::check_in`].
    pub async fn update_cards(&self, id: AnycastId, cards: &[Card]) -> Result<Vec<PublicIdentity>> {
        SenderStore::of(&self.home).update_cards(id, cards)?;
        let readdress = |switch: &mut KeptSwitch| switch.readdress(&addresses(cards));
        if let Some(found) = self.kept.change(self.own(), id, readdress)? {
            return Ok(found);
        }
        let update = || {
            self.entrusted
                .change(id, |switch| switch.update_cards(cards))
        };
        let (found, switch) = (update()?, self.entrusted_switch(id)?);
        match switch.contacts.is_empty() && self.with_receivers(switch).await?.message.is_some() {
            true => Ok(update()?.unwrap_or_default()),
            false => Ok(found.unwrap_or_default()),
        }
    }

    /// The first release stored no receivers, so its only keeper is asked who they are. Their
    /// addresses count only once this home has their cards.
    pub(super) async fn with_receivers(
        &self,
        mut switch: EntrustedSwitch,
    ) -> Result<EntrustedSwitch> {
        let (id, keepers) = (switch.anycast.0, Vec::from_iter(switch.keepers().cloned()));
        if let ([keeper], [], false) = (&keepers[..], &switch.contacts[..], switch.has_token)
            && let Ok(Answer::Receivers(message, receivers)) = send(
                &self.client(Persistence::Brief)?,
                id,
                keeper,
                SwitchRequest::Receivers,
            )
            .await
        {
            let sent = SenderStore::of(&self.home).summaries()?;
            let mut cards = Vec::from_iter(sent.into_iter().flat_map(|sent| sent.receivers));
            // Another address on a card here may be the older one.
            cards.retain(|card| {
                receivers.iter().any(|(key, address)| {
                    *key == card.identity() && card.address() == Some(address)
                })
            });
            let note = |switch: &mut EntrustedSwitch| {
                switch.note_receivers(message, &receivers);
                switch.update_cards(&cards);
            };
            note(&mut switch);
            self.remember(id, note);
        }
        Ok(switch)
    }
}
