//! A history of one switch among keepers who may lie, and homes that are restored or damaged, on top
//! of all other faults. Each promise is checked as far as the guide's assumptions for it still hold.

use std::{
    cell::{Cell, RefCell},
    rc::Rc,
    sync::Arc,
    time::Duration,
};

use panini_protocol::AnycastId;
use tokio::time::sleep;

use super::{
    assumptions::{Assurance, Holder},
    backups::Backup,
    faults::{calm, stir},
    group::Group,
    liar::Liar,
    machine::{LATER_PASSPHRASE, NEW_PASSPHRASE, PASSPHRASE},
    party::{Party, Service},
    world::{World, lock},
};
use crate::home::{Card, Home, Outbox, RecoverySheet, Result, Standing, Switch, SwitchSettings};

/// How far a time that is shown may be from the true one: a tick, a pause and a few dials.
const TOLERANCE: Duration = Duration::from_secs(2);

pub(super) struct Story {
    pub(super) group: Group,
    pub(super) holders: Vec<Holder>,
    pub(super) has_keepers: bool,
    parties: Vec<Rc<Party>>,
    threshold: usize,
    period: Duration,
    assurances: RefCell<Vec<Assurance>>,
    /// When the owner first tried to disarm it with the right passphrase.
    pub(super) disarmed_at: Cell<Option<Duration>>,
    /// She has tried it with a wrong one, which a keeper without its share takes.
    pub(super) has_mistyped: Cell<bool>,
    /// When every receiver was said to have dropped the body.
    dropped_at: Cell<Option<Duration>>,
    receiver_restored_at: Cell<Option<Duration>>,
    /// Some home has been restored or damaged.
    pub(super) is_harmed: Cell<bool>,
    /// A receiver's has been, when it may have held a share.
    may_have_lost_share: Cell<bool>,
    /// She has begun to change the passphrase.
    pub(super) has_changed_passphrase: Cell<bool>,
    /// She made it before the arming.
    pub(super) sheet: RecoverySheet,
}

pub async fn history(world: &Arc<World>) {
    let story = Story::new(world).await;
    let id = story.arm().await;
    story.liars().for_each(|liar| liar.is_lying.set(true));
    let harm = world.pick(0..4);
    for _ in 0..world.pick(1..4) {
        stir(world, &story.parties[..]).await;
        for _ in 0..world.pick(0..=harm) {
            story.harm(id).await;
        }
        sleep(world.up_to(story.period.as_secs() * 2 / 3)).await;
        match world.pick(0..19) {
            12 | 13 => story.change_passphrase(id).await,
            14 | 15 => story.lose_the_machine(id).await,
            16..19 => {
                let period = [story.period / 2, story.period * 2][usize::from(!world.one_in(3))];
                story.check_in_for(id, Some(period)).await;
            }
            0 => drop(story.disarm_with_each(id).await),
            1 => drop(story.disarm(id, NEW_PASSPHRASE).await),
            2 => drop(futures::join!(
                story.check_in(id),
                story.disarm_with_each(id)
            )),
            3 | 4 => {
                world.note("[commands that overlap]");
                drop(futures::join!(
                    story.check_in(id),
                    story.check_in(id),
                    story.status(id)
                ))
            }
            _ => drop(story.check_in(id).await),
        }
        story.check();
    }
    for _ in 0..world.pick(0..=harm) {
        story.harm(id).await;
    }
    calm(world, &story.parties).await;
    match world.pick(0..4) {
        0 => story.end_with_restored_keepers(id).await,
        1 => story.end_with_check_ins(id).await,
        _ => story.end_in_silence(id).await,
    }
    story.check();
}

