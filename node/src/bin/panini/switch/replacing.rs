//! `panini switch arm --replace`: what happens to the old switch before and after the arming.

use std::time::Duration;

use panini_node::home::{Home, Standing, Switch};
use panini_protocol::AnycastId;

use super::{
    disarming::{keep_at_it, require_disarmed},
    listing::describe,
    tending::{is_mistyped, wrong_passphrase},
    warnings,
};
use crate::{
    failure::{Failure, Outcome},
    inputs,
    terminal::{note, warn},
};

/// The switch that is to be replaced.
pub(super) fn find(home: &Home, text: &str) -> Outcome<Switch> {
    let switches = home.switches();
    // After a replacement that broke off, both have the label, and the same command means the old one.
    let known = switches.known()?;
    let has_label = |switch: &&Switch| switch.is_live() && switch.has_label(text);
    let old = match Vec::from_iter(known.iter().filter(has_label))[..] {
        [old] => old.clone(),
        [old, new] | [new, old] if new.replaces == Some(old.id) => old.clone(),
        _ => switches.find(inputs::id(home, text)?)?,
    };
    let id = old.id;
    match switches.successor_of(Some(id))? {
        _ if old.is_rehearsal => Err(Failure::bad_input(format!(
            "switch {id} is a rehearsal, which needs no replacing; leave --replace out"
        ))),
        _ if old.is_live() => Ok(old),
        Some(Switch { id: new, .. }) => Err(Failure::bad_input(format!(
            "switch {id} has been replaced already, so nothing was armed. To change it once more, give --replace {new}"
        ))),
        None => Err(Failure::bad_input(format!(
            "switch {id} has ended ({}), so nothing was armed; leave --replace out to arm a new one",
            describe(old.standing)
        ))),
    }
}

/// Checks in on the old switch. That tries its passphrase while she is still there to mend a typo, and
/// gives the arming a whole period.
pub(super) async fn hold_back(home: &Home, old: &Switch, passphrase: Option<&str>) -> Outcome {
    let longer = match old.standing {
        Standing::Armed { left } => {
            Some(left).filter(|left| old.period.is_some_and(|period| *left > period))
        }
        _ => None,
    };
    let old = home
        .switches()
        .check_in_for(old.id, passphrase, longer)
        .await?;
    if is_mistyped(&old) {
        return Err(wrong_passphrase(&old, "was NOT replaced"));
    }
    if let Some(doubt) = &old.doubt {
        warn(format_args!(
            "the old switch could not be checked in safely: {doubt}"
        ));
    }
    note(format_args!(
        "until the new switch stands, keep checking in on the old one. That is {}: {}",
        old.id,
        describe(old.standing)
    ));
    Ok(())
}

/// Each switch comes with its passphrase.
pub(super) async fn retire(
    home: &Home,
    (old, old_passphrase): (AnycastId, Option<&str>),
    (new, new_passphrase): (AnycastId, Option<&str>),
    wait: Duration,
) -> Outcome {
    let confirmed = home
        .switches()
        .confirm_replacement(new, new_passphrase)
        .await;
    confirmed.map_err(|error| {
        Failure::from(error).after(format!(
            "switch {old} stays armed, so check in on both, because "
        ))
    })?;
    let outcome = keep_at_it(home, old, old_passphrase, wait, |switch| !switch.is_live()).await;
    for switch in outcome.iter().filter(|switch| !switch.is_live()) {
        warnings::of_switch(switch, true).iter().for_each(warn);
    }
    require_disarmed(old, outcome).map_err(|failure| {
        failure.after(format!(
            "the new switch {new} stands, and if both fire, each has readers of its own. The old "
        ))
    })?;
    note(format_args!("the old switch {old} is disarmed"));
    Ok(())
}
