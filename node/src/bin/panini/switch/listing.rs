//! Where switches stand, in words and as JSON.

use std::time::Duration;

use futures::future::join_all;
use jiff::{Timestamp, Unit};
use panini_node::home::{BodyCheck, Card, Home, KeeperStanding, Standing, Switch};
use panini_protocol::AnycastId;
use serde_json::{Value, json};

use crate::{
    failure::Outcome,
    terminal::{Output, note, span, warn},
};

/// Prints the switches. The receivers of each armed one of this home's own are asked first.
pub(super) async fn show(home: &Home, switches: &[Switch], output: Output) -> Outcome {
    let (own, tended) = (home.card().identity(), home.switches());
    let health = async |switch: &Switch| match switch.standing {
        Standing::Armed { .. } if switch.owner == own => Some(tended.health(switch.id).await),
        _ => None,
    };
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
            None => format!("kept here for {}", switch.owner),
        };
        lines.push(format!("{id}  {} ({place})", describe(switch.standing)));
        if switch.keepers.len() > 1 {
            lines.extend(switch.keepers.iter().map(keeper_in_words));
            warnings.extend(keeper_warnings(switch));
        }
        match health {
            Some(Ok(checks)) => {
                lines.extend(checks.iter().map(check_in_words));
                let risk = risk(id, &checks);
                json["receivers"] = checks.iter().map(check_as_json).collect();
                json["at_risk"] = risk.is_some().into();
                warnings.extend(risk);
            }
            Some(Err(error)) => warnings.push(format!(
                "cannot tell who holds the body of switch {id}: {error}"
            )),
            None => {}
        }
        if switch.untold_addresses > 0 {
            warnings.push(format!("the keeper of switch {id} has not been told a receiver's new address; `panini switch check-in` tells it"));
        }
        documents.push(json);
    }
    output.result(&lines.join("\n"), json!({ "switches": documents }))?;
    warnings.iter().for_each(warn);
    Ok(())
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
    format!("    keeper {}: {state}", keeper.card.name())
}

/// What single keepers have done, or may yet do, to a switch that has not fired.
fn keeper_warnings(switch: &Switch) -> Vec<String> {
    let id = switch.id;
    let warning = |keeper: &KeeperStanding| match (
        switch.standing,
        keeper.standing,
        keeper.card.name(),
    ) {
        (Standing::Armed { .. }, Standing::Firing { .. } | Standing::Fired { .. }, name) => {
            Some(format!(
                "{name} has released its share of switch {id} for good, so it takes one keeper fewer to fire; disarm and arm again to get the threshold back"
            ))
        }
        (Standing::Armed { .. }, Standing::Armed { left }, name) if keeper.doubt.is_some() => {
            Some(format!(
                "unless a check-in reaches {name} within {}, it releases its share of switch {id} for good",
                span(left)
            ))
        }
        (Standing::Disarmed, Standing::Armed { .. } | Standing::Firing { .. }, name) => {
            Some(format!(
                "{name} has not been told, but its share cannot fire the switch; `panini switch disarm {id}` tells it once it is back"
            ))
        }
        (Standing::Stopped, Standing::Armed { .. } | Standing::Firing { .. }, name) => {
            Some(format!(
                "{name} has not been told, and its share may yet fire the switch; `panini switch disarm {id}` tells it once it is back"
            ))
        }
        _ => None,
    };
    switch.keepers.iter().filter_map(warning).collect()
}

fn name_of(check: &BodyCheck) -> String {
    let name = check
        .name
        .clone()
        .unwrap_or_else(|| check.receiver.to_string());
    format!("{name} at {}", check.address)
}

fn check_in_words(check: &BodyCheck) -> String {
    let state = check.problem.as_deref().unwrap_or("holds the body");
    format!("    {}: {state}", name_of(check))
}

fn check_as_json(check: &BodyCheck) -> Value {
    json!({
        "key": check.receiver.to_string(),
        "name": check.name,
        "address": check.address,
        "holds_body": check.holds_body,
        "problem": check.problem,
    })
}

fn risk(id: AnycastId, checks: &[BodyCheck]) -> Option<String> {
    let failing = checks.iter().filter(|check| check.problem.is_some());
    let names: Vec<String> = failing.map(name_of).collect();
    (!names.is_empty()).then(|| {
        format!(
            "the secret of switch {id} could be lost: {} of its {} receivers did not show that they hold the body, and the pick may fall on any ({}). If one has moved, give its new card to `panini switch check-in --to FILE`. If one has lost the body, disarm and arm again",
            names.len(),
            checks.len(),
            names.join(", ")
        )
    })
}

pub(crate) fn describe(standing: Standing) -> String {
    match standing {
        Standing::Armed { left } if left.is_zero() => "armed, and its deadline has passed".into(),
        Standing::Armed { left } => {
            format!("armed, fires in {}, at {}", span(left), deadline(left))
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

fn standing_as_json(standing: Standing) -> Value {
    match standing {
        Standing::Armed { left } => {
            json!({ "state": "armed", "deadline": deadline(left), "seconds_left": left.as_secs() })
        }
        Standing::Firing { waiting } => json!({ "state": "firing", "waiting": waiting }),
        Standing::Fired { missed } => json!({ "state": "fired", "missed": missed }),
        Standing::Disarmed => json!({ "state": "disarmed" }),
        Standing::Stopped => json!({ "state": "stopped" }),
    }
}

fn keeper_as_json(keeper: &KeeperStanding) -> Value {
    let mut json = standing_as_json(keeper.standing);
    json["card"] = keeper.card.to_string().into();
    json["name"] = keeper.card.name().into();
    json["reached"] = keeper.doubt.is_none().into();
    json["problem"] = keeper.doubt.as_deref().into();
    json
}

fn as_json(switch: &Switch) -> Value {
    let mut json = standing_as_json(switch.standing);
    json["keepers"] = switch.keepers.iter().map(keeper_as_json).collect();
    json["threshold"] = switch.threshold.into();
    json["id"] = switch.id.to_string().into();
    json["owner"] = switch.owner.to_string().into();
    json["keeper"] = switch.keeper.as_ref().map(Card::to_string).into();
    json["confirmed"] = switch.doubt.is_none().into();
    json
}

fn deadline(left: Duration) -> String {
    let at = Timestamp::now()
        .checked_add(left)
        .and_then(|at| at.round(Unit::Second));
    at.unwrap_or(Timestamp::MAX).to_string()
}

pub fn warn_if_unattended(home: &Home, switches: &[Switch]) {
    let needs_run = |switch: &Switch| {
        switch.keeper.is_none() && switch.owner == home.card().identity() && is_live(switch)
    };
    if switches.iter().any(needs_run) && !home.switches().is_running() {
        warn(
            "a switch without a keeper fires only while `panini switch run` runs, and that is not running",
        );
    }
}

pub fn is_live(switch: &Switch) -> bool {
    matches!(
        switch.standing,
        Standing::Armed { .. } | Standing::Firing { .. }
    )
}
