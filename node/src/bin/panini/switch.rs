//! `panini switch`.

use std::path::Path;

use jiff::{Timestamp, Unit};
use panini_node::home::{Card, Home, Keeper, Standing, Switch};
use serde_json::{Value, json};

use crate::{
    arguments::{Arm, SwitchCommand, Tend},
    failure::{Failure, Outcome},
    passphrase, send,
    terminal::{Output, note, span, warn},
};

pub async fn execute(home: &Home, command: SwitchCommand, output: Output) -> Outcome {
    match command {
        SwitchCommand::Arm(arguments) => arm(home, *arguments, output).await,
        SwitchCommand::CheckIn(arguments) => tend(home, arguments, false, output).await,
        SwitchCommand::Disarm(arguments) => tend(home, arguments, true, output).await,
        SwitchCommand::Status => status(home, output).await,
        SwitchCommand::Run { forever } => run(home, forever, output).await,
    }
}

async fn arm(home: &Home, arguments: Arm, output: Output) -> Outcome {
    let Arm {
        to,
        after,
        actual,
        keeper,
        passphrase_file,
        collection,
        patience,
        message_file,
    } = arguments;
    let group = send::group(&to, Some(actual), &collection)?;
    let message = send::message(&message_file)?;
    let is_piped = message_file == Path::new("-");
    let keeper = match keeper {
        Some(_)
            if is_piped
                && passphrase_file
                    .as_ref()
                    .is_none_or(|file| file == Path::new("-")) =>
        {
            return Err(Failure::bad_input(
                "the message takes standard input, so the passphrase needs --passphrase-file",
            ));
        }
        Some(given) => Some(Keeper {
            card: keeper_card(&given)?,
            passphrase: passphrase::read(passphrase_file.as_deref(), true).await?,
        }),
        None => None,
    };
    let has_keeper = keeper.is_some();
    let outbox = send::outbox(home, collection, &patience).await?;
    let id = outbox.arm(&group, actual, message, after, keeper).await?;
    output.result(&id.to_string(), json!({ "id": id.to_string() }))?;
    note(format_args!(
        "armed: it fires unless you run `panini switch check-in` every {}",
        span(after)
    ));
    if !is_piped {
        note(format_args!(
            "now delete {} and every copy of it; this home holds neither the message nor a key to it",
            message_file.display()
        ));
    }
    if !has_keeper {
        warn(
            "this switch has no keeper, so whoever seizes this machine can stop it; --keeper hands the trigger to another",
        );
    }
    warn_if_unattended(home, &home.switches().known()?);
    Ok(())
}

fn keeper_card(given: &Path) -> Outcome<Card> {
    if let Some(line) = given
        .to_str()
        .filter(|text| text.contains("panini-card-") && !given.exists())
    {
        return line
            .parse()
            .map_err(|error| Failure::bad_input(format!("--keeper: {error}")));
    }
    match <[Card; 1]>::try_from(Card::read_receivers(given)?) {
        Ok([card]) => Ok(card),
        Err(_) => Err(Failure::bad_input(format!(
            "{} has several cards; give --keeper a file with one",
            given.display()
        ))),
    }
}

