//! `panini switch check-in` and `disarm`.

use std::path::Path;

use panini_node::home::{Card, Home, Standing, Switch};
use zeroize::Zeroizing;

use super::listing::{describe, is_live, show, warn_if_unattended};
use crate::{
    arguments::Tend,
    failure::{Failure, Outcome},
    inputs, passphrase,
    terminal::Output,
};

pub(super) async fn check_in(
    home: &Home,
    arguments: Tend,
    to: Option<&Path>,
    output: Output,
) -> Outcome {
    let (switches, chosen) = (home.switches(), choose(home, &arguments, to)?);
    let moved = to.map(inputs::cards).transpose()?.unwrap_or_default();
    let passphrase = prepare(home, &arguments, &chosen).await?;
    let (mut tended, mut failures, mut found) = (Vec::new(), Vec::new(), Vec::new());
    for switch in chosen {
        let id = switch.id;
        if !moved.is_empty() {
            // Nothing about the cards may keep the check-in itself from being made.
            match switches.update_cards(id, &moved).await {
                Ok(keys) => found.extend(keys),
                Err(error) => failures.push(error.into()),
            }
        }
        let standing = match switches
            .check_in(id, passphrase.as_deref().map(String::as_str))
            .await
        {
            Ok(standing) => standing,
            Err(error) => {
                let known = describe(switch.standing);
                failures.push(Failure::from(error).after(format!(
                    "switch {id} is NOT checked in, and as last known is {known}: "
                )));
                continue;
            }
        };
        let switch = confirmed(switches.find(id).unwrap_or(switch), standing);
        if !matches!(standing, Standing::Armed { .. }) {
            failures.push(too_late(&switch));
        } else if switch.untold_addresses > 0 && to.is_some() {
            failures.push(Failure::failed(format!(
                "switch {id} is checked in, but its keeper did not take the new addresses"
            )));
        }
        tended.push(switch);
    }
    let strangers = moved
        .iter()
        .filter(|card| !found.contains(&card.identity()));
    failures.extend(strangers.map(|card| {
        Failure::bad_input(format!(
            "the card of {} was not taken, since no receiver that is known here has its keys; someone who has moved keeps their keys with `panini card --address`",
            card.name()
        ))
    }));
    show(home, &tended, output).await?;
    warn_if_unattended(home, &tended);
    Failure::join(failures)
}

pub(super) async fn disarm(home: &Home, arguments: Tend, output: Output) -> Outcome {
    let chosen = choose(home, &arguments, None)?;
    let [switch] = &chosen[..] else {
        return Err(Failure::bad_input(
            "several switches are armed; give the id of one from `panini switch status`",
        ));
    };
    let passphrase = prepare(home, &arguments, &chosen).await?;
    let outcome = home
        .switches()
        .disarm(switch.id, passphrase.as_deref().map(String::as_str))
        .await;
    let tended = Vec::from_iter(
        outcome
            .as_ref()
            .ok()
            .map(|standing| confirmed(switch.clone(), *standing)),
    );
    show(home, &tended, output).await?;
    match outcome {
        Ok(Standing::Disarmed) => Ok(()),
        Ok(_) => Err(too_late(&tended[0])),
        Err(error) => {
            Err(Failure::from(error).after(format!("switch {} was NOT disarmed: ", switch.id)))
        }
    }
}

/// The switch that is named, or else all live ones of this home's own.
fn choose(home: &Home, arguments: &Tend, to: Option<&Path>) -> Outcome<Vec<Switch>> {
    let mut chosen = match arguments.id {
        Some(id) => vec![home.switches().find(id)?],
        None => home.switches().known()?,
    };
    chosen.retain(|switch| {
        switch.owner == home.card().identity() && (is_live(switch) || arguments.id.is_some())
    });
    if chosen.is_empty() {
        return Err(Failure::failed(
            "no switch is armed; `panini switch status` shows those that have ended",
        ));
    }
    let source = passphrase::source(arguments.passphrase_file.as_deref());
    inputs::require_distinct(&[
        ("--to", to),
        ("--keeper", arguments.keeper.as_deref()),
        (
            "the passphrase",
            takes_passphrase(&chosen).then_some(source),
        ),
    ])?;
    Ok(chosen)
}

/// Stores the keeper's new card, and reads the passphrase if any switch takes one.
async fn prepare(
    home: &Home,
    arguments: &Tend,
    chosen: &[Switch],
) -> Outcome<Option<Zeroizing<String>>> {
    if let Some(given) = &arguments.keeper {
        let card = inputs::keeper_card(given)?;
        let is_its_keeper =
            |switch: &&Switch| switch.keeper.as_ref().map(Card::identity) == Some(card.identity());
        let kept_there: Vec<&Switch> = chosen.iter().filter(is_its_keeper).collect();
        if kept_there.is_empty() || card.address().is_none() {
            return Err(Failure::bad_input(format!(
                "the card of {} has other keys than the keeper, or no address, so nothing was done; a keeper that has moved keeps its keys with `panini card --address`",
                card.name()
            )));
        }
        for switch in kept_there {
            home.switches()
                .update_cards(switch.id, std::slice::from_ref(&card))
                .await?;
        }
    }
    Ok(match takes_passphrase(chosen) {
        true => Some(passphrase::read(arguments.passphrase_file.as_deref(), false).await?),
        false => None,
    })
}

fn takes_passphrase(switches: &[Switch]) -> bool {
    switches
        .iter()
        .any(|switch| switch.keeper.is_some() && is_live(switch))
}

fn confirmed(mut switch: Switch, standing: Standing) -> Switch {
    (switch.standing, switch.doubt) = (standing, None);
    switch
}

fn too_late(switch: &Switch) -> Failure {
    Failure::failed(format!(
        "too late for switch {}: {}",
        switch.id,
        describe(switch.standing)
    ))
}
