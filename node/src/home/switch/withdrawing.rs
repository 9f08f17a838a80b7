//! Taking back the bodies that were deposited early, for a switch whose round then failed or was
//! cancelled. Its trigger never existed, so they open for nobody, and only take up room.

use std::time::Duration;

use futures::future::join_all;
use panini_protocol::{
    AnycastId, Refusal,
    request::{Answer, PeerRequest, RequestKind, Token},
};
use tokio::time::{Instant, sleep};

use super::passphrase::prove;
use crate::home::{
    Card, Error, Result, backoff,
    sending::{Outbox, Progress, SentState},
};

const SHORTEST_PAUSE: Duration = Duration::from_secs(2);

impl Outbox {
    /// Has receivers drop the body of a switch that was never armed, because its round with dedicated
    /// mixers failed or was cancelled. With keepers, that takes the switch's passphrase. It waits for
    /// absent receivers as the settings say.
    pub async fn withdraw(&self, id: AnycastId, passphrase: Option<&str>) -> Result<()> {
        self.require_never_armed(id).await?;
        let wait = self.settings.wait.unwrap_or_default();
        match self.withdraw_within(id, passphrase, wait).await? {
            Some(left) => Err(Error::peer(left)),
            None => Ok(()),
        }
    }

    /// A home that was restored from the middle of an arming cannot know how that ended.
    async fn require_never_armed(&self, id: AnycastId) -> Result<()> {
        let Some(deposits) = self.in_store(move |store| store.early_deposits(id)).await? else {
            return Ok(());
        };
        let keepers = Vec::from_iter(deposits.keepers.into_iter().map(|card| card.0));
        let switches = self.home.switches();
        let discovery = switches.discover(&[]).await?;
        if switches.find(id).is_ok() {
            let holders = Vec::from_iter(deposits.holders.iter().map(|key| key.0));
            self.in_store(move |store| store.note_withdrawn(id, &holders))
                .await?;
            return Err(Error::peer(format!(
                "switch {id} IS armed: its keepers hold it, so this home was restored from a backup. This home knows of it now, and `panini switch disarm {id}` disarms it"
            )));
        }
        let is_silent = |card: &&Card| {
            discovery
                .silent
                .iter()
                .any(|one| one.identity() == card.identity())
        };
        let silent = keepers.iter().filter(is_silent);
        let silent = Vec::from_iter(silent.map(Card::name));
        if silent.is_empty() {
            return Ok(());
        }
        let doubt = format!(
            "{} did not answer. If this home was restored from a backup, switch {id} may have been armed since, and only its keepers can tell",
            silent.join(", ")
        );
        if silent.len() == keepers.len() {
            return Err(Error::peer(format!(
                "{doubt}. Run this again when one is online"
            )));
        }
        tracing::warn!("{doubt}");
        Ok(())
    }

    /// Tries once to withdraw what a failed arming has left, and adds to its error what remains.
    pub(crate) async fn after_failed_arming(
        &self,
        id: AnycastId,
        passphrase: Option<&str>,
        error: Error,
    ) -> Error {
        match self.withdraw_within(id, passphrase, Duration::ZERO).await {
            Ok(None) => error,
            Ok(Some(left)) => Error::peer(format!("{error}\n{left}")),
            Err(other) => {
                tracing::warn!("could not withdraw the body of switch {id}: {other}");
                error
            }
        }
    }

    /// Returns what to tell the user, if some receivers still hold the body.
    pub(crate) async fn withdraw_within(
        &self,
        id: AnycastId,
        passphrase: Option<&str>,
        wait: Duration,
    ) -> Result<Option<String>> {
        let (began, mut token, mut told) = (Instant::now(), None, Vec::new());
        loop {
            let stored = self.in_store(move |store| match store.early_deposits(id)? {
                Some(deposits) => Ok(store.summary(id)?.map(|sent| (sent, deposits))),
                None => std::io::Result::Ok(None),
            });
            // While its round goes on, the deposits are wanted.
            let stored = stored
                .await?
                .filter(|(sent, _)| sent.state == SentState::Erased);
            let Some((sent, deposits)) = stored else {
                return Ok(None);
            };
            if let (None, Some(salt), Some(passphrase)) = (&token, deposits.salt, passphrase) {
                token = prove(passphrase, salt.0, &[], true).await?.token;
            }
            let mut holders = sent.receivers;
            holders.retain(|card| deposits.holders.iter().any(|key| key.0 == card.identity()));
            if deposits.salt.is_none() || token.is_some() {
                let (message, token) = (deposits.message.0, token.as_ref());
                let asked = holders
                    .iter()
                    .map(|card| self.take_back(card, id, message, token));
                let answers = join_all(asked).await;
                let by = |wanted| {
                    let all = holders.iter().zip(&answers);
                    all.filter_map(move |(card, answer)| (*answer == wanted).then_some(card))
                };
                let dropped = Vec::from_iter(by(Body::Dropped).map(Card::identity));
                let refusing = Vec::from_iter(by(Body::Locked).map(Card::name)).join(", ");
                holders.retain(|card| !dropped.contains(&card.identity()));
                self.in_store(move |store| store.note_withdrawn(id, &dropped))
                    .await?;
                if !refusing.is_empty() {
                    return Err(Error::input(format!(
                        "the passphrase was refused by {refusing}; give the one with which switch {id} was to be armed"
                    )));
                }
            }
            let left = wait.saturating_sub(began.elapsed());
            if holders.is_empty() || left.is_zero() {
                return Ok((!holders.is_empty()).then(|| still_held(id, &holders)));
            }
            if holders != told {
                let peers = &holders;
                self.report(Progress::Waiting { id, peers, left });
                told = holders;
            }
            sleep(backoff(began, SHORTEST_PAUSE).min(left)).await;
        }
    }

    /// Erasing drops the key, and the body of a switch without a keeper. The token drops any other.
    async fn take_back(
        &self,
        card: &Card,
        anycast: AnycastId,
        message: [u8; 16],
        token: Option<&Token>,
    ) -> Body {
        let owner = self.home.card.identity();
        let showing = token
            .cloned()
            .map(|token| RequestKind::ShowToken { owner, token });
        for kind in [RequestKind::Erase].into_iter().chain(showing) {
            let request = PeerRequest {
                anycast,
                message,
                kind,
            };
            let Ok(peer) = card.peer() else {
                return Body::Held;
            };
            match self.client.ask(&peer, request).await {
                Ok(Answer::Done | Answer::Token { .. } | Answer::Refused(Refusal::NoKey)) => {}
                Ok(Answer::Refused(Refusal::WrongPassphrase | Refusal::TooManyGuesses)) => {
                    return Body::Locked;
                }
                _ => return Body::Held,
            }
        }
        Body::Dropped
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Body {
    Dropped,
    Held,
    /// The token was refused. Asking again would count as another guess.
    Locked,
}

fn still_held(id: AnycastId, holders: &[Card]) -> String {
    format!(
        "switch {id} was NOT armed from this home, so nobody can open its body, but that still takes up room at {}. `panini switch disarm {id} --wait 7d` has them drop it, and checks with any keepers that no copy of this home has armed it, and `panini erase --local {id}` gives that up",
        Vec::from_iter(holders.iter().map(Card::name)).join(", ")
    )
}
