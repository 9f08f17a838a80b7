//! `panini switch check-in`.

use std::{
    path::Path,
    time::{Duration, SystemTime},
};

use futures::future::join_all;
use panini_node::home::{Card, Home, KeeperStanding, Result, Standing, Switch};
use panini_protocol::{AnycastId, PublicIdentity};
use tokio::time::Instant;

use super::{
    listing::{cannot_fire, describe, show, warn_if_both_stand, warn_if_unattended},
    strays,
    tending::{Tending, is_mistyped, pause, tell_if_enough, too_late, wrong_passphrase},
};
use crate::{
    arguments::Tend,
    failure::{Failure, Outcome},
    inputs,
    terminal::{Output, note, span, warn},
};

#[derive(Clone, Copy)]
pub(super) struct Terms {
    /// The length of this one period, if not the usual.
    pub(super) period: Option<Duration>,
    pub(super) wait: Duration,
}

/// What the check-ins of one command come to.
#[derive(Default)]
struct Outcomes {
    tended: Vec<Switch>,
    failures: Vec<Failure>,
    /// The receivers whose cards were taken.
    found: Vec<PublicIdentity>,
}

pub(super) async fn check_in(
    home: Home,
    arguments: Tend,
    to: Option<&Path>,
    terms: Terms,
    passphrase_file: Option<&Path>,
    output: Output,
) -> Outcome {
    let takes_passphrase = |switch: &Switch| switch.keeper.is_some() && switch.is_live();
    let mut tending =
        Tending::begin(home, &arguments, to, passphrase_file, takes_passphrase).await?;
    let moved = to.map(inputs::cards).transpose()?.unwrap_or_default();
    let (known, mut outcomes) = (real_ones(tending.chosen()?), Outcomes::default());
    // A keeper that is slow to list must not hold up the switches that are known.
    let ((), discovery) = futures::join!(
        outcomes.add(&tending, &known, &moved, terms),
        tending.discover()
    );
    let discovery = discovery.unwrap_or_else(|failure| {
        outcomes.failures.push(failure);
        Default::default()
    });
    let mut learnt = real_ones(tending.chosen()?);
    learnt.retain(|switch| !known.iter().any(|known| known.id == switch.id));
    if !learnt.is_empty() {
        match tending.require_passphrase().await {
            Ok(()) => outcomes.add(&tending, &learnt, &moved, terms).await,
            Err(failure) => outcomes
                .failures
                .push(failure.after(format!("switch {} is NOT checked in: ", learnt[0].id))),
        }
    }
    let Outcomes {
        tended,
        failures,
        found,
    } = outcomes;
    let (home, mut all) = (&tending.home, tending.strangers(&discovery)?);
    all.extend(failures);
    all.extend(strays::report(home, &discovery, &tended)?);
    if known.is_empty() && learnt.is_empty() {
        all.extend(all.is_empty().then(|| tending.nothing_chosen()));
        return Failure::join(all);
    }
    all.extend(moved.iter().filter(|card| !found.contains(&card.identity())).map(|card| {
        Failure::bad_input(format!(
            "the card of {} was not taken, since no receiver that is known here has its keys; someone who has moved keeps their keys with `panini card --address`",
            card.name()
        ))
    }));
    show(home, &tended, output).await?;
    warn_if_both_stand(&tended);
    if terms.period.is_some() && all.is_empty() {
        note("that holds for this one period; your next check-in goes back to the usual one");
    }
    warn_if_unattended(home, &tended);
    Failure::join(all)
}

/// A rehearsal is meant to fire, so it is checked in only if it is named, or is all that there is.
fn real_ones(mut chosen: Vec<Switch>) -> Vec<Switch> {
    if chosen.iter().any(|switch| !switch.is_rehearsal) {
        chosen.retain(|switch| !switch.is_rehearsal);
    }
    chosen
}

/// The keepers that are worth another try. One that has refused the passphrase is not.
fn awaited(switch: &Switch) -> Vec<&str> {
    let is_awaited = |keeper: &&KeeperStanding| {
        keeper.doubt.is_some()
            && !keeper.has_lost_share
            && matches!(keeper.standing, Standing::Armed { .. })
    };
    let keepers = switch
        .keepers
        .iter()
        .filter(is_awaited)
        .map(|keeper| keeper.card.name());
    keepers
        .filter(|_| switch.refused_by.is_empty() && switch.is_live())
        .collect()
}

