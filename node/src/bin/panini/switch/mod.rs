//! `panini switch`.

mod arming;
mod listing;

use panini_node::home::{Home, Standing, Switch};

use self::{
    arming::arm,
    listing::{describe, show},
};
use crate::{
    arguments::{SwitchCommand, Tend},
    failure::{Failure, Outcome},
    passphrase,
    terminal::{Output, note, warn},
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
