//! The backend of simulated nodes: the real state machines, on simulated links and in virtual time.
//!
//! It takes the same scripts as real nodes do, and gives the same reports, stamps and captures.

mod baseline;
mod connection;
mod receiver;
mod schedule;
mod sender;
#[cfg(test)]
mod tests;
mod world;

use std::{
    rc::Rc,
    time::{Duration, Instant},
};

use anyhow::Context;
use async_trait::async_trait;
use bytes::Bytes;
use jiff::Timestamp;
use panini_protocol::receiver::Response;
use panini_results::{
    record::{self, Host},
    spec::Channel,
};
use panini_simulator::{Cost, Scheduler, mixnet::Mixnet};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use self::world::{Errand, News, Notes, World};
use super::{
    faults::{self, VICTIM},
    interface::{Backend, Played, Scripts, Survey},
    round_reports::RoundReports,
    span::Span,
    stamps::Watched,
    timeline::Timeline,
};
use crate::{
    control::{self, AttackOrder, Linked, Workload},
    host,
    injection::{Script, lock},
    settings::{FaultKind, RunSettings},
};

/// Between two rounds. A real orchestrator takes about as long to hear of one and order the next.
const PAUSE: Duration = Duration::from_millis(1);
/// Nothing here waits, so it stops this often for an interrupt to be noticed.
const STINT: Duration = Duration::from_millis(20);

pub struct Simulation {
    world: World,
    reports: RoundReports,
    /// When the next round may start, and when the first did.
    next_start: Duration,
    origin: Duration,
    rounds: u64,
    /// The first round of the schedule that is under way, when that started, and how many are judged.
    schedule: Option<(Rc<Workload>, Duration, usize)>,
    /// The parties' packets and processor time that have been accounted for.
    counted: (u64, Duration),
    /// This thread's processor time at the start.
    began: Duration,
    stint: Instant,
}

fn hand_over(world: &mut World, news: News) {
    match news {
        News::ForReceiver(connection, frame) => receiver::on_frame(world, connection, frame),
        News::Garbled(connection) => receiver::hang_up(world, connection),
        News::ForSender(connection, frame) => sender::on_frame(world, &connection, &frame),
        News::HungUp(connection) => {
            sender::on_link_lost(world, &connection, "the other side closed it")
        }
        News::Submission(bytes, source) => sender::on_submission(world, &bytes, source),
        News::RoundOver => schedule::make_room(world),
    }
}

impl Simulation {
    /// Unless it `is_unpinned`, each receiver insists on the dedicated mixers.
    pub fn new(settings: &RunSettings, is_unpinned: bool, seed: u64) -> Self {
        let (began, mut world) = (
            host::thread_cpu_time(),
            World::new(settings, seed, hand_over),
        );
        if !is_unpinned {
            let mixers = world.keys_of(&world.parties(&[]));
            world
                .receivers
                .iter_mut()
                .for_each(|side| side.machine.trust_mixers(mixers.clone()));
        }
        let origin = match settings.network {
            Some(_) => Mixnet::start(&mut world, settings.crowd_rate()),
            None => Duration::ZERO,
        };
        Self {
            world,
            reports: RoundReports::default(),
            next_start: origin,
            origin,
            rounds: 0,
            schedule: None,
            counted: Default::default(),
            began,
            stint: Instant::now(),
        }
    }

    /// Lets the next event happen. Returns whether there was one.
    async fn step(&mut self) -> bool {
        if self.stint.elapsed() > STINT {
            tokio::task::yield_now().await;
            self.stint = Instant::now();
        }
        Scheduler::step(&mut self.world)
    }

    async fn await_next_start(&mut self) {
        self.world.scheduler.at(self.next_start, |_| ());
        while self.world.now() < self.next_start && self.step().await {}
        if self.rounds == 0 {
            self.world.mixnet.advance(self.origin);
            self.counted.0 = self.world.mixnet.watch.packets.1;
        }
    }

    fn load(&self, sender: Script, receivers: impl IntoIterator<Item = Script>) {
        lock(&self.world.sender.injected).load(sender);
        self.world
            .receivers
            .iter()
            .zip(receivers)
            .for_each(|(side, script)| lock(&side.party.injected).load(script));
    }