/// Checks in or disarms.
async fn tend(home: &Home, arguments: Tend, disarms: bool, output: Output) -> Outcome {
    let switches = home.switches();
    let mut chosen = switches.known()?;
    chosen.retain(|switch| {
        switch.owner == home.card().identity()
            && arguments.id.map_or(is_live(switch), |id| id == switch.id)
    });
    match (chosen.len(), arguments.id) {
        (0, Some(id)) => {
            return Err(Failure::bad_input(format!(
                "this home has armed no switch {id}; see `panini switch status`"
            )));
        }
        (0, None) => {
            return Err(Failure::failed(
                "no switch is armed; `panini switch status` shows those that have ended",
            ));
        }
        (2.., _) if disarms => {
            return Err(Failure::bad_input(
                "several switches are armed; give the id of one from `panini switch status`",
            ));
        }
        _ => {}
    }
    let passphrase = match chosen
        .iter()
        .any(|switch| switch.keeper.is_some() && is_live(switch))
    {
        true => Some(passphrase::read(arguments.passphrase_file.as_deref(), false).await?),
        false => None,
    };
    let passphrase = passphrase.as_ref().map(|text| text.as_str());
    let (mut tended, mut failures) = (Vec::new(), Vec::new());
    for mut switch in chosen {
        let id = switch.id;
        let outcome = match disarms {
            true => switches.disarm(id, passphrase).await,
            false => switches.check_in(id, passphrase).await,
        };
        switch.standing = match outcome {
            Ok(standing) => standing,
            Err(error) => {
                let failure = Failure::from(error);
                let text = format!("switch {id} is unchanged: {}", failure.text);
                failures.push(Failure { text, ..failure });
                continue;
            }
        };
        match (switch.standing, disarms) {
            (Standing::Armed { .. }, false) | (Standing::Disarmed, true) => {}
            _ => failures.push(Failure::failed(format!(
                "too late for switch {id}: {}",
                describe(switch.standing)
            ))),
        }
        tended.push(switch);
    }
    show(home, &tended, output)?;
    warn_if_unattended(home, &tended);
    Failure::join(failures)
}

async fn status(home: &Home, output: Output) -> Outcome {
    let switches = home.switches().status().await?;
    if switches.is_empty() {
        note("no switch is armed");
    }
    show(home, &switches, output)?;
    warn_if_unattended(home, &switches);
    for id in home
        .sent()?
        .iter()
        .filter(|sent| sent.is_switch)
        .map(|sent| sent.id)
    {
        match switches.iter().find(|switch| switch.id == id) {
            Some(switch) if is_live(switch) => warn(format_args!(
                "the arming of switch {id} broke off, and it may fire or not; `panini resume` finishes the arming, and `panini switch disarm {id}` cancels it"
            )),
            Some(_) => warn(format_args!(
                "switch {id} has ended; `panini erase {id}` clears away what its arming left"
            )),
            None => warn(format_args!(
                "switch {id} is NOT armed yet; `panini resume` finishes the arming, and `panini erase {id}` cancels it"
            )),
        }
    }
    let doubts = switches.iter().filter_map(|switch| {
        Some(Failure::failed(format!(
            "switch {} is shown as it last stood: {}",
            switch.id,
            switch.doubt.as_ref()?
        )))
    });
    Failure::join(doubts.collect())
}

async fn run(home: &Home, forever: bool, output: Output) -> Outcome {
    let switches = home.switches();
    // A damaged record must not keep the others from firing.
    let mut watched = switches.known().unwrap_or_default();
    watched.retain(|switch| switch.keeper.is_none() && is_live(switch));
    match watched.len() {
        0 if !forever => {
            note("no switch is armed with its trigger here; a keeper fires those that it holds")
        }
        count => {
            tracing::info!("watching the deadlines of this machine's switches, {count} for now")
        }
    }
    switches.run(forever).await?;
    let mut ended = switches.known()?;
    ended.retain(|switch| watched.iter().any(|watched| watched.id == switch.id));
    show(home, &ended, output)?;
    match ended
        .iter()
        .any(|switch| matches!(switch.standing, Standing::Fired { missed: 1.. }))
    {
        true => Err(Failure::failed(
            "some receivers had erased the body, so the message is unread if they were picked",
        )),
        false => Ok(()),
    }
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

fn is_live(switch: &Switch) -> bool {
    matches!(
        switch.standing,
        Standing::Armed { .. } | Standing::Firing { .. }
    )
}

fn show(home: &Home, switches: &[Switch], output: Output) -> Outcome {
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

fn describe(standing: Standing) -> String {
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

fn deadline(left: std::time::Duration) -> String {
    let at = Timestamp::now()
        .checked_add(left)
        .and_then(|at| at.round(Unit::Second));
    at.unwrap_or(Timestamp::MAX).to_string()
}