impl Story {
    async fn new(world: &Arc<World>) -> Self {
        let count = [0, 1, 1, 2, 2, 3, 3, 3, 3, 4][world.pick(0..10)];
        let group = Group::new(
            world,
            if count == 0 {
                Service::RunSwitches
            } else {
                Service::None
            },
        )
        .await;
        let (mut holders, mut parties) = (Vec::new(), group.parties());
        let (liars, first) = ([0, 0, 1, 1, 1, 2][world.pick(0..6)], world.pick(0..4));
        for place in 0..count {
            let liar =
                ((place + first) % count < liars).then(|| Liar::new(world, &group.sender.card()));
            let service = liar
                .clone()
                .map_or(Service::Listen(group.sender.card()), Service::Lie);
            let name = format!("{}-{place}", if liar.is_some() { "liar" } else { "keeper" });
            parties.push(Party::new(&name, service, world, &group.network).await);
            holders.push(Holder::new(parties.last().unwrap().clone(), liar));
        }
        holders.extend((count == 0).then(|| Holder::new(group.sender.clone(), None)));
        parties
            .iter()
            .for_each(|party| party.machine.keep_backups(12));
        let sheet = group.sender.command("recovery-sheet", async |home| {
            home.recovery_sheet(NEW_PASSPHRASE)
        });
        let sheet = sheet.await.unwrap().0;
        Self {
            threshold: world.pick(1..=holders.len()),
            period: Duration::from_secs(world.pick(11..20)),
            has_keepers: count > 0,
            group,
            holders,
            parties,
            assurances: Vec::new().into(),
            disarmed_at: None.into(),
            has_mistyped: false.into(),
            dropped_at: None.into(),
            receiver_restored_at: None.into(),
            is_harmed: false.into(),
            may_have_lost_share: false.into(),
            has_changed_passphrase: false.into(),
            sheet,
        }
    }

    pub(super) fn world(&self) -> &Arc<World> {
        &self.group.world
    }

    fn liars(&self) -> impl Iterator<Item = &Rc<Liar>> {
        self.holders
            .iter()
            .filter_map(|holder| holder.liar.as_ref())
    }

    pub(super) fn keepers(&self) -> Vec<Card> {
        self.holders
            .iter()
            .filter(|_| self.has_keepers)
            .map(|holder| holder.party.card())
            .collect()
    }

    fn cards(&self) -> Vec<Card> {
        self.parties.iter().map(|party| party.card()).collect()
    }

    /// The shares that are out, or in a liar's hands.
    fn loose_shares(&self) -> usize {
        self.holders
            .iter()
            .filter(|holder| holder.liar.is_some() || holder.has_released())
            .count()
    }

    /// The owner may start the same command twice.
    async fn arm(&self) -> AnycastId {
        let (world, group) = (self.world(), &self.group);
        let arm = async || {
            let mut switch = SwitchSettings::new(self.period);
            (switch.keepers, switch.threshold) = (self.keepers(), self.threshold);
            switch.passphrase = PASSPHRASE.to_owned().into();
            let arm = async |outbox: Outbox| {
                outbox
                    .arm_with(&group.cards(), group.actual, group.message(), switch)
                    .await
            };
            group.sender.send("arm", arm).await
        };
        if !world.one_in(4) {
            return arm().await.unwrap();
        }
        world.note("[commands that overlap]");
        match futures::join!(arm(), arm()) {
            (Ok(id), Err(_)) | (Err(_), Ok(id)) => id,
            both => {
                world.require(
                    false,
                    format_args!("promise 2: two armings at once gave {both:?}"),
                );
                unreachable!()
            }
        }
    }

    /// A liar acts, or a home is restored or damaged.
    async fn harm(&self, id: AnycastId) {
        let world = self.world();
        let party = &self.parties[world.pick(0..self.parties.len())];
        let holder = self
            .holders
            .iter()
            .find(|holder| Rc::ptr_eq(&holder.party, party));
        if let Some(liar) = holder.and_then(|holder| holder.liar.as_ref()) {
            let act = async |home| liar.act(home, self.group.cards(), false).await;
            return drop(party.command("[a liar acts]", act).await);
        }
        let is_receiver = self
            .group
            .receivers
            .iter()
            .any(|receiver| Rc::ptr_eq(receiver, party));
        if is_receiver && world.one_in(2) {
            return;
        }
        self.is_harmed.set(true);
        if is_receiver {
            self.group.has_forgetful_receiver.set(true);
            self.receiver_restored_at.set(Some(world.now()));
            self.may_have_lost_share.set(
                self.may_have_lost_share.get() || self.holders.iter().any(Holder::has_released),
            );
        }
        if world.one_in(3) {
            holder.inspect(|holder| holder.is_about_to_forget(None));
            party.machine.damage(&["/switches/", "/messages/"], true);
            return;
        }
        self.restore(party, holder, |_| true);
        if Rc::ptr_eq(party, &self.group.sender) && world.one_in(2) {
            self.resume(id).await;
        }
    }

