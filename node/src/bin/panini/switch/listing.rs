//! Where switches stand, in words.

use std::time::SystemTime;

use futures::future::join_all;
use panini_node::home::{BodyCheck, Home, KeeperStanding, Standing, Switch};
use panini_protocol::AnycastId;
use serde_json::json;

use super::{
    json::{as_json, check_as_json},
    warnings::{self, is_alarming, name_of},
};
use crate::{
    failure::{Failure, Outcome},
    terminal::{Output, ago, bytes, local_time, note, span, warn},
};

/// Prints the switches. The receivers of each armed one of this home's own are asked first.
pub(super) async fn show(home: &Home, switches: &[Switch], output: Output) -> Outcome {
    let (own, tended) = (home.card().identity(), home.switches());
    let health = async |switch: &Switch| match switch.standing {
        Standing::Armed { .. } if switch.owner == own && !switch.knows_token => {
            Some(tended.health(switch.id).await)
        }
        _ => None,
    };
    let (names, mut is_any_away) = (home.names(), false);
    let (mut lines, mut documents, mut warnings) = (Vec::new(), Vec::new(), Vec::new());
    for (switch, health) in switches
        .iter()
        .zip(join_all(switches.iter().map(health)).await)
    {
        let (id, mut json) = (switch.id, as_json(switch));
        let place = match &switch.keeper {
            Some(_) if switch.keepers.len() > 1 => format!(
                "kept by any {} of {}",
                switch.threshold,
                keeper_names(switch)
            ),
            Some(keeper) => format!("kept by {}", keeper.name()),
            None if switch.owner == own => "no keeper".into(),
            None => format!(
                "kept here for {}",
                names
                    .get(&switch.owner)
                    .unwrap_or(&switch.owner.to_string())
            ),
        };
        let state = match &switch.cannot_fire {
            Some(_) => "CANNOT fire".into(),
            None if switch.is_disarming && switch.is_live() => format!(
                "not fully disarmed; as last known {}",
                describe(switch.standing)
            ),
            None => describe(switch.standing),
        };
        let label = switch
            .label
            .as_ref()
            .map(|label| format!("  “{label}”"))
            .unwrap_or_default();
        let kind = if switch.is_rehearsal {
            "  REHEARSAL"
        } else {
            ""
        };
        lines.push(format!("{id}{label}{kind}  {state} ({place})"));
        lines.extend(facts_in_words(switch, switches));
        if switch.keepers.len() > 1 || switch.is_live() {
            lines.extend(switch.keepers.iter().map(keeper_in_words));
        }
        if switch.owner == own
            && matches!(
                switch.standing,
                Standing::Firing { .. } | Standing::Fired { .. }
            )
        {
            let reached = tended.reached(id).await.unwrap_or_default();
            let line = |(name, is_reached): &(String, bool)| {
                format!(
                    "    {name}: {}",
                    if *is_reached {
                        "reached"
                    } else {
                        "NOT reached"
                    }
                )
            };
            lines.extend(reached.iter().map(line));
            let entry = |(name, is_reached)| json!({ "name": name, "reached": is_reached });
            json["delivery"] = reached.into_iter().map(entry).collect();
        }
        warnings.extend(warnings::of_switch(switch, switch.owner == own));
        let is_impaired = switch.cannot_fire.is_some()
            || switch.is_disarming && switch.is_live()
            || switch.untold_addresses > 0
            || switch.is_changing_passphrase
            || switch.keepers.iter().any(|keeper| keeper.has_lost_share);
        if is_impaired {
            json["at_risk"] = true.into();
        }
        match health {
            Some(Ok(checks)) => {
                lines.extend(checks.iter().map(check_in_words));
                json["receivers"] = checks.iter().map(check_as_json).collect();
                json["at_risk"] =
                    (is_impaired || checks.iter().any(|check| is_alarming(switch, check))).into();
                is_any_away |= checks.iter().any(|check| check.is_away);
                warnings.extend(warnings::of_receivers(switch, &checks));
            }
            Some(Err(error)) => warnings.push(format!(
                "cannot tell who holds the body of switch {id}: {error}"
            )),
            None => {}
        }
        documents.push(json);
    }
    output.result(&lines.join("\n"), json!({ "switches": documents }))?;
    if is_any_away {
        note(
            "the keepers wait for a receiver that is offline. If one has moved, give its new card to `panini switch check-in --to FILE`",
        );
    }
    warnings.iter().for_each(warn);
    Ok(())
}

