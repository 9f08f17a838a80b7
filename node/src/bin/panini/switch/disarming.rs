//! `panini switch disarm`.

use std::{path::Path, time::Duration};

use panini_node::home::{Home, KeeperStanding, Standing, Switch};
use panini_protocol::AnycastId;
use tokio::time::Instant;

use super::{
    listing::show,
    strays,
    tending::{
        Tending, is_mistyped, is_refused, pause, tell_if_enough, too_late, wrong_passphrase,
    },
    withdrawing::{never_armed, withdraw},
};
use crate::{
    arguments::Tend,
    failure::{Failure, Outcome},
    terminal::{Output, note, span, warn},
};

pub(super) async fn disarm(
    home: Home,
    arguments: Tend,
    wait: Option<Duration>,
    passphrase_file: Option<&Path>,
    output: Output,
) -> Outcome {
    if let Some(id) = never_armed(&home, &arguments)? {
        return withdraw(home, id, &arguments, wait, passphrase_file, output).await;
    }
    let mut tending =
        Tending::begin(home, &arguments, None, passphrase_file, takes_passphrase).await?;
    // Which switch is meant may depend on those that only the keepers know.
    let is_clear =
        arguments.id.is_some() && !tending.chosen()?.is_empty() && tending.keepers.is_empty();
    let early = match is_clear {
        true => None,
        false => Some(tending.discover().await?),
    };
    if let Some(discovery) = &early {
        Failure::join(tending.strangers(discovery)?)?;
    }
    let switch = tending.the_only_one()?;
    if takes_passphrase(&switch) {
        tending.require_passphrase().await?;
    }
    let (home, id) = (&tending.home, switch.id);
    let discovery = async {
        match early {
            Some(discovery) => Ok(discovery),
            None => tending.discover().await,
        }
    };
    let (outcome, discovery) = futures::join!(
        keep_at_it(
            home,
            id,
            tending.passphrase(),
            wait.unwrap_or_default(),
            |_| false
        ),
        discovery
    );
    if let Some(switch) = outcome.as_ref().ok().filter(|switch| is_mistyped(switch)) {
        return Err(wrong_passphrase(switch, "was NOT disarmed"));
    }
    let shown = Vec::from_iter(
        outcome
            .iter()
            .filter(|switch| switch.doubt.is_none() || switch.keepers.len() > 1)
            .cloned(),
    );
    shown.iter().for_each(tell_if_enough);
    show(home, &shown, output).await?;
    // They are other switches, and this one's fate is what the status says.
    for stray in strays::report(home, &discovery.unwrap_or_default(), &shown)? {
        warn(stray.0.message);
    }
    require_disarmed(id, outcome)
}

pub(super) fn require_disarmed(id: AnycastId, outcome: Outcome<Switch>) -> Outcome {
    let failure = match outcome {
        Ok(switch) if switch.standing == Standing::Disarmed => return Ok(()),
        Ok(switch) => match &switch.doubt {
            Some(doubt) => Failure::failed(format!("{doubt}{}", outlook(&switch))),
            None => return Err(too_late(&switch)),
        },
        Err(failure) => failure,
    };
    Err(failure.after(format!("switch {id} was NOT disarmed: ")))
}

fn is_untold(keeper: &KeeperStanding) -> bool {
    matches!(
        keeper.standing,
        Standing::Armed { .. } | Standing::Firing { .. }
    )
}

fn takes_passphrase(switch: &Switch) -> bool {
    let lacks_token = switch.has_token && !switch.knows_token && !switch.unheard.is_empty();
    lacks_token || switch.keepers.iter().any(is_untold)
}

/// Tries until everyone has heard, or until `is_enough`.
pub(super) async fn keep_at_it(
    home: &Home,
    id: AnycastId,
    passphrase: Option<&str>,
    wait: Duration,
    is_enough: fn(&Switch) -> bool,
) -> Outcome<Switch> {
    let (began, mut told, mut refused_by) = (Instant::now(), String::new(), Vec::new());
    loop {
        let switch = home
            .switches()
            .disarm_again(id, passphrase, &refused_by)
            .await?;
        let keepers = switch
            .keepers
            .iter()
            .filter(|keeper| is_untold(keeper))
            .map(|keeper| keeper.card.name());
        let awaited =
            Vec::from_iter(keepers.chain(switch.unheard.iter().map(String::as_str))).join(", ");
        let left = wait.saturating_sub(began.elapsed());
        if awaited.is_empty() || left.is_zero() || is_refused(&switch) || is_enough(&switch) {
            return Ok(switch);
        }
        if switch.refused_by.len() > refused_by.len() {
            warn(format_args!(
                "switch {id} is NOT disarmed yet: someone says that the passphrase is wrong. If you may have mistyped it, stop this and run it again"
            ));
        }
        refused_by = switch.refused_by;
        if awaited != told {
            note(format_args!(
                "waiting for {awaited}, for up to {}",
                span(left)
            ));
            told = awaited;
        }
        pause(began, left).await;
    }
}

/// What a disarming that fell short has done all the same, and how to go on.
fn outlook(switch: &Switch) -> String {
    let id = switch.id;
    match switch.have_all_heard {
        _ if switch.was_too_late => "\n    It is too late for some receivers, which have got the trigger and keep the message".into(),
        _ if !switch.refused_by.is_empty() => "\n    The passphrase was refused; run this again with the switch's own".into(),
        true if switch.has_token => format!(
            "\n    Every receiver says that it has dropped the body, so nobody can read it unless one lies. If the keepers are gone for good, `panini erase --local {id}` gives them up"
        ),
        _ => format!("\n    `panini switch disarm {id} --wait 7d` keeps at it"),
    }
}
