//! A history of a switch that is replaced, perhaps after a rehearsal. Its owner falls silent for good at
//! any moment of the replacement, and one keeper of three may lie.

use std::{collections::BTreeSet, io::Cursor, rc::Rc, sync::Arc, time::Duration};

use panini_protocol::AnycastId;
use tokio::time::sleep;

use super::{
    faults::{calm, stir},
    group::Group,
    liar::Liar,
    machine::{LATER_PASSPHRASE, PASSPHRASE, Trap},
    party::{Party, Service},
    world::{World, lock},
};
use crate::home::{Card, Home, Message, Outbox, Standing, SwitchSettings};

const PERIOD: Duration = Duration::from_secs(30);
const OLD: &[u8] = b"the old secret";
const NEW: &[u8] = b"the new secret";

struct Story {
    group: Group,
    parties: Vec<Rc<Party>>,
}

/// The keepers of one switch.
struct Keepers {
    parties: Vec<Rc<Party>>,
    liar: Option<Rc<Liar>>,
}

pub async fn history(world: &Arc<World>) {
    let group = Group::new(world, Service::RunSwitches).await;
    let mut story = Story {
        parties: group.parties(),
        group,
    };
    let mut honest = Vec::new();
    for name in ["keeper-0", "keeper-1", "keeper-2"] {
        honest.push(
            story
                .join(name, Service::Listen(story.group.sender.card()))
                .await,
        );
    }
    let (before, after) = (
        story.keepers("liar-0", &honest).await,
        story.keepers("liar-1", &honest).await,
    );
    let old = story
        .arm(secret(OLD), before.terms(PASSPHRASE, None))
        .await
        .unwrap();
    before.liar.iter().for_each(|liar| liar.is_lying.set(true));
    let rehearsal = match world.one_in(4) {
        true => Some(story.rehearse(&honest[0]).await),
        false => None,
    };

    let (began, mut is_retired) = (world.now(), false);
    for _ in 0..world.pick(1..5) {
        stir(world, &story.parties).await;
        if world.one_in(2) {
            let trap = [Trap::Kill, Trap::PowerCut][world.pick(0..2)];
            story
                .group
                .sender
                .machine
                .set_trap(Some((world.pick(0..150), trap)));
        }
        match story.replace(old, &after).await {
            Some(standing) => is_retired = standing == Standing::Disarmed,
            None => continue,
        }
        break;
    }
    let was_due = world.now() - began > PERIOD / 2;
    story.fall_silent().await;

    let (actual, deadline) = (
        story.group.actual,
        world.now() + PERIOD * 2 + Duration::from_secs(60),
    );
    while story.readers_of(OLD).max(story.readers_of(NEW)) < actual {
        world.require(
            world.now() < deadline,
            "promise 4: neither the old switch nor the new one fires",
        );
        sleep(Duration::from_secs(1)).await;
    }
    sleep(PERIOD * 3 / 2).await;
    let [of_old, of_new] = [OLD, NEW].map(|secret| story.readers_of(secret));
    world.require(
        !is_retired || was_due || of_old == 0,
        "promise 3: a switch has fired after it was replaced",
    );
    world.require(
        !is_retired || of_new == actual,
        "promise 4: the switch that replaced another does not fire",
    );
    let mut draws = BTreeSet::from_iter(
        lock(&world.openings)
            .iter()
            .map(|opening| opening.1.clone()),
    );
    draws.retain(|id| {
        *id != old.to_string() && Some(id) != rehearsal.map(|id| id.to_string()).as_ref()
    });
    world.require(
        draws.len() <= 1 && of_old.max(of_new) <= actual,
        "promise 2: a replacement was drawn twice",
    );
    world.note(match (of_old > 0, of_new > 0) {
        (true, true) => "[both the old switch and the new one fired]",
        (true, false) => "[the old switch fired]",
        (false, _) => "[the new switch fired]",
    });
}

fn secret(bytes: &'static [u8]) -> Message {
    Message::from_reader(Cursor::new(bytes))
}

impl Keepers {
    fn terms(&self, passphrase: &str, replaces: Option<AnycastId>) -> SwitchSettings {
        let mut terms = SwitchSettings::new(PERIOD);
        terms.keepers = self.parties.iter().map(|party| party.card()).collect();
        (terms.threshold, terms.replaces) = (terms.keepers.len() / 2 + 1, replaces);
        terms.passphrase = passphrase.to_owned().into();
        terms
    }
}