/// The failure for a switch of this home's own that can no longer fire.
pub(super) fn cannot_fire(switch: &Switch) -> Option<Failure> {
    Some(Failure::failed(format!(
        "switch {} CANNOT fire: {}",
        switch.id,
        switch.cannot_fire.as_ref()?
    )))
}

/// Says where a switch stands after its arming. An arming that was taken up again may have less than
/// a whole period left.
pub fn announce(home: &Home, id: AnycastId) {
    if let Ok(switch) = home.switches().find(id) {
        note(format_args!("switch {id} is {}", describe(switch.standing)));
    }
}

pub fn keeper_names(switch: &Switch) -> String {
    Vec::from_iter(switch.keepers.iter().map(|keeper| keeper.card.name())).join(", ")
}

fn keeper_in_words(keeper: &KeeperStanding) -> String {
    let state = match (&keeper.doubt, keeper.standing) {
        (Some(why), _) if keeper.has_lost_share => format!("has NO share: {why}"),
        (Some(why), _) => format!("NOT reached: {why}"),
        (None, Standing::Armed { left }) => {
            format!("holds its share, and releases it in {}", span(left))
        }
        (None, Standing::Firing { waiting }) => {
            format!("is releasing its share; receivers yet to acknowledge: {waiting}")
        }
        (None, Standing::Fired { .. }) => "has released its share".into(),
        (None, ended) => describe(ended),
    };
    let is_armed = matches!(keeper.standing, Standing::Armed { .. });
    format!(
        "    keeper {}: {state}{}",
        keeper.card.name(),
        confirmed(keeper.last_confirmed.filter(|_| is_armed))
    )
}

fn check_in_words(check: &BodyCheck) -> String {
    let state = match &check.problem {
        Some(problem) if check.is_away => &format!("offline ({problem})"),
        Some(problem) => problem,
        None => "holds the body",
    };
    format!(
        "    {}: {state}{}",
        name_of(check),
        confirmed(check.last_confirmed)
    )
}

fn confirmed(time: Option<SystemTime>) -> String {
    time.map(|time| format!("; last confirmed {}", ago(time)))
        .unwrap_or_default()
}

fn facts_in_words(switch: &Switch, all: &[Switch]) -> Option<String> {
    let successor = all
        .iter()
        .find(|new| new.replaces == Some(switch.id) && !switch.is_live());
    let facts = [
        switch.size.map(bytes),
        switch.armed.map(|armed| format!("set up {}", ago(armed))),
        switch
            .period
            .filter(|_| switch.is_live())
            .map(|period| format!("needs a check-in every {}", span(period))),
        successor.map(|new| format!("replaced by {}", new.id)),
    ];
    let facts = Vec::from_iter(facts.into_iter().flatten());
    (!facts.is_empty()).then(|| format!("    {}", facts.join(", ")))
}

/// A replacement broke off between arming the new switch and disarming the old one.
pub fn warn_if_both_stand(switches: &[Switch]) {
    let live = || switches.iter().filter(|switch| switch.is_live());
    for new in live().filter(|new| new.doubt.is_none() && new.cannot_fire.is_none()) {
        if let Some(old) = live().find(|old| Some(old.id) == new.replaces) {
            warn(format_args!(
                "switch {} was armed to replace {1}, which is still armed. If both fire, each has readers of its own; `panini switch disarm {1}` finishes the replacement",
                new.id, old.id
            ));
        }
    }
}

pub(crate) fn describe(standing: Standing) -> String {
    match standing {
        Standing::Armed { left } if left.is_zero() => "armed, and its deadline has passed".into(),
        Standing::Armed { left } => {
            format!("armed, fires in {}, at {}", span(left), local_time(left))
        }
        Standing::Firing { waiting } => format!("firing; receivers yet to acknowledge: {waiting}"),
        Standing::Fired { missed: 0 } => "fired, and every receiver has acknowledged".into(),
        Standing::Fired { missed } => {
            format!("fired; receivers that had erased the body: {missed}")
        }
        Standing::Disarmed => "disarmed".into(),
        Standing::Stopped => "stopped after it began to fire, so it may have been delivered".into(),
    }
}

pub fn warn_if_unattended(home: &Home, switches: &[Switch]) {
    let needs_run = |switch: &Switch| {
        switch.keeper.is_none() && switch.owner == home.card().identity() && switch.is_live()
    };
    if switches.iter().any(needs_run) && !home.switches().is_running() {
        warn(
            "a switch without a keeper fires only while `panini switch run` runs, and that is not running",
        );
    }
}
