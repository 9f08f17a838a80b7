//! A history of one send or switch with two dedicated mixers, which may crash, lie or be restored.

use std::{rc::Rc, sync::Arc, time::Duration};

use futures::join;
use panini_protocol::{AnycastId, testbed::Misconduct};
use tokio::time::{sleep, timeout};

use super::{
    faults::{calm, stir},
    lying_mixer,
    machine::PASSPHRASE,
    party::{Party, Service},
    switches::{Story, cast},
    waiting::one_at_a_time,
    world::World,
};
use crate::home::{Home, Keeper, Outbox, SentState};

/// The story's keeper is the first mixer.
struct Mixed {
    story: Story,
    second: Rc<Party>,
    is_switch: bool,
    has_liar: bool,
}

pub async fn history(world: &Arc<World>) {
    let (mut story, kind) = (cast(world, true).await, world.pick(0..8));
    let (sender, has_liar) = (story.group.sender.clone(), kind < 3);
    let service = match has_liar {
        true => Service::None,
        false => Service::Listen(sender.card()),
    };
    let second = Party::new("mixer", service, world, &story.group.network).await;
    let mut mixers = vec![story.keeper.clone(), second.clone()];
    mixers.rotate_left(world.pick(0..2));
    sender.mixed_by.replace(mixers);
    story.parties.extend((!has_liar).then(|| second.clone()));
    let mixed = Mixed {
        story,
        second,
        is_switch: kind < 6 && !world.one_in(3),
        has_liar,
    };
    match kind {
        0..3 => mixed.with_a_liar().await,
        3 => mixed.finish(async {}).await,
        4 | 5 => mixed.finish(mixed.restore_the_mixer()).await,
        _ => mixed.restore_the_sender().await,
    }
}

impl Mixed {
    fn world(&self) -> &Arc<World> {
        &self.story.group.world
    }

    /// Gives the command once.
    async fn command(&self) -> Result<AnycastId, String> {
        let Story {
            group,
            keeper,
            period,
            ..
        } = &self.story;
        let work = async |outbox: Outbox| {
            let (cards, message) = (group.cards(), group.message());
            if !self.is_switch {
                return outbox.send(&cards, group.actual, message).await;
            }
            let keeper = Keeper {
                card: keeper.card(),
                passphrase: PASSPHRASE.to_owned().into(),
            };
            outbox
                .arm(&cards, group.actual, message, *period, Some(keeper))
                .await
        };
        let error = match group.sender.send("with mixers", work).await {
            Ok(id) => return Ok(id),
            Err(error) => error,
        };
        let named = [
            "receiver-0 at",
            "receiver-1 at",
            "receiver-2 at",
            "keeper at",
        ];
        let is_honest = !self.has_liar || named.iter().any(|name| error.contains(name));
        self.world().require(
            !(error.contains("cheated") && is_honest),
            "an honest party was convicted",
        );
        match error.split_once("an earlier try did arm switch ") {
            Some((_, rest)) => Ok(rest[..32].parse().unwrap()),
            None => Err(error),
        }
    }

    /// Gives it until `is_enough`, while the receivers take turns and things go wrong.
    async fn insist(
        &self,
        is_enough: impl Fn(&Result<AnycastId, String>) -> bool,
    ) -> Result<AnycastId, String> {
        let again_and_again = async {
            loop {
                let outcome = self.command().await;
                if is_enough(&outcome) {
                    return outcome;
                }
                sleep(self.world().up_to(4) + Duration::from_secs(1)).await;
            }
        };
        one_at_a_time(&self.story.group, &self.story.parties, again_and_again).await
    }

    /// The send must arrive, or the switch keep its promises, whatever happens `meanwhile`.
    async fn finish(&self, meanwhile: impl Future<Output = ()>) {
        let (world, Story { group, parties, .. }) = (self.world(), &self.story);
        let id = join!(self.insist(Result::is_ok), meanwhile).0.unwrap();
        if self.is_switch {
            self.story.check_in(id).await.ok();
            stir(world, parties).await;
        }
        calm(world, parties).await;
        self.withdraw_all_but(id).await;
        if self.is_switch {
            return self.story.end(id, false).await;
        }
        let promise = "promise 1: a mixed send succeeded, and did not arrive";
        group
            .expect_delivery(Duration::from_secs(15), promise)
            .await;
        group.expect_no_change_after_a_power_cut(parties).await;
        world.note("[delivered]");
    }

