//! `panini list`, `erase`, `tidy` and `update-cards`.

use std::path::Path;

use bytesize::ByteSize;
use panini_node::home::{Card, Home, SendSettings, Sent, SentState, Switch};
use panini_protocol::AnycastId;
use serde_json::json;

use crate::{
    failure::{Failure, Outcome},
    inbox, inputs, switch,
    terminal::{self, Output, note, span, warn},
    unlocking::{unlock, unlock_identity, warn_if_classical},
};

pub fn list(home: &Home, output: Output) -> Outcome {
    let (mut lines, mut sent, mut held) = (Vec::new(), Vec::new(), Vec::new());
    for Sent {
        id,
        receivers,
        mixers,
        is_switch,
        state,
        awaited,
        wait_left,
        ..
    } in home.sent()?
    {
        let state = match state {
            SentState::Prepared => "prepared",
            SentState::Unfinished => "unfinished",
            SentState::Waiting => "waiting",
            SentState::Delivered => "delivered",
            SentState::Restored => "restored",
            SentState::Damaged => "damaged",
            _ => "erased",
        };
        let names: Vec<&str> = receivers.iter().map(Card::name).collect();
        lines.push(format!("{id}  {state:10}  to {}", names.join(", ")));
        if !mixers.is_empty() {
            lines.push(format!("    mixed by {}", terminal::names(&mixers)));
        }
        match state {
"erased" if is_switch => lines.push(format!("    this switch was never armed; `panini switch disarm {id} --wait 7d` has the receivers drop its body")),
"restored" => lines.push(format!("    it may have gone out from the home that this is a copy of; `panini resume {id}` says what you can do")),
"damaged" => lines.push(format!("    `panini erase {id}` clears it away")),
_ => {}
}
        if !awaited.is_empty() && state != "restored" {
            let retry_limit = wait_left
                .map(|left| format!(", for up to {}", span(left)))
                .unwrap_or_default();
            let who = match awaited.iter().all(|card| mixers.contains(card)) {
                true => terminal::as_mixers(&awaited),
                false => terminal::names(&awaited),
            };
            lines.push(format!("    waits for {who}{retry_limit}"));
        }
        let [receivers, mixers, awaited] = [receivers, mixers, awaited]
            .map(|cards| Vec::from_iter(cards.iter().map(Card::to_string)));
        sent.push(json!({
            "id": id.to_string(),
            "state": state,
            "receivers": receivers,
            "mixers": mixers,
            "waiting_for": awaited,
            "wait_seconds_left": wait_left.map(|left| left.as_secs()),
        }));
    }
    let names = home.names();
    for holding in home.holdings()? {
        let sender = holding.sender.to_string();
        lines.push(format!(
            "from {}, with {} of its quota used",
            names.get(&holding.sender).unwrap_or(&sender),
            ByteSize(holding.charged)
        ));
        let [keys, deposits] = [&holding.keys, &holding.deposits]
            .map(|ids| ids.iter().map(AnycastId::to_string).collect::<Vec<_>>());
        lines.extend(keys.iter().map(|id| format!("{id}  a key")));
        lines.extend(
            deposits
                .iter()
                .map(|id| format!("{id}  the body of a switch")),
        );
        held.push(json!({ "sender": sender, "charged": holding.charged, "keys": keys, "deposits": deposits }));
    }
    inbox::warn_of_damage(home)?;
    warn_if_classical(home);
    if lines.is_empty() {
        note("this home holds no keys");
    }
    Ok(output.result(&lines.join("\n"), json!({ "sent": sent, "held": held }))?)
}

