//! `panini switch`.

mod arming;
mod check_in;
mod disarming;
mod json;
mod listing;
mod strays;
mod tending;
mod warnings;

use std::path::Path;

use panini_node::home::{Home, Standing, Switch};

pub use self::listing::{announce, keeper_names, warn_if_unattended};
use self::{
    arming::arm,
    listing::{cannot_fire, show},
};
use crate::{
    arguments::SwitchCommand,
    failure::{Failure, Outcome},
    hook, passphrase,
    terminal::{Output, note, warn},
    unlocking::unlock_identity,
};

pub async fn execute(
    mut home: Home,
    command: SwitchCommand,
    passphrase_file: Option<&Path>,
    output: Output,
) -> Outcome {
    let live = |home: &Home| {
        let known = home.switches().known().unwrap_or_default();
        Vec::from_iter(known.into_iter().filter(Switch::is_live))
    };
    match command {
        SwitchCommand::Arm(arguments) => arm(home, *arguments, passphrase_file, output).await,
        SwitchCommand::CheckIn { tend, to } => {
            check_in::check_in(home, tend, to.as_deref(), passphrase_file, output).await
        }
        SwitchCommand::Disarm { tend, wait } => {
            disarming::disarm(home, tend, wait, passphrase_file, output).await
        }
        SwitchCommand::Status => {
            if !live(&home).is_empty() || passphrase::is_at_hand(passphrase_file) {
                unlock_identity(&mut home, passphrase_file).await?;
            }
            status(&home, output).await
        }
        SwitchCommand::Run { forever, on_event } => {
            let mut live = live(&home);
            live.retain(|switch| switch.keeper.is_none());
            if !live.is_empty() || passphrase_file.is_some() {
                unlock_identity(&mut home, passphrase_file).await?;
            }
            run(&home, &live, forever, on_event, output).await
        }
    }
}

async fn status(home: &Home, output: Output) -> Outcome {
    let tended = home.switches();
    let (switches, discovery) = match home.is_identity_locked() {
        true => {
            note(
                "this home is locked, so no keeper was asked for switches that it does not know; give its passphrase for that",
            );
            (tended.known()?, Default::default())
        }
        false => {
            let (switches, discovery) =
                futures::join!(tended.status_of_known(), tended.discover(&[]));
            let discovery = discovery?;
            match discovery.learnt.is_empty() {
                true => (switches?, discovery),
                false => (tended.status_of_known().await?, discovery),
            }
        }
    };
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
            Some(switch) if switch.is_live() => warn(format_args!(
                "the arming of switch {id} broke off or still waits, and it may fire or not; `panini resume` finishes the arming, and `panini switch disarm {id}` cancels it"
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
    let own = switches
        .iter()
        .filter(|switch| switch.owner == home.card().identity());
    let mut failures = Vec::from_iter(doubts.chain(own.filter_map(cannot_fire)));
    failures.extend(strays::report(home, &discovery, &switches)?);
    Failure::join(failures)
}

async fn run(
    home: &Home,
    watched: &[Switch],
    forever: bool,
    on_event: Option<String>,
    output: Output,
) -> Outcome {
    let switches = home.switches();
    match watched.len() {
        0 if forever && home.is_identity_locked() => note(
            "this home is locked, so this only reminds; to fire a switch without a keeper, start it with the passphrase",
        ),
        0 if !forever => {
            note("no switch is armed with its trigger here; a keeper fires those that it holds")
        }
        count => {
            tracing::info!("watching the deadlines of this machine's switches, {count} for now")
        }
    }
    let (on_event, hook) = hook::start(on_event, home, vec![home.card().clone()]);
    let outcome = switches.run_and_tell(forever, on_event).await;
    hook.await.map_err(Failure::failed)?;
    outcome?;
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
