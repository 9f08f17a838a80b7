//! A history of one send, which its user runs again until it succeeds.

use std::{sync::Arc, time::Duration};

use super::{
    faults::{calm, stir},
    group::Group,
    party::Service,
    world::World,
};

/// How `panini` refuses a send that would be a second draw.
const REFUSED: &str = "went out already";

pub async fn history(world: &Arc<World>) {
    let group = Group::new(world, Service::None).await;
    let (sender, parties) = (&group.sender, group.parties());
    if world.one_in(4) {
        stir(world, &parties).await;
        let prepare = async |home: crate::home::Home| {
            home.outbox(Default::default())?
                .prepare(&group.cards())
                .await
        };
        sender.command("prepare", prepare).await.ok();
    }
    let has_cheat = world.one_in(4);
    let send = async || {
        // A cheat that has not got the message drops its keys, to make the send fail.
        for cheat in group
            .receivers
            .iter()
            .take(has_cheat.into())
            .filter(|party| party.inbox().is_empty())
        {
            let drop_keys = async |home: crate::home::Home| {
                let mut keys = home
                    .holdings()?
                    .into_iter()
                    .flat_map(|holding| holding.keys);
                keys.try_for_each(|id| home.erase(id).map(drop))
            };
            cheat.command("erase", drop_keys).await.ok();
        }
        sender
            .send("send", async |outbox| {
                outbox
                    .send(&group.cards(), group.actual, group.message())
                    .await
            })
            .await
    };
    let mut outcome = Err(String::new());
    for _ in 0..world.pick(1..4) {
        stir(world, &parties).await;
        outcome = send().await;
        group.readers();
        if outcome.is_ok() {
            break;
        }
        tokio::time::sleep(world.up_to(2)).await;
    }
    if outcome.is_ok() {
        // What was acknowledged must outlast whatever comes next.
        stir(world, &parties).await;
    }
    calm(world, &parties).await;
    // A receiver holds on to a link that has fallen silent for half a minute.
    let deadline = world.now() + Duration::from_secs(60);
    while outcome
        .as_ref()
        .is_err_and(|error| !(has_cheat && error.contains(REFUSED)))
    {
        world.require(
            world.now() < deadline,
            "the send cannot be finished, though all is well",
        );
        outcome = send().await;
        tokio::time::sleep(Duration::from_secs(if outcome.is_ok() { 0 } else { 6 })).await;
    }
    if outcome.is_ok() {
        world.note("[delivered]");
        if world.one_in(2) {
            group.expect_no_change_after_a_power_cut(&parties).await;
        }
        group
            .expect_delivery(
                Duration::from_secs(15),
                "promise 1: a send succeeded, and did not arrive",
            )
            .await;
    } else {
        world.note("[a second draw refused]");
    }
    group.expect_no_change_after_a_power_cut(&parties).await;
}
