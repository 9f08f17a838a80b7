//! A history of one switch. Its owner arms it, checks in for a while, and then disarms it or falls
//! silent.

use std::{cell::Cell, rc::Rc, sync::Arc, time::Duration};

use panini_protocol::AnycastId;
use tokio::time::sleep;

use super::{
    faults::{calm, stir},
    group::Group,
    machine::{PASSPHRASE, Trap},
    party::{Party, Service},
    world::{World, lock},
};
use crate::home::{Card, Home, Keeper, Standing};

/// How far a time that is shown may be from the true one: a tick, a pause and a few dials.
const TOLERANCE: Duration = Duration::from_secs(2);

pub struct Story {
    pub group: Group,
    /// Whoever holds the trigger, which may be the owner.
    pub keeper: Rc<Party>,
    pub parties: Vec<Rc<Party>>,
    pub period: Duration,
    /// The true time before which it must not fire.
    safe_until: Cell<Duration>,
}

pub async fn cast(world: &Arc<World>, has_keeper: bool) -> Story {
    let service = if has_keeper {
        Service::None
    } else {
        Service::RunSwitches
    };
    let group = Group::new(world, service).await;
    let mut parties = group.parties();
    if has_keeper {
        let service = Service::Listen(group.sender.card());
        parties.push(Party::new("keeper", service, world, &group.network).await);
    }
    let period = Duration::from_secs(world.pick(11..20));
    Story {
        keeper: parties.last().unwrap().clone(),
        safe_until: Cell::new(world.now() + period),
        group,
        parties,
        period,
    }
}

/// The keeper is away when the owner disarms, and she is killed after so many writes.
pub async fn broken_off_disarming(world: &Arc<World>, writes: u32) {
    let story = cast(world, true).await;
    let id = story.arm().await;
    calm(world, &story.parties).await;
    story.keeper.stop();
    story
        .group
        .sender
        .machine
        .set_trap(Some((writes, Trap::Kill)));
    let is_disarmed = story.disarm(id).await;
    calm(world, &story.parties).await;
    story.end(id, is_disarmed).await;
}

pub async fn history(world: &Arc<World>) {
    let story = cast(world, !world.one_in(4)).await;
    let (id, period) = (story.arm().await, story.period);
    for _ in 0..world.pick(0..3) {
        stir(world, &story.parties).await;
        sleep(world.up_to(period.as_secs())).await;
        story.check_in(id).await.ok();
    }
    stir(world, &story.parties).await;
    let is_disarmed = world.one_in(3) && story.disarm(id).await;
    stir(world, &story.parties).await;
    sleep(world.up_to(period.as_secs())).await;
    stir(world, &story.parties).await;
    calm(world, &story.parties).await;
    story.end(id, is_disarmed).await;
}

impl Story {
    fn world(&self) -> &Arc<World> {
        &self.group.world
    }

    fn has_keeper(&self) -> bool {
        !Rc::ptr_eq(&self.keeper, &self.group.sender)
    }

    /// Runs the same command until it has succeeded, or says that an earlier try has fired.
    async fn arm(&self) -> AnycastId {
        let (world, group) = (self.world(), &self.group);
        for attempt in 0.. {
            match attempt < 3 {
                true => stir(world, &self.parties).await,
                false => calm(world, &self.parties).await,
            }
            // The keeper takes the trigger, and its answer is lost.
            if attempt == 0 && world.one_in(4) {
                *lock(&self.keeper.machine.uplink.cut) = Some((world.pick(3..6), false));
            }
            let keeper = self.has_keeper().then(|| Keeper {
                card: self.keeper.card(),
                passphrase: PASSPHRASE.to_owned().into(),
            });
            let arm = async |outbox: crate::home::Outbox| {
                outbox
                    .arm(
                        &group.cards(),
                        group.actual,
                        group.message(),
                        self.period,
                        keeper,
                    )
                    .await
            };
            match group.sender.send("arm", arm).await {
                Ok(id) => {
                    self.compare_with_the_keeper(id).await;
                    return id;
                }
                Err(error) => match error.split_once("an earlier try did arm switch ") {
                    Some((_, rest)) => return rest[..32].parse().unwrap(),
                    None => sleep(world.up_to(8)).await,
                },
            }
            world.require(
                attempt < 20,
                "the arming cannot be finished, though all is well",
            );
        }
        unreachable!()
    }

