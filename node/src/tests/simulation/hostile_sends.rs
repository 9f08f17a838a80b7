//! A history of one send that is started twice at once, or whose homes are restored or damaged.

use std::{sync::Arc, time::Duration};

use panini_protocol::AnycastId;
use tokio::time::{sleep, timeout};

use super::{
    faults::{calm, stir},
    group::Group,
    machine::Trap,
    party::Service,
    world::World,
};
use crate::home::Home;

pub async fn history(world: &Arc<World>) {
    let group = Group::new(world, Service::None).await;
    match world.pick(0..6) {
        0 => overlap(&group).await,
        1 | 2 => damage(&group).await,
        3 => restore_a_receiver(&group).await,
        _ => restore_the_sender(&group).await,
    }
    sleep(Duration::from_secs(1)).await;
    group.readers();
}

async fn send(group: &Group) -> Result<AnycastId, String> {
    let outcome = group
        .sender
        .send("send", async |outbox| {
            outbox
                .send(&group.cards(), group.actual, group.message())
                .await
        })
        .await;
    let convicts = outcome
        .as_ref()
        .is_err_and(|error| error.contains("cheated"));
    group
        .world
        .require(!convicts, "an honest receiver was convicted");
    outcome
}

/// Runs the same command until it succeeds, or a few times.
async fn send_again(group: &Group) -> Result<AnycastId, String> {
    for _ in 0..2 {
        match send(group).await {
            Ok(id) => return Ok(id),
            Err(_) => sleep(Duration::from_secs(16)).await,
        }
    }
    send(group).await
}

async fn prepare(group: &Group) {
    let prepare = async |home: Home| {
        home.outbox(Default::default())?
            .prepare(&group.cards())
            .await
    };
    group.sender.command("prepare", prepare).await.unwrap();
}

async fn expect_delivery(group: &Group) {
    group
        .expect_delivery(
            Duration::from_secs(15),
            "promise 1: a send succeeded, and did not arrive",
        )
        .await;
}

/// With a prepared set, one command is done before the other has its keys.
async fn overlap(group: &Group) {
    let (world, parties) = (&group.world, group.parties());
    if world.one_in(2) {
        prepare(group).await;
    }
    if world.one_in(2) {
        stir(world, &parties).await;
    }
    group
        .sender
        .wait
        .set(world.one_in(4).then_some(Duration::from_secs(10)));
    world.note("[commands that overlap]");
    let (one, other) = futures::join!(send(group), send(group));
    world.require(
        one.is_err() || other.is_err() || one == other,
        "promise 2: two sends at once have both drawn",
    );
    calm(world, &parties).await;
    if one.or(other).is_ok() || send_again(group).await.is_ok() {
        expect_delivery(group).await;
    }
}

/// A file is damaged before the send, or when it has got some way.
async fn damage(group: &Group) {
    let (world, parties) = (&group.world, group.parties());
    prepare(group).await;
    let victim = &parties[world.pick(0..parties.len() + 1).min(parties.len() - 1)];
    let is_midway = world.one_in(2);
    if is_midway {
        group.sender.wait.set(Some(Duration::from_secs(2)));
        group.receivers[world.pick(0..2)].stop();
        world.require(
            send(group).await.is_err(),
            "a send succeeded without a receiver",
        );
    }
    victim
        .machine
        .damage(&["/sender/", "/keys/", "/messages/"], false);
    let has_forgotten = is_midway && victim.machine.name != "sender";
    group.has_forgetful_receiver.set(has_forgotten);
    calm(world, &parties).await;
    let outcome = send_again(group).await;
    world.require(
        outcome.is_ok() || is_midway,
        "one damaged file has blocked a new send",
    );
    if outcome.is_ok() && !has_forgotten {
        expect_delivery(group).await;
    }
}

/// Stops a send that waits at any moment, or lets it finish. Returns whether it has.
async fn send_for_a_while(group: &Group) -> bool {
    group
        .parties()
        .iter()
        .for_each(|party| party.machine.keep_backups(4));
    group.sender.wait.set(Some(Duration::from_secs(20)));
    matches!(
        timeout(group.world.up_to(1) / 2, send(group)).await,
        Ok(Ok(_))
    )
}

/// It may fail for good, since the receiver has forgotten its key. It must convict nobody.
async fn restore_a_receiver(group: &Group) {
    let (world, parties) = (&group.world, group.parties());
    let is_sent = send_for_a_while(group).await;
    let machine = &group.receivers[world.pick(0..2)].machine;
    machine.restore(&machine.any_backup(|_| true).unwrap(), world.one_in(2));
    group.has_forgetful_receiver.set(true);
    group.sender.machine.cut_power();
    calm(world, &parties).await;
    if !is_sent {
        send_again(group).await.ok();
    }
}

/// The backup is from when the home knew of the message. One from before cannot know that it is sent.
async fn restore_the_sender(group: &Group) {
    let (world, parties, machine) = (&group.world, group.parties(), &group.sender.machine);
    if world.one_in(2) {
        // The first draw reaches only some.
        group.receivers[0]
            .machine
            .set_trap(Some((world.pick(10..50), Trap::Kill)));
    }
    send_for_a_while(group).await;
    let Some(backup) = machine.any_backup(|backup| backup.has_record("/pending/")) else {
        return;
    };
    let is_snapshot = world.one_in(2);
    machine.restore(&backup, is_snapshot);
    calm(world, &parties).await;
    // A sender that cannot notice a restore depends on receivers who remember.
    if !is_snapshot && world.one_in(2) {
        for receiver in &group.receivers {
            let forget = async |home: Home| {
                let mut keys = home
                    .holdings()?
                    .into_iter()
                    .flat_map(|holding| holding.keys);
                keys.try_for_each(|id| home.erase(id).map(drop))?;
                home.tidy()
            };
            receiver.command("erase and tidy", forget).await.unwrap();
        }
    }
    match send_again(group).await {
        Ok(_) => world.note("[a restored sender went on with its draw]"),
        Err(_) => world.note("[a second draw refused]"),
    }
}