    async fn resume(&self, id: AnycastId) {
        let lacking = Vec::from_iter(self.holders.iter().filter(|holder| holder.keeps_nothing()));
        let resume = async |outbox: Outbox| outbox.resume(id).await;
        drop(self.group.sender.send("resume", resume).await);
        for holder in lacking.iter().filter(|holder| !holder.keeps_nothing()) {
            holder.has_got_its_share_late(self.world().now());
        }
    }

    fn restore(&self, party: &Party, holder: Option<&Holder>, is_fit: impl Fn(&Backup) -> bool) {
        let (world, is_snapshot) = (self.world(), self.world().one_in(2));
        if let Some(backup) = party.machine.any_backup(is_fit) {
            holder.inspect(|holder| holder.is_about_to_forget(Some((world.now(), is_snapshot))));
            party.machine.restore(&backup, is_snapshot);
            party.keep_running();
        }
    }

    /// As the commands do, it learns the switch from the keepers if need be, and takes new cards.
    pub(super) async fn find(&self, home: &Home, id: AnycastId) -> Result<Switch> {
        let switches = home.switches();
        if !switches.find(id).is_ok_and(|switch| switch.is_live()) {
            for _ in switches.discover(&self.keepers()).await?.learnt {
                self.world().note("[a switch learnt from its keepers]");
            }
        }
        switches.update_cards(id, &self.cards()).await?;
        let switch = switches.find(id)?;
        self.require_still_tended(&switch);
        Ok(switch)
    }

    /// Only her own disarming ends her check-ins, or as many keepers as could fire it anyway.
    fn require_still_tended(&self, switch: &Switch) {
        let is_her_doing = self.disarmed_at.get().is_some() || self.has_mistyped.get();
        let may_have_ended = match switch.standing {
            Standing::Disarmed | Standing::Stopped => is_her_doing,
            Standing::Fired { .. } => self.loose_shares() >= self.threshold,
            _ => true,
        };
        self.world().require(
            may_have_ended,
            "promise 3: a keeper's word has ended the owner's check-ins",
        );
    }

    fn assure(&self, since: Duration, until: Duration, liars: usize, promise: &'static str) {
        self.assurances.borrow_mut().push(Assurance {
            since,
            until,
            liars,
            promise,
        });
    }

    async fn check_in(&self, id: AnycastId) -> bool {
        self.check_in_for(id, None).await
    }

    /// Returns whether it got as far as asking the keepers. After a change of passphrase she also
    /// tries the old one, if a keeper refuses the new.
    async fn check_in_for(&self, id: AnycastId, period: Option<Duration>) -> bool {
        if self.has_changed_passphrase.get() {
            match self.check_in_with(id, LATER_PASSPHRASE, period).await {
                Some(switch) if !switch.refused_by.is_empty() => {}
                made => return made.is_some(),
            }
        }
        self.check_in_with(id, PASSPHRASE, period).await.is_some()
    }

    async fn check_in_with(
        &self,
        id: AnycastId,
        passphrase: &str,
        period: Option<Duration>,
    ) -> Option<Switch> {
        let (world, began, length) = (
            self.world(),
            self.world().now(),
            period.unwrap_or(self.period),
        );
        // Even one that fails may have brought a deadline forward.
        for earlier in self
            .assurances
            .borrow_mut()
            .iter_mut()
            .filter(|earlier| earlier.until != Duration::MAX)
        {
            earlier.until = earlier.until.min(began + length);
        }
        let check_in = async |home: Home| {
            self.find(&home, id).await?;
            home.switches()
                .check_in_for(id, Some(passphrase), period)
                .await
        };
        let switch = self.group.sender.command("check-in", check_in).await.ok()?;
        world.note(format_args!(
            "it shows {:?}, {:?} and {:?}",
            switch.standing,
            switch.liars_withstood,
            switch.doubt.is_none()
        ));
        for keeper in switch
            .keepers
            .iter()
            .filter(|keeper| keeper.doubt.is_some())
        {
            world.note(format_args!(
                "{}: {:?}, {:?}",
                keeper.card.name(),
                keeper.standing,
                keeper.doubt
            ));
        }
        self.require_still_tended(&switch);
        if switch.doubt.is_none() && matches!(switch.standing, Standing::Armed { .. }) {
            world.note(
                ["[checked in]", "[checked in for another period]"][usize::from(period.is_some())],
            );
            let liars = switch
                .liars_withstood
                .unwrap_or(0)
                .max(usize::from(self.threshold > 1));
            self.assure(
                began,
                began + length,
                liars,
                "promise 3: it fired after a check-in that succeeded",
            );
        }
        Some(switch)
    }