/// Nobody shows meanwhile that she is well. So once a try has held the switch back, the later ones aim
/// at the same deadline, and a command that is left running cannot hold it back for longer.
async fn keep_at_it(tending: &Tending<'_>, id: AnycastId, terms: Terms) -> Result<Switch> {
    let (began, mut period, mut told) = (Instant::now(), terms.period, String::new());
    let mut held_since = None;
    loop {
        let tried = (Instant::now(), SystemTime::now());
        let switch = tending
            .home
            .switches()
            .check_in_for(id, tending.passphrase(), period)
            .await?;
        held_since = held_since.or(switch.liars_withstood.map(|_| tried));
        let (names, left) = (
            awaited(&switch).join(", "),
            terms.wait.saturating_sub(began.elapsed()),
        );
        if names.is_empty() || left.is_zero() {
            return Ok(switch);
        }
        if names != told {
            note(format_args!(
                "switch {id}: waiting for {names}, for up to {}",
                span(left)
            ));
            told = names;
        }
        pause(began, left).await;
        let (Some((instant, clock)), Some(whole)) = (held_since, terms.period.or(switch.period))
        else {
            continue;
        };
        // A suspension stops the one clock, and the other can be set.
        match whole.saturating_sub(instant.elapsed().max(clock.elapsed().unwrap_or_default())) {
            rest if rest < Duration::from_secs(1) => return Ok(switch),
            // An earlier release knows only the usual period.
            _ if switch.keepers.iter().any(|keeper| keeper.is_outdated) => {}
            rest => period = Some(rest),
        }
    }
}

impl Outcomes {
    async fn add(
        &mut self,
        tending: &Tending<'_>,
        chosen: &[Switch],
        moved: &[Card],
        terms: Terms,
    ) {
        let switches = tending.home.switches();
        for id in chosen.iter().map(|switch| switch.id) {
            if !moved.is_empty() {
                // Nothing about the cards may keep the check-in itself from being made.
                match switches.update_cards(id, moved).await {
                    Ok(keys) => self.found.extend(keys),
                    Err(error) => self.failures.push(error.into()),
                }
            }
        }
        // One that waits for a keeper must not hold the others up. They take turns otherwise, since
        // each stretches the passphrase.
        let (mut outcomes, check_in) = (Vec::new(), |switch: &Switch| {
            keep_at_it(tending, switch.id, terms)
        });
        for some in chosen.chunks(if terms.wait.is_zero() {
            1
        } else {
            chosen.len().max(1)
        }) {
            outcomes.extend(join_all(some.iter().map(check_in)).await);
        }
        for (before, outcome) in chosen.iter().zip(outcomes) {
            match outcome {
                Ok(switch) => self.judge(switch, !moved.is_empty()),
                Err(error) => self
                    .failures
                    .push(Failure::from(error).after(not_checked_in(before))),
            }
        }
    }

    fn judge(&mut self, switch: Switch, has_moves: bool) {
        let id = switch.id;
        if is_mistyped(&switch) && !switch.is_changing_passphrase {
            return self
                .failures
                .push(wrong_passphrase(&switch, "is NOT checked in"));
        }
        if !switch.refused_by.is_empty() {
            warn(format_args!(
                "if you have changed the passphrase of switch {id}, a keeper that refuses it has missed that, or was restored from a backup; run `panini switch passphrase {id}` again with the old and the new one"
            ));
        }
        tell_if_enough(&switch);
        self.failures.extend(cannot_fire(&switch));
        match &switch.doubt {
            Some(doubt) if switch.liars_withstood.is_some() => self.failures.push(Failure::failed(
                format!("switch {id} is checked in, but NOT safely: {doubt}"),
            )),
            Some(doubt) => {
                self.failures
                    .push(Failure::failed(doubt).after(not_checked_in(&switch)));
                if switch.keepers.len() == 1 {
                    return;
                }
            }
            None if !matches!(switch.standing, Standing::Armed { .. }) => {
                self.failures.push(too_late(&switch))
            }
            None if switch.untold_addresses > 0 && has_moves => {
                self.failures.push(Failure::failed(format!(
                    "switch {id} is checked in, but its keeper did not take the new addresses"
                )))
            }
            None => {}
        }
        self.tended.push(switch);
    }
}

fn not_checked_in(switch: &Switch) -> String {
    format!(
        "switch {} is NOT checked in, and as last known is {}: ",
        switch.id,
        describe(switch.standing)
    )
}
