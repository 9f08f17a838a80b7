//! `panini switch check-in` and `disarm`.

use std::path::Path;

use panini_node::home::{Card, Home, KeeperStanding, Standing, Switch};
use zeroize::Zeroizing;

use super::listing::{describe, is_live, show, warn_if_unattended};
use crate::{
    arguments::Tend,
    failure::{Failure, Outcome},
    inputs,
    passphrase::Kind,
    terminal::{Output, note},
    unlocking::{self, PassphraseFiles},
};

pub(super) async fn check_in(
    mut home: Home,
    arguments: Tend,
    to: Option<&Path>,
    passphrase_file: Option<&Path>,
    output: Output,
) -> Outcome {
    let chosen = choose(&home, &arguments)?;
    let takes_passphrase = chosen
        .iter()
        .any(|switch| switch.keeper.is_some() && is_live(switch));
    let (moved, passphrase) = prepare(
        &mut home,
        &arguments,
        &chosen,
        to,
        passphrase_file,
        takes_passphrase,
    )
    .await?;
    let (home, switches) = (&home, home.switches());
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
        let not_checked_in = |standing: Standing| {
            format!(
                "switch {id} is NOT checked in, and as last known is {}: ",
                describe(standing)
            )
        };
        let switch = match switches
            .check_in_and_report(id, passphrase.as_deref().map(String::as_str))
            .await
        {
            Ok(switch) => switch,
            Err(error) => {
                failures.push(Failure::from(error).after(not_checked_in(switch.standing)));
                continue;
            }
        };
        tell_if_enough(&switch);
        if let Some(doubt) = &switch.doubt {
            failures.push(Failure::failed(doubt).after(not_checked_in(switch.standing)));
            if switch.keepers.len() == 1 {
                continue;
            }
        } else if !matches!(switch.standing, Standing::Armed { .. }) {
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

pub(super) async fn disarm(
    mut home: Home,
    arguments: Tend,
    passphrase_file: Option<&Path>,
    output: Output,
) -> Outcome {
    let chosen = choose(&home, &arguments)?;
    let [switch] = &chosen[..] else {
        return Err(Failure::bad_input(
            "several switches are armed; give the id of one from `panini switch status`",
        ));
    };
    let takes_passphrase = switch.keepers.iter().any(|keeper| {
        matches!(
            keeper.standing,
            Standing::Armed { .. } | Standing::Firing { .. }
        )
    });
    let (_, passphrase) = prepare(
        &mut home,
        &arguments,
        &chosen,
        None,
        passphrase_file,
        takes_passphrase,
    )
    .await?;
    let outcome = home
        .switches()
        .disarm_and_report(switch.id, passphrase.as_deref().map(String::as_str))
        .await;
    let shown = Vec::from_iter(
        outcome
            .iter()
            .filter(|switch| switch.doubt.is_none() || switch.keepers.len() > 1)
            .cloned(),
    );
    shown.iter().for_each(tell_if_enough);
    show(&home, &shown, output).await?;
    let failure = match outcome {
        Ok(Switch {
            doubt: Some(doubt), ..
        }) => Failure::failed(doubt),
        Ok(Switch {
            standing: Standing::Disarmed,
            ..
        }) => return Ok(()),
        Ok(ended) => return Err(too_late(&ended)),
        Err(error) => error.into(),
    };
    Err(failure.after(format!("switch {} was NOT disarmed: ", switch.id)))
}

/// With several keepers, says how many hold the switch back now.
fn tell_if_enough(switch: &Switch) {
    let holds = |keeper: &&KeeperStanding| {
        keeper.doubt.is_none()
            && matches!(keeper.standing, Standing::Armed { .. } | Standing::Disarmed)
    };
    let (holding, needed, count) = (
        switch.keepers.iter().filter(holds).count(),
        switch.keepers_needed(),
        switch.keepers.len(),
    );
    if count > 1 {
        let verdict = if holding >= needed {
            "enough"
        } else {
            "NOT enough"
        };
        note(format_args!(
            "switch {}: reached {holding} of {count} keepers in time, which is {verdict}; it takes {needed}",
            switch.id
        ));
    }
}

/// The switch that is named, or else all live ones of this home's own.
fn choose(home: &Home, arguments: &Tend) -> Outcome<Vec<Switch>> {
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

    Ok(chosen)
}

/// Reads the inputs, and stores the keepers' new cards. Returns the cards in `to`, and the passphrase.
async fn prepare(
    home: &mut Home,
    arguments: &Tend,
    chosen: &[Switch],
    to: Option<&Path>,
    passphrase_file: Option<&Path>,
    takes_passphrase: bool,
) -> Outcome<(Vec<Card>, Option<Zeroizing<String>>)> {
    let mut others = vec![("--to", to)];
    others.extend(
        arguments
            .keeper
            .iter()
            .map(|given| ("--keeper", Some(&**given))),
    );
    let files = PassphraseFiles {
        general: passphrase_file,
        home: arguments.home_passphrase_file.as_deref(),
    };
    let must_unlock = home.is_identity_locked();
    let passphrase = unlocking::for_switch(
        home,
        files,
        must_unlock,
        takes_passphrase.then_some(Kind::Switch),
        &others,
    )
    .await?;
    let moved = to.map(inputs::cards).transpose()?.unwrap_or_default();
    for card in inputs::keeper_cards(&arguments.keeper)? {
        let is_its_keeper = |switch: &&Switch| {
            switch
                .keepers
                .iter()
                .any(|keeper| keeper.card.identity() == card.identity())
        };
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
    Ok((moved, passphrase))
}

fn too_late(switch: &Switch) -> Failure {
    Failure::failed(format!(
        "too late for switch {}: {}",
        switch.id,
        describe(switch.standing)
    ))
}
