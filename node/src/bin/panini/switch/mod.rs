//! `panini switch`.

mod arming;
mod check_in;
mod disarming;
mod json;
mod listing;
mod passphrase_change;
mod replacing;
mod strays;
mod tending;
mod warnings;
mod withdrawing;

use std::path::Path;

use panini_node::home::{Card, EventHandler, Home, Standing, Switch};
use tokio::task::JoinHandle;

pub use self::listing::{announce, keeper_names, warn_if_both_stand, warn_if_unattended};
use self::{
    arming::arm,
    listing::{cannot_fire, show},
};
use crate::{
    announcements::Announcer,
    arguments::SwitchCommand,
    failure::{Failure, Outcome},
    passphrase, service,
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
        SwitchCommand::CheckIn {
            tend,
            to,
            period,
            wait,
        } => {
            let terms = check_in::Terms {
                period,
                wait: wait.unwrap_or_default(),
            };
            check_in::check_in(home, tend, to.as_deref(), terms, passphrase_file, output).await
        }
        SwitchCommand::Passphrase {
            tend,
            new_passphrase_file,
            wait,
        } => {
            let new_file = new_passphrase_file.as_deref();
            passphrase_change::change(home, tend, passphrase_file, new_file, wait, output).await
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
        SwitchCommand::Run {
            forever,
            on_event,
            desktop,
        } => {
            let mut live = live(&home);
            live.retain(|switch| switch.keeper.is_none());
            if desktop.install
                && !live.is_empty()
                && home.is_identity_locked()
                && passphrase_file.is_none()
            {
                return Err(Failure::bad_input(
                    "a service cannot ask for this home's passphrase, which it takes to fire a switch without a keeper; give --passphrase-file, or replace that switch with one that has a keeper",
                ));
            }
            if !live.is_empty() || passphrase_file.is_some() {
                unlock_identity(&mut home, passphrase_file).await?;
            }
            if desktop.install {
                return service::install(&service::SWITCH, &home, &["--forever"], output);
            }
            let announcer = Announcer {
                home: home.clone(),
                cards: vec![home.card().clone()],
                is_sealed: false,
                notifies: desktop.notify,
            };
            run(&home, &live, forever, announcer.start(on_event), output).await
        }
    }
}

/// Learns a recovered home's switches. Each may name further keepers, who may hold further switches.
pub async fn recover(home: &Home, keepers: &[Card], output: Output) -> Outcome {
    let tended = home.switches();
    let mut discovery = tended.discover(keepers).await?;
    while !discovery.learnt.is_empty() {
        discovery = tended.discover(&[]).await?;
    }
    let switches = tended.status_of_known().await?;
    show(home, &switches, output).await?;
    warn_if_both_stand(&switches);
    let mut failures = strays::report(home, &discovery, &switches)?;
    match (switches.iter().any(Switch::is_live), &discovery.silent[..]) {
        (true, _) => note("labels stayed on the lost machine, so call a switch by the start of its id. The deadlines have NOT moved: run `panini switch check-in` now"),
        (false, []) => warn(
            "no keeper that was asked has an armed switch of yours. If another has, give its card to `panini switch check-in --keeper CARD`",
        ),
        (false, _) => failures.push(Failure::failed(
            "no switch was found yet, and one may be counting down at a keeper that did not answer. `panini switch check-in` asks again, and takes the card of one that has moved with --keeper",
        )),
    }
    Failure::join(failures)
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
    warn_if_both_stand(&switches);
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
    (on_event, hook): (EventHandler, JoinHandle<()>),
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