    /// Plays until the end of a round that was `due` then, and checks it. Also returns its notes.
    async fn judge(
        &mut self,
        workload: &Workload,
        due: Duration,
        is_reordered: bool,
    ) -> anyhow::Result<(Played, Notes)> {
        let expected = control::digest(workload.message());
        self.reports.turn_to(workload.number);
        let verdict = loop {
            self.world
                .reports
                .drain(..)
                .for_each(|report| self.reports.take(report, workload.number));
            if let Some(verdict) = self.reports.verdict(workload, &expected, Duration::ZERO) {
                break self
                    .reports
                    .wrong_delivery(workload, &expected, false)
                    .map_or(verdict, Err);
            }
            while self.world.reports.is_empty() {
                anyhow::ensure!(
                    self.step().await,
                    "the simulation came to a stop within a round"
                );
            }
        };
        let (now, world) = (self.world.now(), &mut self.world);
        let party_of = |key: &str| {
            world
                .receivers
                .iter()
                .position(|side| side.party.identity.public().to_string() == key)
        };
        let times = (Timestamp::UNIX_EPOCH + (due - self.origin), now - due);
        let (mut played, _) = world.machine.run(|| {
            self.reports
                .round(verdict, times, (party_of, workload.receivers))
        });
        played.round.faults = world.faults.iter().map(ToString::to_string).collect();

        let notes = world.notes.remove(&workload.number);
        let watched = (world.carriage.channel == Channel::Nym).then(|| {
            let followed = notes
                .as_ref()
                .filter(|_| self.schedule.is_none())
                .map_or(&[][..], |notes| &notes.stamps.receivers);
            world.mixnet.advance(now);
            Watched::take(
                &mut world.mixnet.watch,
                (&world.carriage, followed),
                now,
                &mut self.counted.0,
            )
        });
        let timeline = |notes: &Notes| {
            Timeline::of(
                &notes.stamps,
                (workload, &played.round.actual),
                (&world.carriage, watched),
                self.origin,
            )
        };
        played.timeline = notes.as_ref().filter(|_| !is_reordered).map(timeline);
        let steps = world
            .scheduler
            .steps
            .iter_mut()
            .flat_map(std::mem::take)
            .map(Span::of_step);
        let passages = world
            .mixnet
            .log
            .iter_mut()
            .flat_map(std::mem::take)
            .map(Span::of_passage);
        played.spans = steps
            .chain(passages)
            .filter_map(|span| span.since(self.origin))
            .collect();
        self.next_start = now + PAUSE;
        Ok((played, notes.unwrap_or_default()))
    }
}

#[async_trait(?Send)]
impl Backend for Simulation {
    fn host(&self) -> Host {
        host::describe()
    }

    async fn play(
        &mut self,
        mut workload: Workload,
        scripts: Option<Scripts<'_>>,
    ) -> anyhow::Result<Played> {
        self.await_next_start().await;
        self.rounds += 1;
        workload.number = self.rounds;
        workload.shuffle.is_plain |= self.world.faults.iter().any(|kind| kind.needs_a_ring());
        let (mut order, is_captured): (Rc<[usize]>, _) =
            ((0..workload.receivers).collect(), scripts.is_some());
        if let Some(scripts) = scripts {
            (order, self.world.machine.skips_signatures) =
                (scripts.order.into(), !scripts.reads_signatures);
            self.load(scripts.sender, scripts.receivers);
        }
        let errand = Errand {
            workload: workload.into(),
            order: order.clone(),
            due: self.world.now(),
        };
        schedule::start(&mut self.world, errand.clone(), is_captured);
        let is_reordered = order
            .iter()
            .enumerate()
            .any(|(place, receiver)| place != *receiver);
        let (mut played, notes) = self
            .judge(&errand.workload, errand.due, is_reordered)
            .await?;
        if is_captured {
            let World {
                sender, receivers, ..
            } = &self.world;
            let listed = Vec::from_iter(
                order
                    .iter()
                    .map(|receiver| receivers[*receiver].party.identity.public()),
            );
            let of_receivers = receivers
                .iter()
                .map(|side| lock(&side.party.injected).capture(Vec::new(), None));
            // Reading a view checks its mixers' signatures, which may be stand-ins.
            (played.captures, _) = self.world.machine.run(|| {
                (
                    lock(&sender.injected).capture(notes.captured, Some(&listed)),
                    of_receivers.collect(),
                )
            });
        }
        Ok(played)
    }

