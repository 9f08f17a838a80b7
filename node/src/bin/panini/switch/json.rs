//! A switch as JSON.

use std::time::{Duration, SystemTime};

use jiff::{Timestamp, Unit};
use panini_node::home::{BodyCheck, Card, KeeperStanding, Standing, Switch};
use serde_json::{Value, json};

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
    json["lost_share"] = keeper.has_lost_share.into();
    json["outdated"] = keeper.is_outdated.into();
    json["last_confirmed"] = keeper.last_confirmed.and_then(time).into();
    json
}

pub(super) fn as_json(switch: &Switch) -> Value {
    let mut json = standing_as_json(switch.standing);
    json["keepers"] = switch.keepers.iter().map(keeper_as_json).collect();
    json["threshold"] = switch.threshold.into();
    json["id"] = switch.id.to_string().into();
    json["owner"] = switch.owner.to_string().into();
    json["keeper"] = switch.keeper.as_ref().map(Card::to_string).into();
    json["confirmed"] = (switch.doubt.is_none() && switch.cannot_fire.is_none()).into();
    json["can_fire"] = (switch.is_live() && switch.cannot_fire.is_none()).into();
    json["liars_withstood"] = switch.liars_withstood.into();
    json["seconds_left_if_one_lies"] = switch.left_if_one_lies.map(|left| left.as_secs()).into();
    json["unheard"] = switch.unheard.clone().into();
    json["label"] = switch.label.clone().into();
    json["size"] = switch.size.into();
    json["armed_at"] = switch.armed.and_then(time).into();
    json["period_seconds"] = switch.period.map(|period| period.as_secs()).into();
    json["rehearsal"] = switch.is_rehearsal.into();
    json["replaces"] = switch.replaces.map(|old| old.to_string()).into();
    json
}

pub(super) fn check_as_json(check: &BodyCheck) -> Value {
    json!({
        "key": check.receiver.to_string(),
        "name": check.name,
        "address": check.address,
        "holds_body": check.holds_body,
        "problem": check.problem,
        "outdated": check.is_outdated,
        "away": check.is_away,
        "last_confirmed": check.last_confirmed.and_then(time),
    })
}

fn time(time: SystemTime) -> Option<String> {
    Some(
        Timestamp::try_from(time)
            .ok()?
            .round(Unit::Second)
            .ok()?
            .to_string(),
    )
}

fn deadline(left: Duration) -> String {
    let at = Timestamp::now()
        .checked_add(left)
        .and_then(|at| at.round(Unit::Second));
    at.unwrap_or(Timestamp::MAX).to_string()
}
