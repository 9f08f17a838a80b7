//! A history of one switch with several keepers. Too few of them to fire it lose touch with the
//! owner, and release their shares. Later the owner disarms it, or falls silent and loses as many
//! keepers as can be spared.

use std::{cell::Cell, rc::Rc, sync::Arc, time::Duration};

use panini_protocol::AnycastId;
use tokio::time::sleep;

use super::{
    faults::{calm, stir},
    group::Group,
    machine::PASSPHRASE,
    party::{Party, Service},
    waiting::one_at_a_time,
    world::{World, lock},
};
use crate::home::{Card, Home, Standing, SwitchSettings};

struct Story {
    group: Group,
    keepers: Vec<Rc<Party>>,
    parties: Vec<Rc<Party>>,
    threshold: usize,
    period: Duration,
    /// The true time before which it must not fire.
    safe_until: Cell<Duration>,
}

pub async fn history(world: &Arc<World>) {
    let (group, mut keepers) = (Group::new(world, Service::None).await, Vec::new());
    for index in 0..world.pick(2..=3) {
        keepers.push(
            Party::new(
                &format!("keeper-{index}"),
                Service::Listen(group.sender.card()),
                world,
                &group.network,
            )
            .await,
        );
    }
    let period = Duration::from_secs(world.pick(11..20));
    let story = Story {
        parties: [&group.parties()[..], &keepers].concat(),
        threshold: world.pick(1..=keepers.len()),
        safe_until: Cell::new(world.now() + period),
        group,
        keepers,
        period,
    };
    let id = match world.one_in(3) {
        true => one_at_a_time(&story.group, &story.parties, story.arm()).await,
        false => story.arm().await,
    };
    if world.one_in(2) {
        story.outlast_too_few(id).await;
    }
    for _ in 0..world.pick(0..3) {
        stir(world, &story.parties).await;
        sleep(world.up_to(period.as_secs())).await;
        story.tend(id, &story.cards(), false).await;
    }
    stir(world, &story.parties).await;
    let is_disarmed =
        world.one_in(3) && story.tend(id, &story.cards(), true).await == Some(Standing::Disarmed);
    calm(world, &story.parties).await;
    story.end(id, is_disarmed).await;
}

impl Story {
    fn cards(&self) -> Vec<Card> {
        self.parties.iter().map(|party| party.card()).collect()
    }

    /// Runs the same command until it has succeeded, or says that an earlier try has fired.
    async fn arm(&self) -> AnycastId {
        let (world, group) = (&self.group.world, &self.group);
        for attempt in 0.. {
            match attempt {
                _ if group.sender.wait.get().is_some() => {}
                0..3 => stir(world, &self.parties).await,
                _ => calm(world, &self.parties).await,
            }
            let mut switch = SwitchSettings::new(self.period);
            switch.keepers = self.keepers.iter().map(|keeper| keeper.card()).collect();
            (switch.threshold, switch.passphrase) = (self.threshold, PASSPHRASE.to_owned().into());
            match group
                .sender
                .send("arm", async |outbox| {
                    outbox
                        .arm_with(&group.cards(), group.actual, group.message(), switch)
                        .await
                })
                .await
            {
                Ok(id) => return id,
                Err(error) => match error.split_once("an earlier try did arm switch ") {
                    Some((_, rest)) => return rest[..32].parse().unwrap(),
                    None => sleep(world.up_to(8) + Duration::from_secs(1)).await,
                },
            }
            world.require(
                attempt < 60,
                "the arming cannot be finished, though all is well",
            );
        }
        unreachable!()
    }

    /// One keeper fewer than the threshold moves away, and hears of no check-in.
    async fn outlast_too_few(&self, id: AnycastId) {
        let (world, old_cards) = (&self.group.world, self.cards());
        calm(world, &self.parties).await;
        for keeper in &self.keepers[..self.threshold - 1] {
            keeper.move_house().await;
            keeper.keep_running();
        }
        for _ in 0..6 {
            if !matches!(
                self.tend(id, &old_cards, false).await,
                Some(Standing::Armed { .. })
            ) {
                return;
            }
            sleep(self.period / 2).await;
        }
        if self.threshold > 1 {
            world.note("[too few keepers released their shares]");
        }
    }

    /// Checks in or disarms, and returns the standing if enough keepers gave theirs.
    async fn tend(&self, id: AnycastId, cards: &[Card], disarms: bool) -> Option<Standing> {
        let began = self.group.world.now();
        let tend = async |home: Home| {
            home.switches().update_cards(id, cards).await?;
            match disarms {
                true => home.switches().disarm(id, Some(PASSPHRASE)).await,
                false => home.switches().check_in(id, Some(PASSPHRASE)).await,
            }
        };
        let standing = self
            .group
            .sender
            .command(if disarms { "disarm" } else { "check-in" }, tend)
            .await
            .ok();
        self.require_not_early();
        match standing {
            Some(Standing::Armed { .. }) if !disarms => self.safe_until.set(began + self.period),
            Some(Standing::Disarmed) => self.safe_until.set(Duration::MAX),
            _ => {}
        }
        self.require_not_early();
        standing
    }

    fn require_not_early(&self) {
        let world = &self.group.world;
        let is_early = lock(&world.openings)
            .first()
            .is_some_and(|opening| opening.0 < self.safe_until.get());
        world.require(
            !is_early,
            "promise 3: it fired, though enough keepers had a check-in or were disarmed",
        );
    }

    /// All is well again. Any keepers who are enough must do what `status` says.
    async fn end(&self, id: AnycastId, is_disarmed: bool) {
        let (world, group) = (&self.group.world, &self.group);
        for party in self.keepers.iter().chain([&group.sender]) {
            party
                .command("update-cards", async |home| {
                    home.update_cards(&self.cards())
                })
                .await
                .unwrap();
        }
        let shown = group
            .sender
            .command("status", async |home| home.switches().status().await)
            .await;
        let shown = shown
            .unwrap()
            .into_iter()
            .find(|switch| switch.id == id)
            .unwrap();
        world.note(format_args!(
            "it shows {}",
            Vec::from_iter(
                shown
                    .keepers
                    .iter()
                    .map(|keeper| format!("{:?}", keeper.standing))
            )
            .join(", ")
        ));
        world.require(
            shown.doubt.is_none(),
            "promise 5: the keepers do not answer for the switch",
        );
        world.require(
            !is_disarmed || shown.standing == Standing::Disarmed,
            "promise 3: a disarmed switch is back",
        );
        match shown.standing {
            Standing::Disarmed => {
                self.safe_until.set(Duration::MAX);
                sleep(self.period * 3).await;
                world.note("[disarmed among keepers]");
            }
            Standing::Stopped => {}
            _ => {
                // A disarming that failed may have reached some.
                let mut able: Vec<_> = self
                    .keepers
                    .iter()
                    .zip(&shown.keepers)
                    .filter(|(_, at)| {
                        !matches!(at.standing, Standing::Disarmed | Standing::Stopped)
                    })
                    .collect();
                while able.len() > self.threshold {
                    able.swap_remove(world.pick(0..able.len())).0.stop();
                }
                let is_hindered = shown
                    .keepers
                    .iter()
                    .any(|keeper| keeper.standing == Standing::Stopped);
                if !is_hindered {
                    group
                        .expect_delivery(
                            self.period * 2 + Duration::from_secs(60),
                            "promise 4: as many keepers as the threshold do not fire it",
                        )
                        .await;
                    world.note("[fired by a threshold of keepers]");
                }
            }
        }
        group
            .expect_no_change_after_a_power_cut(&self.parties)
            .await;
        self.require_not_early();
    }
}