impl Story {
    fn world(&self) -> &Arc<World> {
        &self.group.world
    }

    fn cards(&self) -> Vec<Card> {
        self.parties.iter().map(|party| party.card()).collect()
    }

    async fn join(&mut self, name: &str, service: Service) -> Rc<Party> {
        let party = Party::new(name, service, &self.group.world, &self.group.network).await;
        self.parties.push(party.clone());
        party
    }

    /// None, one, or three, of which one may be a liar.
    async fn keepers(&mut self, liars_name: &str, honest: &[Rc<Party>]) -> Keepers {
        let (mut parties, choice) = (honest.to_vec(), self.world().pick(0..5));
        parties.rotate_left(self.world().pick(0..3));
        parties.truncate([0, 1, 3, 2, 2][choice]);
        let liar = (choice > 2).then(|| Liar::new(self.world(), &self.group.sender.card()));
        if let Some(liar) = &liar {
            parties.push(self.join(liars_name, Service::Lie(liar.clone())).await);
        }
        Keepers { parties, liar }
    }

    async fn arm(&self, message: Message, terms: SwitchSettings) -> Option<AnycastId> {
        let group = &self.group;
        let arm = async |outbox: Outbox| {
            outbox
                .arm_with(&group.cards(), group.actual, message, terms)
                .await
        };
        group.sender.send("arm", arm).await.ok()
    }

    async fn rehearse(&self, keeper: &Rc<Party>) -> AnycastId {
        let keepers = Keepers {
            parties: vec![keeper.clone()],
            liar: None,
        };
        let mut terms = keepers.terms(PASSPHRASE, None);
        terms.after = Duration::from_secs(1);
        let id = self.arm(Message::rehearsal(), terms).await.unwrap();
        sleep(Duration::from_secs(4)).await;
        let look = async |home: Home| {
            home.switches().status().await?;
            home.switches().reached(id).await
        };
        let reached = self.group.sender.command("status", look).await.unwrap();
        let opened = Vec::from_iter(self.group.receivers.iter().flat_map(|party| party.inbox()));
        self.world().require(
            reached.iter().filter(|(_, is_reached)| *is_reached).count()
                == self.group.receivers.len()
                && opened.len() == self.group.actual,
            "promise 4: a rehearsal has not reached everyone",
        );
        self.world().require(
            self.readers_of(OLD) == 0,
            "promise 3: a rehearsal has fired the real switch",
        );
        self.world().note("[a rehearsal]");
        id
    }

    /// The steps of `arm --replace`. Returns where the old switch stands, once she has no need to try again.
    async fn replace(&self, old: AnycastId, after: &Keepers) -> Option<Standing> {
        let owner = &self.group.sender;
        let hold_back = async |home: Home| {
            home.update_cards(&self.cards())?;
            home.switches()
                .check_in_and_report(old, Some(PASSPHRASE))
                .await
        };
        let before = owner.command("check-in", hold_back).await.ok()?;
        if !before.is_live() {
            return Some(before.standing);
        }
        let new = self
            .arm(secret(NEW), after.terms(LATER_PASSPHRASE, Some(old)))
            .await?;
        after.liar.iter().for_each(|liar| liar.is_lying.set(true));
        let retire = async |home: Home| {
            home.switches()
                .confirm_replacement(new, Some(LATER_PASSPHRASE))
                .await?;
            home.switches()
                .disarm_and_report(old, Some(PASSPHRASE))
                .await
        };
        let old = owner.command("retire", retire).await.ok()?;
        (!old.is_live()).then_some(old.standing)
    }

    /// Whoever holds a share passes the receivers' new cards on.
    async fn fall_silent(&self) {
        calm(self.world(), &self.parties).await;
        for party in &self.parties {
            let update = async |home: Home| home.update_cards(&self.cards());
            party.command("update-cards", update).await.unwrap();
        }
    }

    fn readers_of(&self, secret: &[u8]) -> usize {
        let copies =
            |party: &Rc<Party>| party.inbox().iter().filter(|file| *file == secret).count();
        self.group.receivers.iter().map(copies).sum()
    }
}