    /// What the owner has stored must not promise more time than the keeper holds.
    async fn compare_with_the_keeper(&self, id: AnycastId) {
        let (world, began) = (self.world(), self.world().now());
        let both = async |home: Home| {
            Ok((
                home.switches().find(id)?,
                home.switches().status().await?.remove(0),
            ))
        };
        if let Ok((stored, held)) = self.group.sender.command("status", both).await
            && held.doubt.is_none()
            && let (Standing::Armed { left: stored }, Standing::Armed { left: held }) =
                (stored.standing, held.standing)
        {
            let allowed = held + (world.now() - began) + TOLERANCE;
            world.require(
                stored <= allowed,
                format_args!("promise 5: it shows {stored:?}, and the keeper holds {held:?}"),
            );
        }
    }

    fn latest_cards(&self) -> Vec<Card> {
        self.parties.iter().map(|party| party.card()).collect()
    }

    pub async fn check_in(&self, id: AnycastId) -> Result<Standing, String> {
        let (world, began) = (self.world(), self.world().now());
        let check_in = async |home: Home| {
            home.switches()
                .update_cards(id, &self.latest_cards())
                .await?;
            home.switches().check_in(id, Some(PASSPHRASE)).await
        };
        let standing = self.group.sender.command("check-in", check_in).await?;
        self.require_not_early();
        if let Standing::Armed { .. } = standing {
            world.note("[checked in]");
            self.safe_until.set(began + self.period);
            self.require_not_early();
        }
        Ok(standing)
    }

    async fn disarm(&self, id: AnycastId) -> bool {
        let disarm = async |home: Home| {
            home.switches()
                .update_cards(id, &self.latest_cards())
                .await?;
            home.switches().disarm(id, Some(PASSPHRASE)).await
        };
        let is_disarmed =
            self.group.sender.command("disarm", disarm).await == Ok(Standing::Disarmed);
        if is_disarmed {
            self.safe_until.set(Duration::MAX);
        }
        is_disarmed
    }

    fn require_not_early(&self) {
        let first = lock(&self.world().openings)
            .first()
            .map(|opening| opening.0);
        let is_early = first.is_some_and(|at| at < self.safe_until.get());
        self.world().require(
            !is_early,
            "promise 3: it fired on an owner who had checked in or disarmed",
        );
    }

    /// All is well again. The switch must do what `status` says, and nothing else.
    pub async fn end(&self, id: AnycastId, is_disarmed: bool) {
        let (world, group) = (self.world(), &self.group);
        if world.one_in(3) {
            let reached = self.check_in(id).await;
            world.require(
                reached.is_ok(),
                "promise 3: a check-in cannot reach the keeper, though all is well",
            );
        }
        // The owner may be gone, so whoever runs the keeper passes the receivers' new cards on.
        for party in [&self.keeper, &group.sender] {
            party
                .command("update-cards", async |home| {
                    home.update_cards(&self.latest_cards())
                })
                .await
                .unwrap();
        }
        let status = async || {
            let shown = group
                .sender
                .command("status", async |home| home.switches().status().await)
                .await;
            let shown = shown.unwrap().remove(0);
            world.require(
                shown.doubt.is_none(),
                "promise 5: the keeper does not answer for the switch",
            );
            world.note(format_args!("it shows {:?}", shown.standing));
            shown.standing
        };
        let shown = status().await;
        world.require(
            !is_disarmed || shown == Standing::Disarmed,
            "promise 3: a disarmed switch is back",
        );
        match shown {
            Standing::Armed { left } => {
                self.safe_until.set(
                    self.safe_until
                        .get()
                        .max((world.now() + left).saturating_sub(TOLERANCE)),
                );
                // One that is due may yet get its grace, if the keeper was cut off.
                let grace = if left.is_zero() {
                    self.period
                } else {
                    Duration::ZERO
                };
                let limit = left + grace + Duration::from_secs(45);
                group
                    .expect_delivery(limit, "promise 4: it does not fire")
                    .await;
            }
            Standing::Firing { .. } | Standing::Fired { .. } => {
                group
                    .expect_delivery(
                        Duration::from_secs(60),
                        "promise 4: it fired, and did not arrive",
                    )
                    .await;
            }
            Standing::Disarmed => {
                self.safe_until.set(Duration::MAX);
                group
                    .expect_no_change_after_a_power_cut(&self.parties)
                    .await;
                sleep(self.period + TOLERANCE).await;
            }
            Standing::Stopped => {}
        }
        group
            .expect_no_change_after_a_power_cut(&self.parties)
            .await;
        self.require_not_early();
        world.note(match shown {
            Standing::Disarmed => "[disarmed]",
            Standing::Stopped => "[stopped while firing]",
            _ => "[fired]",
        });
    }
}
