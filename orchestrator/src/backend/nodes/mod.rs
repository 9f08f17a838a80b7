//! The backend of real nodes, in containers or as processes.

mod faults;
mod round;

mod recorder;
mod runner;
mod schedule;

use std::time::Duration;

use anyhow::{Context, bail};
use async_trait::async_trait;
use panini_results::record::Host;

use self::{runner::RoundRunner, schedule::Schedule};
use super::{
    interface::{Backend, NotStarted, Played, Scripts, Survey},
    requirements::Requirements,
};
use crate::{
    cluster::Cluster,
    cluster::compat as revision,
    control::{AttackOrder, Command, Linked, Workload},
    injection::{HoldTimes, Script},
    settings::RunSettings,
};

pub struct Nodes<'a> {
    runner: RoundRunner<'a>,
    /// The rounds at a fixed rate that are under way.
    schedule: Option<Schedule>,
    seed: u64,
}

impl<'a> Nodes<'a> {
    /// `seed` drives the network's model.
    pub async fn start(
        cluster: &'a mut Cluster,
        requirements: &Requirements,
        seed: u64,
    ) -> Result<Self, NotStarted> {
        Ok(Self {
            runner: RoundRunner::start(cluster, requirements, seed).await?,
            schedule: None,
            seed,
        })
    }
}

#[async_trait(?Send)]
impl Backend for Nodes<'_> {
    fn host(&self) -> Host {
        self.runner.host.clone()
    }

    async fn play(
        &mut self,
        mut workload: Workload,
        scripts: Option<Scripts<'_>>,
    ) -> anyhow::Result<Played> {
        let (runner, is_scripted) = (&mut self.runner, scripts.is_some());
        if let Some(Scripts {
            order,
            sender,
            receivers,
            ..
        }) = scripts
        {
            runner.introduce(order);
            let holds = |(place, own): (usize, &Script)| HoldTimes {
                ring: sender.holds_at(place).ring,
                ..own.holds_at(0)
            };
            // An onion is held on its link, after the receiver has stamped it, and so is a key.
            runner.recorder.holds = receivers.iter().enumerate().map(holds).collect();
            runner.load_scripts(sender, receivers).await?;
        }
        workload.shuffle.is_plain |= runner.faults.iter().any(|kind| kind.needs_a_ring());
        let mut played = runner.play(workload).await;
        if is_scripted {
            if let Some(reason) = runner.broken() {
                bail!(reason);
            }
            played.captures = runner.collect_captures().await?;
        }
        played.host_cpu = runner.cpu_spent().await;
        Ok(played)
    }

    async fn attack(&mut self, order: AttackOrder) -> anyhow::Result<(Linked, Vec<usize>)> {
        let runner = &mut self.runner;
        runner.introduce(&Vec::from_iter(0..order.workload.receivers));
        runner.load_scripts(Script::default(), Vec::new()).await?;
        runner.attack(order).await
    }

    async fn play_at_rate(
        &mut self,
        workload: Workload,
        rate: f64,
        left: usize,
    ) -> anyhow::Result<Played> {
        let mut schedule = match self.schedule.take() {
            Some(schedule) => schedule,
            None => Schedule::begin(&mut self.runner, workload, rate, left).await,
        };
        let played = schedule.next(&mut self.runner).await;
        self.schedule = (left > 1).then_some(schedule);
        Ok(played)
    }

    async fn prepare(
        &mut self,
        settings: &RunSettings,
        number: Option<usize>,
    ) -> anyhow::Result<()> {
        let runner = &mut self.runner;
        if let Some(number) = number.filter(|_| !settings.faults.is_empty()) {
            runner
                .inflict(settings.faults_in(number), settings.dedicated_mixers)
                .await
                .context("its faults could not be set up")?;
        }
        if settings.fresh_clients {
            let parties = &runner.parties()[..=settings.receivers];
            runner
                .cluster
                .assign(parties, &Command::RenewClient)
                .await
                .context("its fresh clients could not join")?;
        }
        if !settings.faults.is_empty() || settings.fresh_clients {
            // Starting nodes or clients again is no part of any round.
            runner.cpu_spent().await;
        }
        // While a schedule is under way, nothing changes, and a question would pass over its reports.
        match self.schedule {
            Some(_) => Ok(()),
            None => {
                let parties = runner.parties();
                runner
                    .recorder
                    .record_as((runner.cluster, &parties), settings, self.seed)
                    .await
            }
        }
    }

    fn streams(&self) -> bool {
        self.runner
            .cluster
            .check_revision(revision::STREAMS)
            .is_ok()
    }

    fn signs_ahead(&self) -> bool {
        self.runner
            .cluster
            .check_revision(revision::SIGNS_AHEAD)
            .is_ok()
    }

    async fn own_cpu(&mut self) -> Option<Duration> {
        self.runner.own_cpu_spent().await
    }

    fn broken(&self) -> Option<String> {
        self.runner.broken()
    }

    async fn survey(&mut self) -> Survey {
        self.schedule = None;
        Survey {
            peak_rss_mib: self.runner.peak_rss_mib().await,
            placement: self.runner.cluster.placement().await,
            gateways: self.runner.cluster.gateways.clone(),
            simulation: None,
        }
    }
}
