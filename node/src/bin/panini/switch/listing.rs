//! Where switches stand, in words and as JSON.

use std::time::Duration;

use jiff::{Timestamp, Unit};
use panini_node::home::{Card, Home, Standing, Switch};
use serde_json::{Value, json};

use crate::{
    failure::Outcome,
    terminal::{Output, span},
};

pub(super) fn show(home: &Home, switches: &[Switch], output: Output) -> Outcome {
    let line = |switch: &Switch| {
        let place = match &switch.keeper {
            Some(keeper) => format!("kept by {}", keeper.name()),
            None if switch.owner == home.card().identity() => "no keeper".into(),
            None => format!("kept here for {}", switch.owner),
        };
        format!("{}  {} ({place})", switch.id, describe(switch.standing))
    };
    let lines: Vec<String> = switches.iter().map(line).collect();
    let switches: Vec<Value> = switches.iter().map(as_json).collect();
    Ok(output.result(&lines.join("\n"), json!({ "switches": switches }))?)
}

pub(super) fn describe(standing: Standing) -> String {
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

fn as_json(switch: &Switch) -> Value {
    let mut json = match switch.standing {
        Standing::Armed { left } => {
            json!({ "state": "armed", "deadline": deadline(left), "seconds_left": left.as_secs() })
        }
        Standing::Firing { waiting } => json!({ "state": "firing", "waiting": waiting }),
        Standing::Fired { missed } => json!({ "state": "fired", "missed": missed }),
        Standing::Disarmed => json!({ "state": "disarmed" }),
        Standing::Stopped => json!({ "state": "stopped" }),
    };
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
