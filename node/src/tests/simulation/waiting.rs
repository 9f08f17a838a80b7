//! A history of one send to receivers who are never online together.

use std::{cell::Cell, rc::Rc, sync::Arc, time::Duration};

use tokio::time::sleep;

use super::{
    faults::{calm, inflict, mend},
    group::Group,
    party::{Party, Service},
    world::World,
};

/// Spells online with faults, and the most that a send may take in all.
const ROUGH_SPELLS: usize = 12;
const MOST_SPELLS: usize = 150;

pub async fn history(world: &Arc<World>) {
    let group = Group::new(world, Service::None).await;
    let parties = group.parties();
    let send = async {
        while group
            .sender
            .send("send", async |outbox| {
                outbox
                    .send(&group.cards(), group.actual, group.message())
                    .await
            })
            .await
            .is_err()
        {
            sleep(world.up_to(8) + Duration::from_secs(1)).await;
        }
    };
    one_at_a_time(&group, &parties, send).await;
    world.note("[delivered after waiting]");
    group.expect_no_change_after_a_power_cut(&parties).await;
    calm(world, &parties).await;
    group
        .expect_delivery(
            Duration::from_secs(15),
            "promise 1: a send that waited succeeded, and did not arrive",
        )
        .await;
    group.expect_no_change_after_a_power_cut(&parties).await;
}

/// The sender waits and does `work`, while the receivers take turns to be online.
pub async fn one_at_a_time<T>(
    group: &Group,
    parties: &[Rc<Party>],
    work: impl Future<Output = T>,
) -> T {
    let (world, is_done) = (&group.world, Cell::new(false));
    group.sender.wait.set(Some(Duration::from_secs(3600)));
    let spells = async {
        for spell in (0..).take_while(|_| !is_done.get()) {
            world.require(
                spell < MOST_SPELLS,
                "a send that waits cannot be finished, though everyone keeps coming back",
            );
            let count = group.receivers.len();
            let online = &group.receivers[if spell < ROUGH_SPELLS {
                world.pick(0..count)
            } else {
                spell % count
            }];
            for party in parties {
                mend(party);
                match group
                    .receivers
                    .iter()
                    .any(|receiver| Rc::ptr_eq(receiver, party))
                    && !Rc::ptr_eq(party, online)
                {
                    true => party.stop(),
                    false => party.keep_running(),
                }
            }
            let cards: Vec<_> = parties.iter().map(|party| party.card()).collect();
            group
                .sender
                .command("update-cards", async |home| home.update_cards(&cards))
                .await
                .ok();
            for _ in 0..world.pick(0..3) * usize::from(spell < ROUGH_SPELLS) {
                inflict(world, parties).await;
            }
            sleep(world.up_to(4) + Duration::from_secs(3)).await;
            group.readers();
        }
    };
    let work = async {
        let outcome = work.await;
        is_done.set(true);
        outcome
    };
    futures::join!(spells, work).1
}
