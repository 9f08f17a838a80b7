//! `panini switch`.

mod arming;
mod listing;
mod tending;

use panini_node::home::{Home, Standing};

pub use self::listing::{announce, is_live, warn_if_unattended};
use self::{arming::arm, listing::show};
use crate::{
    arguments::SwitchCommand,
    failure::{Failure, Outcome},
    terminal::{Output, note, warn},
};

pub async fn execute(home: &Home, command: SwitchCommand, output: Output) -> Outcome {
    match command {
        SwitchCommand::Arm(arguments) => arm(home, *arguments, output).await,
        SwitchCommand::CheckIn { tend, to } => {
            tending::check_in(home, tend, to.as_deref(), output).await
        }
        SwitchCommand::Disarm(arguments) => tending::disarm(home, arguments, output).await,
        SwitchCommand::Status => status(home, output).await,
        SwitchCommand::Run { forever } => run(home, forever, output).await,
    }
}

async fn status(home: &Home, output: Output) -> Outcome {
    let switches = home.switches().status().await?;
    if switches.is_empty() {
        note("no switch is armed");
    }
    show(home, &switches, output).await?;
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
    show(home, &ended, output).await?;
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
