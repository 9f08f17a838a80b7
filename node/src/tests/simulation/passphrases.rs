//! A history of homes that get a passphrase and change it, with a crash at any write. They hold a
//! prepared set of keys throughout, which must still deliver, to sealed listeners.

use std::sync::Arc;

use super::{
    backups::HOME,
    faults::{calm, stir},
    group::Group,
    machine::{NEW_PASSPHRASE, PASSPHRASE, Trap},
    party::{Party, Service},
    world::World,
};
use crate::home::{Home, Result};

pub async fn history(world: &Arc<World>) {
    let group = Group::new(world, Service::None).await;
    let (sender, parties) = (&group.sender, group.parties());
    let prepare = async |home: Home| {
        home.outbox(Default::default())?
            .prepare(&group.cards())
            .await
    };
    let prepared = sender.command("prepare", prepare).await.unwrap();
    for party in &parties {
        party.stop();
        tokio::task::yield_now().await;
        set_through_crashes(party, PASSPHRASE).await;
        set_through_crashes(party, NEW_PASSPHRASE).await;
        let reopen = async |_| {
            if std::ptr::eq(&**party, &**sender) {
                unlocked()
            } else {
                Home::open(HOME.as_ref())
            }
        };
        party
            .home
            .replace(party.command("open", reopen).await.unwrap());
    }
    calm(world, &parties).await;
    let sent = sender
        .send("send", async |outbox| {
            outbox
                .send(&group.cards(), group.actual, group.message())
                .await
        })
        .await;
    world.require(
        sent == Ok(prepared),
        "a prepared set was lost under a passphrase",
    );
    stir(world, &parties).await;
    parties.iter().for_each(|party| party.machine.cut_power());
    calm(world, &parties).await;
    world.require(
        group.readers() == 0,
        "a sealed listener has opened a message",
    );
    for party in &group.receivers {
        let open = async |_| {
            let home = unlocked()?;
            home.inbox()?.iter().try_for_each(|received| {
                home.open_received(received, party.inbox.as_ref(), |_| ())
                    .map(drop)
            })
        };
        party.command("inbox open", open).await.unwrap();
    }
    world.require(
        group.readers() == group.actual,
        "promise 1: a sealed message cannot be opened",
    );
    world.note("[opened from a sealed inbox]");
}

/// The home, with whichever passphrase it has now.
fn unlocked() -> Result<Home> {
    let mut home = Home::open(HOME.as_ref())?;
    home.unlock(NEW_PASSPHRASE)
        .or_else(|_| home.unlock(PASSPHRASE))
        .map(|()| home)
}

async fn set_through_crashes(party: &Party, passphrase: &str) {
    let (machine, world) = (&party.machine, &party.machine.world);
    for attempt in 0.. {
        let trap = [Trap::Kill, Trap::PowerCut, Trap::DiskError][world.pick(0..3)];
        machine.set_trap((attempt < 2).then(|| (world.pick(0..24), trap)));
        let outcome = party
            .command("passphrase set", async |_| {
                unlocked()?.set_passphrase(passphrase)
            })
            .await;
        machine.set_trap(None);
        if outcome.is_ok() {
            machine.cut_power();
            let holds = party
                .command("unlock", async |_| {
                    Home::open(HOME.as_ref())?.unlock(passphrase)
                })
                .await;
            return world.require(holds.is_ok(), "a power cut took a new passphrase back");
        }
        world.require(attempt < 2, "neither passphrase opens a home after a crash");
    }
}