    /// After a change of passphrase she may try the old one first, out of habit.
    async fn disarm_with_each(&self, id: AnycastId) -> Option<Switch> {
        if !self.has_changed_passphrase.get() {
            return self.disarm(id, PASSPHRASE).await;
        }
        let mut both = [PASSPHRASE, LATER_PASSPHRASE];
        both.rotate_left(self.world().pick(0..2));
        match self.disarm(id, both[0]).await {
            Some(switch) if !switch.is_live() => Some(switch),
            _ => self.disarm(id, both[1]).await,
        }
    }

    async fn disarm(&self, id: AnycastId, passphrase: &str) -> Option<Switch> {
        let (world, began) = (self.world(), self.world().now());
        match passphrase != NEW_PASSPHRASE || !self.has_keepers {
            true => self.disarmed_at.set(self.disarmed_at.get().or(Some(began))),
            false => self.has_mistyped.set(true),
        }
        let disarm = async |home: Home| {
            self.find(&home, id).await?;
            home.switches()
                .disarm_and_report(id, Some(passphrase))
                .await
        };
        let switch = self.group.sender.command("disarm", disarm).await.ok()?;
        world.note(format_args!(
            "it shows {:?}, and {} unheard",
            switch.standing,
            switch.unheard.len()
        ));
        if switch.standing == Standing::Disarmed {
            world.note("[disarmed]");
            if !self.is_harmed.get() {
                let liars = usize::from(self.threshold > 1);
                let since = self.disarmed_at.get().unwrap_or(began);
                self.assure(
                    since,
                    Duration::MAX,
                    liars,
                    "promise 3: one liar has fired a disarmed switch",
                );
            }
            if let Some(liars) = switch.liars_withstood {
                self.assure(
                    began,
                    Duration::MAX,
                    liars,
                    "promise 3: it fired after a disarming that succeeded",
                );
            }
            if switch.unheard.is_empty() && switch.is_disarming {
                self.dropped_at.set(Some(world.now()));
            }
        }
        Some(switch)
    }

    async fn status(&self, id: AnycastId) -> Option<Switch> {
        let status = async |home: Home| {
            self.find(&home, id).await?;
            Ok(home
                .switches()
                .status_of_known()
                .await?
                .into_iter()
                .find(|switch| switch.id == id))
        };
        let switch = self.group.sender.command("status", status).await.ok()??;
        self.require_still_tended(&switch);
        Some(switch)
    }

    fn fired_since(&self, since: Duration) -> bool {
        lock(&self.world().openings)
            .iter()
            .any(|opening| opening.0 > since)
    }

    fn check(&self) {
        self.group.readers();
        for assurance in &*self.assurances.borrow() {
            assurance.check(self.world(), &self.holders, self.period);
        }
        if let Some(dropped) = self
            .dropped_at
            .get()
            .filter(|_| self.receiver_restored_at.get().is_none())
        {
            self.world().require(
                !self.fired_since(dropped),
                "promise 3: it fired after every receiver had heard of the disarming",
            );
        }
    }

    async fn let_liars_release(&self) {
        for holder in &self.holders {
            if let Some(liar) = &holder.liar {
                let act = async |home| liar.act(home, self.group.cards(), true).await;
                holder.party.command("a liar releases", act).await.unwrap();
            }
        }
    }

    /// She goes on checking in, whatever the command says. That holds every honest keeper back.
    async fn end_with_check_ins(&self, id: AnycastId) {
        let was_made = self.check_in(id).await;
        let knows_it = self.status(id).await.is_some_and(|switch| switch.is_live());
        // Her home may have learnt the switch only just now, and the guide has her try again at once.
        if !was_made {
            self.check_in(id).await;
        }
        let can_be_held =
            self.loose_shares() < self.threshold && knows_it && !self.has_mistyped.get();
        self.let_liars_release().await;
        for _ in 0..3 {
            sleep(self.period / 2).await;
            self.check_in(id).await;
        }
        if can_be_held {
            self.world().require(
                !self.fired_since(Duration::ZERO),
                "promise 3: it fired on an owner who kept checking in",
            );
            self.world().note("[held back by check-ins]");
        }
    }

