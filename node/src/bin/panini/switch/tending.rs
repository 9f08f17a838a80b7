//! What `panini switch check-in` and `disarm` share: their inputs, and finding the switches that are
//! meant, also those that only the keepers know.

use std::{path::Path, time::Duration};

use panini_node::home::{Card, Discovery, Home, KeeperStanding, Switch, backoff};
use tokio::time::Instant;
use zeroize::Zeroizing;

use super::listing::describe;
use crate::{
    arguments::Tend,
    failure::{Failure, Outcome},
    inputs::{self, Input},
    passphrase::{self, Kind},
    terminal::note,
    unlocking::{self, PassphraseFiles},
};

pub(super) struct Tending<'a> {
    pub(super) home: Home,
    /// The cards that --keeper gave.
    pub(super) keepers: Vec<Card>,
    arguments: &'a Tend,
    files: PassphraseFiles<'a>,
    others: Vec<Input<'a>>,
    passphrase: Option<Zeroizing<String>>,
}

impl<'a> Tending<'a> {
    /// Reads the inputs, and stores the keepers' new cards. `takes_passphrase` is asked of each
    /// switch that is meant.
    pub(super) async fn begin(
        home: Home,
        arguments: &'a Tend,
        to: Option<&'a Path>,
        passphrase_file: Option<&'a Path>,
        takes_passphrase: fn(&Switch) -> bool,
    ) -> Outcome<Self> {
        let mut others = vec![("--to", to)];
        others.extend(inputs::each("--keeper", &arguments.keeper));
        let files = PassphraseFiles {
            general: passphrase_file,
            home: arguments.home_passphrase_file.as_deref(),
        };
        let mut tending = Self {
            home,
            keepers: Vec::new(),
            arguments,
            files,
            others,
            passphrase: None,
        };
        let chosen = tending.chosen()?;
        // A switch that this home does not know may need the passphrase, and one file may hold both.
        let may_learn = files.home.is_some() || passphrase::is_at_hand(files.general);
        let must_unlock = tending.home.is_identity_locked() && (!chosen.is_empty() || may_learn);
        let is_one_file = must_unlock && files.home.is_none() && files.general.is_some();
        tending
            .read_passphrase(
                must_unlock,
                chosen.iter().any(takes_passphrase) || is_one_file,
            )
            .await?;
        tending.keepers = inputs::keeper_cards(&arguments.keeper)?;
        for card in &tending.keepers {
            if card.address().is_none() {
                return Err(no_keeper(card));
            }
            for switch in chosen.iter().filter(|switch| is_kept_by(switch, card)) {
                tending
                    .home
                    .switches()
                    .update_cards(switch.id, std::slice::from_ref(card))
                    .await?;
            }
        }
        Ok(tending)
    }

    /// The switch that is named, or else all live ones of this home's own, as far as it knows them.
    pub(super) fn chosen(&self) -> Outcome<Vec<Switch>> {
        let (switches, own) = (self.home.switches(), self.home.card().identity());
        let mut live = switches.known()?;
        live.retain(|switch| switch.owner == own && switch.is_live());
        let Some(text) = &self.arguments.id else {
            return Ok(live);
        };
        // While a switch is being replaced, the old one and the new one both have its label.
        live.retain(|switch| switch.has_label(text));
        if live.is_empty() {
            live.extend(
                self.home
                    .look_up(text)?
                    .and_then(|id| switches.find(id).ok()),
            );
        }
        Ok(live)
    }

    pub(super) fn the_only_one(&self) -> Outcome<Switch> {
        match &self.chosen()?[..] {
            [] => Err(self.nothing_chosen()),
            [switch] => Ok(switch.clone()),
            _ => Err(Failure::bad_input(
                "several switches are armed; give the id of one, or its label, from `panini switch status`",
            )),
        }
    }

    pub(super) async fn discover(&self) -> Outcome<Discovery> {
        match self.home.is_identity_locked() {
            true => Ok(Discovery::default()),
            false => Ok(self.home.switches().discover(&self.keepers).await?),
        }
    }