pub async fn erase(
    mut home: Home,
    ids: &[String],
    local: bool,
    passphrase_file: Option<&Path>,
    output: Output,
) -> Outcome {
    let ids = &inputs::ids(&home, ids)?;
    if !local && home.is_locked() && home.sent()?.iter().any(|sent| ids.contains(&sent.id)) {
        unlock(&mut home, passphrase_file, &[]).await?;
    }
    let has_keeper_to_ask = |switch: &Switch| {
        ids.contains(&switch.id)
            && switch.keeper.is_some()
            && (switch.is_live() || passphrase_file.is_some())
    };
    if home.is_identity_locked() && home.switches().known()?.iter().any(has_keeper_to_ask) {
        unlock_identity(&mut home, passphrase_file).await?;
    }
    let (mut erased, mut failures) = (Vec::new(), Vec::new());
    for &id in ids {
        match erase_one(&home, id, local).await {
            Ok(()) => erased.push(id.to_string()),
            Err(failure) => failures.push(failure),
        }
    }
    let lines: Vec<String> = erased.iter().map(|id| format!("erased {id}")).collect();
    output.result(&lines.join("\n"), json!({ "erased": erased }))?;
    Failure::join(failures)
}

async fn erase_one(home: &Home, id: AnycastId, local: bool) -> Outcome {
    let (switches, sent) = (
        home.switches(),
        home.sent()?.into_iter().find(|sent| sent.id == id),
    );
    let is_sent = sent.is_some();
    // The home that this is a copy of may have finished the arming.
    if sent.is_some_and(|sent| sent.is_switch)
        && switches.find(id).is_err()
        && !home.is_identity_locked()
    {
        switches.discover(&[]).await?;
    }
    let switch = switches.known()?.into_iter().find(|switch| switch.id == id);
    let keepers = switch
        .as_ref()
        .filter(|switch| switch.is_live() && switch.keeper.is_some())
        .map(switch::keeper_names);
    // A switch that is armed in full is given up only on request: its keeper may just be away.
    let gives_up = keepers.filter(|_| is_sent || local);
    if let Some(keeper) = &gives_up {
        switches.give_up(id).await?;
        if switches.find(id).is_ok_and(|switch| switch.is_live()) {
            warn(format_args!(
                "switch {id} may still fire: its keeper, {keeper}, did not answer for it, but may hold the trigger, and the receivers hold the body. To be safe, ask each receiver to run `panini erase {id}`. If the keeper comes back, `panini switch disarm {id}` still works"
            ));
        }
    }
    let was_switch = gives_up.is_some() | switches.forget(id, local).await?;
    if is_sent && !local {
        return Ok(home.outbox(SendSettings::default())?.erase(id).await?);
    }
    match home.erase(id)? || was_switch {
        true => Ok(()),
        false => Err(Failure::bad_input(format!(
            "this home holds nothing of anycast {id}; see `panini list`"
        ))),
    }
}

pub fn update_cards(home: &Home, file: &Path, output: Output) -> Outcome {
    let cards = inputs::cards(file)?;
    let taken = home.update_cards(&cards)?;
    for card in cards.iter().filter(|card| !taken.contains(card)) {
        warn(format_args!(
            "nothing here has the keys on the card of {}, so it was not taken",
            card.name()
        ));
    }
    if home
        .switches()
        .known()?
        .iter()
        .any(|switch| switch.untold_addresses > 0)
    {
        warn(
            "a keeper does not know the new addresses yet; run `panini switch check-in` now to tell it",
        );
    }
    let line = |card: &Card| {
        format!(
            "{} is now at {}",
            card.name(),
            card.address().unwrap_or_default()
        )
    };
    let lines: Vec<String> = taken.iter().map(line).collect();
    let updated: Vec<String> = taken.iter().map(Card::to_string).collect();
    output.result(&lines.join("\n"), json!({ "updated": updated }))?;
    match taken.is_empty() {
        true => Err(Failure::bad_input(
            "no card was taken; someone who has moved keeps their keys with `panini card --address`",
        )),
        false => Ok(()),
    }
}

pub fn tidy(home: &Home, output: Output) -> Outcome {
    let freed = home.tidy()?;
    note(
        "move the inbox's files to another disk, if you have not: a sender could tell from the free space that they are there",
    );
    Ok(output.result(
        &format!("gave back {} of quota", ByteSize(freed)),
        json!({ "freed": freed }),
    )?)
}