    /// She disarms it while a receiver is away, and is never heard of again. Then every keeper is
    /// restored from before, and that receiver comes back.
    async fn end_with_restored_keepers(&self, id: AnycastId) {
        let (world, away) = (self.world(), &self.group.receivers[0]);
        away.stop();
        let switch = self.disarm_with_each(id).await;
        let has_witness = switch
            .is_some_and(|switch| switch.is_disarming && switch.unheard.len() == 1)
            && self.receiver_restored_at.get().is_none();
        // A keeper from before a change of passphrase does not know the token, and counts as a liar.
        let can_be_stopped = has_witness
            && !self.has_changed_passphrase.get()
            && self.loose_shares() < self.threshold;
        for holder in self.holders.iter().filter(|holder| holder.liar.is_none()) {
            self.restore(&holder.party, Some(holder), |backup| {
                backup.has_record("/switches/kept/")
            });
        }
        self.tell_everyone_the_cards().await;
        let was_loose = self.loose_shares() >= self.threshold;
        away.keep_running();
        self.let_liars_release().await;
        sleep(self.period * 2).await;
        if can_be_stopped && !was_loose {
            world.require(
                !self.fired_since(Duration::ZERO),
                "promise 3: a restored keeper fired, though a receiver had heard of the disarming",
            );
            world.note("[a restored keeper stopped by a receiver]");
        }
    }

    async fn tell_everyone_the_cards(&self) {
        for party in self.holders.iter().map(|holder| &holder.party) {
            party
                .command("update-cards", async |home| {
                    home.update_cards(&self.cards())
                })
                .await
                .unwrap();
        }
    }

    /// She looks at it once more, and falls silent. Whatever keeps it from firing must have shown.
    async fn end_in_silence(&self, id: AnycastId) {
        let (world, group) = (self.world(), &self.group);
        self.tell_everyone_the_cards().await;
        let began = world.now();
        let shown = self.status(id).await;
        let health = group
            .sender
            .command("health", async |home| home.switches().health(id).await)
            .await;
        let honest = self.holders.len() - self.liars().count();
        let mut is_due = !self.is_harmed.get() && honest >= self.threshold;
        if let Some(
            switch @ Switch {
                standing: Standing::Armed { left },
                doubt: None,
                ..
            },
        ) = &shown
        {
            world.note(format_args!(
                "it shows {left:?}, or {:?} if one lies",
                switch.left_if_one_lies
            ));
            let wrong = "promise 5: it fired before the time that was shown";
            self.assure(
                began,
                (began + *left).saturating_sub(TOLERANCE) * u32::from(!left.is_zero()),
                0,
                wrong,
            );
            if let Some(least) = switch.left_if_one_lies.filter(|least| !least.is_zero()) {
                self.assure(began, (began + least).saturating_sub(TOLERANCE), 1, wrong);
            }
            let able = self
                .holders
                .iter()
                .zip(&switch.keepers)
                .filter(|(holder, shown)| {
                    holder.liar.is_none()
                        && shown.doubt.is_none()
                        && !matches!(shown.standing, Standing::Disarmed | Standing::Stopped)
                });
            let are_bodies_sound = health
                .is_ok_and(|checks| checks.iter().all(|check| check.holds_body == Some(true)));
            is_due |= switch.cannot_fire.is_none()
                && (able.count() >= self.threshold || !self.has_keepers)
                && are_bodies_sound
                && !self.may_have_lost_share.get();
        }
        world.require(
            shown.is_some() || self.is_harmed.get(),
            "promise 5: the switch is not shown",
        );
        if world.one_in(2) {
            self.let_liars_release().await;
        }
        if is_due && self.disarmed_at.get().is_none() && !self.has_mistyped.get() {
            let limit = self.period * 3 + Duration::from_secs(60);
            group
                .expect_delivery(
                    limit,
                    "promise 4: it does not fire, and nothing warned of that",
                )
                .await;
            world.note("[fired among liars and old homes]");
        } else {
            sleep(self.period * 2).await;
        }
    }
}