    /// No receiver is left with the body of a round that failed.
    async fn withdraw_all_but(&self, armed: AnycastId) {
        let (world, group) = (self.world(), &self.story.group);
        let withdraw = async |home: Home| {
            home.update_cards(&[group.cards(), vec![self.story.keeper.card()]].concat())?;
            for sent in home.sent()? {
                if sent.is_switch && sent.state == SentState::Erased && sent.id != armed {
                    world.note("[an early deposit withdrawn later]");
                    let outbox = home.outbox(Default::default())?;
                    outbox.withdraw(sent.id, Some(PASSPHRASE)).await?;
                }
            }
            Ok(())
        };
        group.sender.command("withdraw", withdraw).await.unwrap();
        for receiver in &group.receivers {
            let held = receiver.command("list", async |home| home.holdings()).await;
            let mut deposits = held.unwrap().into_iter().flat_map(|held| held.deposits);
            world.require(
                deposits.all(|id| id == armed),
                "the body of a failed round was not withdrawn",
            );
        }
    }

    /// The liar is named, no trigger has existed until then, and without the liar all goes well.
    async fn with_a_liar(&self) {
        let (world, sender) = (self.world(), &self.story.group.sender);
        let lies = [
            Misconduct::SwapOnion,
            Misconduct::SwapOnion,
            Misconduct::DropOnion,
            Misconduct::RepeatOnion,
            Misconduct::FalseComplaint,
        ];
        let misconduct = lies[world.pick(0..lies.len())].clone();
        world.note(format_args!("[a mixer lies: {misconduct:?}]"));
        lying_mixer::start(&self.second, sender.card().identity(), misconduct);
        sender.machine.keep_backups(1);
        let has_ended = |outcome: &Result<_, String>| {
            outcome
                .as_ref()
                .err()
                .is_none_or(|error| error.contains("cheated"))
        };
        let error = self.insist(has_ended).await.err().unwrap_or_default();
        world.require(
            error.contains("a mixer cheated") && error.contains("the mixer mixer at"),
            "a mixer that lied was not named",
        );
        let has_trigger = sender
            .machine
            .any_backup(|backup| backup.has_file(".trigger"));
        world.require(
            has_trigger.is_none() && self.story.group.readers() == 0,
            "a round that failed had a trigger or a reader",
        );
        sender.machine.keep_backups(u32::MAX);
        sender.mixed_by.replace(vec![self.story.keeper.clone()]);
        self.finish(async {}).await;
    }

    async fn restore_the_mixer(&self) {
        let (world, machine) = (self.world(), &self.second.machine);
        machine.keep_backups(2);
        for _ in 0..world.pick(1..3) {
            sleep(world.up_to(15)).await;
            machine.restore(&machine.any_backup(|_| true).unwrap(), world.one_in(2));
        }
    }

    /// A sender that is put back into its round must not begin another, whatever the mixers remember.
    async fn restore_the_sender(&self) {
        let (world, Story { group, parties, .. }) = (self.world(), &self.story);
        let (sender, mixer) = (&group.sender.machine, &self.second.machine);
        let blank = mixer.back_up();
        sender.keep_backups(2);
        group.sender.wait.set(Some(Duration::from_secs(20)));
        timeout(world.up_to(3), self.command()).await.ok();
        let Some(backup) = sender.any_backup(|backup| backup.has_record("/pending/")) else {
            return;
        };
        sender.restore(&backup, !world.one_in(4));
        calm(world, parties).await;
        // Then only the mixers, or only the receivers, can tell the sender that it is behind.
        match world.one_in(2) {
            true => group.receivers.iter().for_each(|party| party.stop()),
            false => mixer.restore(&blank, true),
        }
        self.second.keep_running();
        let mut outcome = self.command().await;
        calm(world, parties).await;
        for _ in 0..2 {
            if outcome.is_err() {
                outcome = self.command().await;
            }
        }
        world.note(match outcome {
            Ok(_) => "[a restored sender went on]",
            Err(_) => "[a second draw refused]",
        });
        sleep(Duration::from_secs(1)).await;
        group.readers();
    }
}
