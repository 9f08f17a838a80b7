//! What an owner must know of a switch, besides where it stands.

use std::time::Duration;

use panini_node::home::{ARM_ANEW, BodyCheck, KeeperStanding, Standing, Switch};

use crate::terminal::span;

/// Deadlines that differ by less come from one check-in.
const SAME_CHECK_IN: Duration = Duration::from_secs(300);

/// A receiver that stays away for this long, or for two periods if that is longer, may be gone.
const LONG_ABSENCE: Duration = Duration::from_secs(60 * 24 * 3600);

/// Friends are offline most of the time, and the keepers wait for them.
pub(super) fn is_alarming(switch: &Switch, check: &BodyCheck) -> bool {
    let limit = LONG_ABSENCE.max(switch.period.unwrap_or_default() * 2);
    let is_long_gone = check
        .last_confirmed
        .is_some_and(|time| time.elapsed().is_ok_and(|age| age > limit));
    check.problem.is_some() && (!check.is_away || is_long_gone)
}

pub(super) fn of_switch(switch: &Switch, is_own: bool) -> Vec<String> {
    let id = switch.id;
    let mut warnings = Vec::from_iter(
        switch
            .keepers
            .iter()
            .filter_map(|keeper| of_keeper(switch, keeper)),
    );
    if let (Standing::Armed { left }, Some(least)) = (switch.standing, switch.left_if_one_lies)
        && left.saturating_sub(least) > SAME_CHECK_IN.min(left / 8)
    {
        let when = if least.is_zero() {
            "at any time".into()
        } else {
            format!("in {}", span(least))
        };
        warnings.push(format!("if one keeper lies, switch {id} can fire {when}"));
    }
    if switch.is_changing_passphrase && switch.is_live() {
        warnings.push(format!(
            "a change of the passphrase of switch {id} broke off, so its keepers may ask for different ones; run `panini switch passphrase {id}` again with the same two"
        ));
    }
    if switch.is_rehearsal && switch.keepers.iter().any(|keeper| keeper.is_outdated) {
        warnings.push(format!("a keeper with an earlier release of `panini` cannot tell that {id} is a rehearsal; tell its owner"));
    }
    if switch.untold_addresses > 0 {
        warnings.push(format!("the keeper of switch {id} has not been told a receiver's new address; `panini switch check-in` tells it"));
    }
    if is_own && !switch.unheard.is_empty() {
        warnings.push(format!(
            "these receivers have not heard that switch {id} is disarmed, and may still hold its body: {}. `panini switch disarm {id} --wait 7d` keeps at it{}",
            switch.unheard.join(", "),
            if switch.knows_token || !switch.has_token { ", and so does `panini switch run --forever` while this home is not locked" } else { "" }
        ));
    }
    if is_own && switch.is_live() && !switch.has_token {
        warnings.push(format!(
            "an earlier release armed switch {id}, so its disarming cannot be proved to a restored keeper, and no copy of this home can learn of it. To get both, {ARM_ANEW}"
        ));
    }
    warnings
}

/// What a single keeper has done, or may yet do, to a switch that has not fired.
fn of_keeper(switch: &Switch, keeper: &KeeperStanding) -> Option<String> {
    let (id, name, has_others) = (switch.id, keeper.card.name(), switch.keepers.len() > 1);
    Some(match (switch.standing, keeper.standing) {
        (Standing::Armed { .. }, _) if keeper.has_lost_share && switch.cannot_fire.is_none() => {
            format!(
                "{name} says that it cannot release its share of switch {id}, so the others must all stay able to. To mend that, {ARM_ANEW}"
            )
        }
        (Standing::Armed { .. }, _) if keeper.has_lost_share => return None,
        (Standing::Armed { .. }, Standing::Firing { .. } | Standing::Fired { .. }) => format!(
            "{name} has released its share of switch {id} for good, so it takes one keeper fewer to fire. To get the threshold back, {ARM_ANEW}"
        ),
        (Standing::Armed { .. }, Standing::Armed { left })
            if keeper.doubt.is_some() && has_others && !switch.is_disarming =>
        {
            format!(
                "unless a check-in reaches {name} within {}, it releases its share of switch {id} for good",
                span(left)
            )
        }
        (Standing::Armed { .. }, _) if keeper.is_outdated => format!(
            "{name} has an earlier release of `panini`, so it would fire switch {id} early after a restore from a backup, and notices no damage to its share; have its owner upgrade"
        ),
        (Standing::Disarmed, Standing::Armed { .. } | Standing::Firing { .. }) => format!(
            "{name} has not been told, but its share cannot fire the switch; `panini switch disarm {id}` tells it once it is back"
        ),
        (Standing::Stopped, Standing::Armed { .. } | Standing::Firing { .. }) => format!(
            "{name} has not been told, and its share may yet fire the switch; `panini switch disarm {id}` tells it once it is back"
        ),
        _ => return None,
    })
}

pub(super) fn name_of(check: &BodyCheck) -> String {
    let name = check
        .name
        .clone()
        .unwrap_or_else(|| check.receiver.to_string());
    format!("{name} at {}", check.address)
}

pub(super) fn of_receivers(switch: &Switch, checks: &[BodyCheck]) -> Vec<String> {
    let (id, mut warnings) = (switch.id, Vec::new());
    let names = |is_meant: &dyn Fn(&&BodyCheck) -> bool| {
        Vec::from_iter(checks.iter().filter(is_meant).map(name_of))
    };
    let (failing, outdated) = (
        names(&|check| is_alarming(switch, check)),
        names(&|check| check.is_outdated),
    );
    if !failing.is_empty() {
        warnings.push(format!(
            "the secret of switch {id} could be lost: {} of its {} receivers did not show that they hold the body, and the pick may fall on any ({}). If one has moved, give its new card to `panini switch check-in --to FILE`. If one has lost the body, {ARM_ANEW}",
            failing.len(),
            checks.len(),
            failing.join(", ")
        ));
    }
    if !outdated.is_empty() && switch.is_rehearsal {
        warnings.push(format!(
            "an earlier release of `panini` cannot tell that {id} is a rehearsal; tell the owners of {}",
            outdated.join(", ")
        ));
    } else if !outdated.is_empty() {
        warnings.push(format!(
            "these receivers of switch {id} have an earlier release of `panini`, which checks only the body's length: {}; have their owners upgrade",
            outdated.join(", ")
        ));
    }
    warnings
}