    /// The cheating sender waits for each answer, so time plays no part.
    async fn attack(&mut self, order: AttackOrder) -> anyhow::Result<(Linked, Vec<usize>)> {
        tokio::task::yield_now().await;
        self.load(Script::default(), std::iter::repeat(Script::default()));
        let parties = self
            .world
            .parties(&Vec::from_iter(0..order.workload.receivers));
        let keys = self.world.keys_of(&parties);
        let (
            now,
            World {
                sender,
                receivers,
                rng,
                ..
            },
        ) = (self.world.now(), &mut self.world);

        let (mut readers, mut senders_rng) = (Vec::new(), ChaCha8Rng::from_seed(rng.r#gen()));
        let mut exchange = |receiver: usize, frame: Bytes| match receivers[parties[receiver]]
            .machine
            .on_frame(&sender.identity.public(), &frame, now, rng)
            .ok()?
        {
            Response::Reply { frame, .. } => Some(frame),
            Response::Close { frame, sealed } => {
                readers.extend(sealed.and_then(|sealed| sealed.open()).map(|_| receiver));
                Some(frame)
            }
            Response::Submit { .. } => None,
        };
        let linked = order.carry_out(&sender.identity, &keys, &mut exchange, &mut senders_rng);
        Ok((
            linked.context("the receivers refused a round that followed the rules")?,
            readers,
        ))
    }

    async fn play_at_rate(
        &mut self,
        mut workload: Workload,
        rate: f64,
        left: usize,
    ) -> anyhow::Result<Played> {
        let (first, began, judged) = match self.schedule.clone() {
            Some(schedule) => schedule,
            None => {
                self.await_next_start().await;
                workload.number = self.rounds + 1;
                self.rounds += left as u64;
                let (first, began) = (Rc::new(workload), self.world.now());
                schedule::keep(&mut self.world, first.clone(), (began, rate), 0, left);
                (first, began, 0)
            }
        };
        self.schedule = Some((first.clone(), began, judged + 1));
        let (played, _) = self
            .judge(
                &first.later(judged),
                began + Duration::from_secs_f64(judged as f64 / rate),
                false,
            )
            .await?;
        self.schedule.take_if(|_| left == 1);
        Ok(played)
    }

    async fn prepare(
        &mut self,
        settings: &RunSettings,
        number: Option<usize>,
    ) -> anyhow::Result<()> {
        if let Some(number) = number.filter(|_| !settings.faults.is_empty()) {
            let (wanted, world) = (settings.faults_in(number), &mut self.world);
            let is_away = wanted.contains(&FaultKind::KillReceiver)
                || wanted.contains(&FaultKind::PauseReceiver);
            world.mixnet.set_running(VICTIM + 1, !is_away);
            Mixnet::suffer(
                world,
                faults::outage(&wanted),
                wanted.contains(&FaultKind::DelistGateway),
            );
            let (sender, receivers) =
                faults::scripts(&wanted, settings.receivers, settings.dedicated_mixers);
            world.faults = wanted;
            self.load(sender, receivers);
        }
        if settings.fresh_clients {
            (0..=settings.receivers).for_each(|party| self.world.mixnet.renew_client(party));
        }
        Ok(())
    }

    async fn own_cpu(&mut self) -> Option<Duration> {
        if self.schedule.is_none() {
            self.await_next_start().await;
        }
        let spent = self.world.scheduler.spent();
        Some(spent - std::mem::replace(&mut self.counted.1, spent))
    }

    async fn survey(&mut self) -> Survey {
        let (mut extent, costs) = (record::Simulation::default(), &self.world.scheduler.costs);
        (extent.packets, extent.virtual_seconds) = (
            self.world.mixnet.watch.packets.0,
            self.world.now().as_secs_f64(),
        );
        extent.cpu_seconds = (host::thread_cpu_time() - self.began).as_secs_f64();
        extent.costs_ns = Cost::ALL
            .into_iter()
            .map(|(cost, name)| (name.into(), costs.nanos(cost)))
            .collect();
        Survey {
            simulation: Some(extent),
            ..Survey::default()
        }
    }
}