    /// The failure for each card from --keeper that is no keeper of anything here.
    pub(super) fn strangers(&self, discovery: &Discovery) -> Outcome<Vec<Failure>> {
        let mut known = self.home.switches().known()?;
        known.extend(self.chosen()?);
        let is_keeper = |card: &&Card| {
            discovery.keeping.contains(card) || known.iter().any(|switch| is_kept_by(switch, card))
        };
        Ok(self
            .keepers
            .iter()
            .filter(|card| !is_keeper(card))
            .map(|card| match discovery.silent.contains(card) {
                true => Failure::failed(format!("{} did not answer, and keeps no switch that this home knows; see that its `panini listen` runs, and try again", card.name())),
                false => no_keeper(card),
            })
            .collect())
    }

    /// Why nothing is [chosen](Self::chosen).
    pub(super) fn nothing_chosen(&self) -> Failure {
        let find = |text: &String| Ok(self.home.switches().find(inputs::id(&self.home, text)?)?);
        match self.arguments.id.as_ref().map(find) {
            Some(Outcome::Err(failure)) => failure,
            _ => Failure::failed(
                "no switch is armed; `panini switch status` shows those that have ended. If this home was restored from a backup, give a keeper's card with --keeper",
            ),
        }
    }

    /// Reads it now, if nothing needed it before.
    pub(super) async fn require_passphrase(&mut self) -> Outcome {
        self.read_passphrase(false, self.passphrase.is_none()).await
    }

    pub(super) fn passphrase(&self) -> Option<&str> {
        self.passphrase.as_deref().map(String::as_str)
    }

    async fn read_passphrase(&mut self, must_unlock: bool, is_needed: bool) -> Outcome {
        let kind = is_needed.then_some(Kind::Switch);
        let read =
            unlocking::for_switch(&mut self.home, self.files, must_unlock, kind, &self.others)
                .await?;
        self.passphrase = read.or(self.passphrase.take());
        Ok(())
    }
}

fn is_kept_by(switch: &Switch, card: &Card) -> bool {
    switch
        .keepers
        .iter()
        .any(|keeper| keeper.card.identity() == card.identity())
}

fn no_keeper(card: &Card) -> Failure {
    Failure::bad_input(format!(
        "the card of {} has other keys than the keeper, or no address, and it named no switch of yours, so it was not taken; a keeper that has moved keeps its keys with `panini card --address`",
        card.name()
    ))
}

/// With several keepers, says how many hold the switch back now, and how many of them may be lying.
pub(super) fn tell_if_enough(switch: &Switch) {
    let (id, count, needed) = (switch.id, switch.keepers.len(), switch.keepers_needed());
    let verdict = match switch.liars_withstood {
        _ if count < 2 => return,
        None => {
            format!("fewer than {needed} of its {count} keepers hold it back, which is NOT enough")
        }
        Some(liars) => format!(
            "{} of its {count} keepers hold it back, which withstands {}",
            needed + liars,
            match liars {
                0 => "no liar".into(),
                1 => "1 liar".into(),
                _ => format!("{liars} liars"),
            }
        ),
    };
    note(format_args!("switch {id}: {verdict}"));
}

/// One refusal may be a lie, unless it is that of the only keeper.
pub(super) fn is_refused(switch: &Switch) -> bool {
    match (&switch.refused_by[..], &switch.keepers[..]) {
        ([one], [only]) => *one == only.card.identity(),
        (refused_by, _) => refused_by.len() > 1,
    }
}

/// Keepers have refused the passphrase, and none has taken it.
pub(super) fn is_mistyped(switch: &Switch) -> bool {
    let has_refused = |keeper: &KeeperStanding| switch.refused_by.contains(&keeper.card.identity());
    is_refused(switch)
        && switch.keepers.iter().any(has_refused)
        && switch.keepers.iter().all(|keeper| keeper.doubt.is_some())
}

/// All that is said of a passphrase that [`is_mistyped`].
pub(super) fn wrong_passphrase(switch: &Switch, undone: &str) -> Failure {
    Failure::failed(format!(
        "the passphrase is wrong, so switch {} {undone}; as last known it is {}",
        switch.id,
        describe(switch.standing)
    ))
}

/// Waits until the next try, but no longer than the time that is `left`.
pub(super) async fn pause(began: Instant, left: Duration) {
    tokio::time::sleep(backoff(began, Duration::from_secs(2)).min(left)).await;
}

pub(super) fn too_late(switch: &Switch) -> Failure {
    Failure::failed(format!(
        "too late for switch {}: {}",
        switch.id,
        describe(switch.standing)
    ))
}
