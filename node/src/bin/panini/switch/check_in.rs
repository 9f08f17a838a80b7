//! `panini switch check-in`.

use std::path::Path;

use panini_node::home::{Card, Home, Standing, Switch};
use panini_protocol::PublicIdentity;

use super::{
    listing::{cannot_fire, describe, show, warn_if_unattended},
    strays,
    tending::{Tending, tell_if_enough, too_late},
};
use crate::{
    arguments::Tend,
    failure::{Failure, Outcome},
    inputs,
    terminal::Output,
};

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
    passphrase_file: Option<&Path>,
    output: Output,
) -> Outcome {
    let takes_passphrase = |switch: &Switch| switch.keeper.is_some() && switch.is_live();
    let mut tending =
        Tending::begin(home, &arguments, to, passphrase_file, takes_passphrase).await?;
    let moved = to.map(inputs::cards).transpose()?.unwrap_or_default();
    let (known, mut outcomes) = (tending.chosen()?, Outcomes::default());
    // A keeper that is slow to list must not hold up the switches that are known.
    let ((), discovery) =
        futures::join!(outcomes.add(&tending, &known, &moved), tending.discover());
    let discovery = discovery.unwrap_or_else(|failure| {
        outcomes.failures.push(failure);
        Default::default()
    });
    let mut learnt = tending.chosen()?;
    learnt.retain(|switch| !known.iter().any(|known| known.id == switch.id));
    if !learnt.is_empty() {
        match tending.require_passphrase().await {
            Ok(()) => outcomes.add(&tending, &learnt, &moved).await,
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
    warn_if_unattended(home, &tended);
    Failure::join(all)
}

impl Outcomes {
    async fn add(&mut self, tending: &Tending<'_>, chosen: &[Switch], moved: &[Card]) {
        let switches = tending.home.switches();
        for before in chosen {
            let id = before.id;
            if !moved.is_empty() {
                // Nothing about the cards may keep the check-in itself from being made.
                match switches.update_cards(id, moved).await {
                    Ok(keys) => self.found.extend(keys),
                    Err(error) => self.failures.push(error.into()),
                }
            }
            match switches.check_in_and_report(id, tending.passphrase()).await {
                Ok(switch) => self.judge(switch, !moved.is_empty()),
                Err(error) => self
                    .failures
                    .push(Failure::from(error).after(not_checked_in(before))),
            }
        }
    }

    fn judge(&mut self, switch: Switch, has_moves: bool) {
        let id = switch.id;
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
