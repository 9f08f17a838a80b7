//! The observer: it keeps the schedule, and writes down all that becomes of each probe.

mod clocks;
pub mod live;
mod metrics;
mod outages;
mod pending_probes;
mod schedule;
mod settings;
pub mod store;
mod supervisor;
mod watch;

pub use self::settings::{Settings, Spacing};
use std::time::Duration;

use rusqlite::Result;
use tokio::time::Instant;

pub use self::metrics::ProbeMetrics;
use self::{
    clocks::Reading,
    outages::Outages,
    pending_probes::PendingProbes,
    schedule::Schedule,
    store::Store,
    supervisor::{News, Supervisor},
    watch::{Effect, Watch, path_of},
};
use crate::{
    control::{ProberCommand, ProberEvent, connect_timeout},
    exit::Failure,
    interrupt::Interrupt,
    runtime::Platform,
    settings::Network,
};

const TICK: Duration = Duration::from_millis(500);
const HEARTBEAT: Duration = Duration::from_secs(5);

/// How long a bounded invocation waits for probes that have timed out, in case they are only late.
const LINGER: Duration = Duration::from_secs(5);

/// One reading of both clocks.
#[derive(Clone, Copy)]
struct Stamp {
    now: Duration,
    wall_ms: i64,
}

/// One of the pairs of clients that probe side by side, and all its successors.
struct Path {
    watch: Watch,
    /// It begins when the first attempt to connect has ended.
    schedule: Option<Schedule>,
    /// The database's id for the latest pair.
    connection: Option<i64>,
}

/// Times are counted from `origin`, on the monotonic clock.
struct Observer {
    settings: Settings,
    store: Store,
    metrics: ProbeMetrics,
    supervisor: Supervisor,
    paths: Vec<Path>,
    outages: Outages,
    pending: PendingProbes,
    origin: Instant,
    last_reading: Reading,
    last_heartbeat: Duration,
    last_busy: Duration,
}

/// Observes until the settings' bound or an interrupt. Returns whether it ever connected.
pub async fn run(
    settings: Settings,
    platform: Platform,
    store: Store,
    metrics: ProbeMetrics,
    interrupt: &Interrupt,
) -> Result<bool, Failure> {
    let mut supervisor = Supervisor::start(settings.clone(), platform);
    // A runtime that fails at once is a mistake to report. Later, it is an outage to sit out.
    let failure = match interrupt.or(supervisor.news.recv()).await.flatten() {
        Some(News::Down(reason)) => Some(Failure::start(reason)),
        Some(_) => None,
        None => Some(Failure::interrupted()),
    };
    if let Some(failure) = failure {
        supervisor.stop().await;
        return Err(failure);
    }
    let connect_timeout = connect_timeout(match &settings.network {
        Network::Existing(network, ..) => Some(network),
        Network::Private { .. } => None,
    });
    let path = |number: usize| Path {
        watch: Watch::new(number, settings.timeout, connect_timeout),
        schedule: None,
        connection: None,
    };
    let mut observer = Observer {
        paths: (0..settings.paths).map(path).collect(),
        outages: Outages::new(settings.paths),
        pending: PendingProbes::new(settings.timeout),
        origin: Instant::now(),
        last_reading: Reading::now(),
        last_heartbeat: Duration::ZERO,
        last_busy: Duration::ZERO,
        settings,
        store,
        metrics,
        supervisor,
    };
    let outcome = observer.observe(interrupt).await;
    observer.supervisor.stop().await;
    outcome.map_err(|error| Failure::running(format!("cannot write to the database: {error}; mend that, and the same command continues the series")))?;
    Ok(observer.paths.iter().any(|path| path.connection.is_some()))
}

impl Observer {
    async fn observe(&mut self, interrupt: &Interrupt) -> Result<()> {
        self.store
            .begin_invocation(self.last_reading.wall_ms, &self.settings)?;
        let mut news = Some(News::Up);
        while !interrupt.happened() && self.step(news)? {
            let wake = [self.next_slot(), self.pending.next_timeout()]
                .into_iter()
                .flatten()
                .fold(self.now() + TICK, Duration::min);
            news = tokio::time::timeout_at(self.origin + wake, self.supervisor.news.recv())
                .await
                .ok()
                .flatten();
        }
        let end = self.stamp()?;
        self.store.end_invocation(end.wall_ms, true)
    }

    fn now(&self) -> Duration {
        self.origin.elapsed()
    }

    /// Returns whether anything is left to do.
    ///
    /// The whole step goes by one stamp. Its writes wait for the disk, so a suspension often begins
    /// in one. That then times out no probe, and the next stamp notices it.
    fn step(&mut self, news: Option<News>) -> Result<bool> {
        // All that has been heard comes first, or a probe could time out with its arrival queued.
        let queued: Vec<News> = news
            .into_iter()
            .chain(std::iter::from_fn(|| self.supervisor.news.try_recv().ok()))
            .collect();
        let stamp @ Stamp { now, wall_ms } = self.stamp()?;
        for news in queued {
            self.hear(news, stamp)?;
        }
        for number in 0..self.paths.len() {
            self.step_path(number, stamp)?;
        }
        self.pending.time_out(now, &self.store, &self.metrics)?;
        if now - self.last_heartbeat >= HEARTBEAT {
            self.last_heartbeat = now;
            self.store.heartbeat(wall_ms)?;
            let listens = |pair: u64| self.paths[path_of(pair)].watch.listens(pair);
            self.pending.write_off(now, listens, &self.metrics);
        }
        let is_busy = self.paths.iter().any(|path| path.schedule.is_none())
            || self.next_slot().is_some()
            || self.pending.next_timeout().is_some();
        if is_busy {
            self.last_busy = now;
        }
        Ok(is_busy || (self.pending.awaits_late_probes() && now < self.last_busy + LINGER))
    }

    fn step_path(&mut self, number: usize, stamp @ Stamp { now, .. }: Stamp) -> Result<()> {
        self.paths[number].watch.tick(now);
        self.carry_out(number, stamp)?;
        let Path {
            watch, schedule, ..
        } = &mut self.paths[number];
        self.metrics.set_connected(
            number,
            watch.current().is_some() && watch.outage().is_none(),
        );
        if watch.current().is_some() || watch.outage().is_some() {
            schedule.get_or_insert_with(|| Schedule::begin(now, number, &self.settings));
        }
        if let Some(schedule) = schedule
            && let Some(due) = schedule.next(&self.settings).filter(|due| *due <= now)
        {
            schedule.advance(&self.settings, &mut rand::thread_rng());
            self.probe(number, due, stamp)?;
        }
        Ok(())
    }

    fn next_slot(&self) -> Option<Duration> {
        let schedules = self.paths.iter().filter_map(|path| path.schedule.as_ref());
        schedules
            .filter_map(|schedule| schedule.next(&self.settings))
            .min()
    }

    fn probe(&mut self, number: usize, due: Duration, Stamp { now, wall_ms }: Stamp) -> Result<()> {
        let Path {
            watch, connection, ..
        } = &mut self.paths[number];
        let pair = watch.current();
        let probe = self
            .store
            .add_probe(number, wall_ms, now - due, pair.and(*connection))?;
        self.metrics.due(number, pair.is_some());
        if let Some(pair) = pair {
            self.supervisor.send(ProberCommand::Send {
                pair,
                probe,
                size: self.settings.size,
            });
            self.pending.add(probe, pair, due, now - due);
            watch.on_sent(now);
        }
        Ok(())
    }

    fn hear(&mut self, news: News, stamp @ Stamp { now, .. }: Stamp) -> Result<()> {
        let watches = self.paths.iter_mut().map(|path| &mut path.watch);
        match news {
            News::Up => watches.for_each(|watch| watch.on_prober_up(now)),
            News::Down(reason) => {
                watches.for_each(|watch| watch.on_prober_down(now, reason.clone()));
                self.pending.interrupt(&self.store, &self.metrics)?;
            }
            News::Prober(event) => self.hear_prober(event, stamp)?,
        }
        Ok(())
    }

    fn hear_prober(&mut self, event: ProberEvent, Stamp { now, wall_ms }: Stamp) -> Result<()> {
        match event {
            ProberEvent::Connected {
                pair,
                gateways,
                passed_over,
            } => {
                if self.tell(pair, |watch| watch.on_connected(now, pair)) {
                    self.record_connection(path_of(pair), wall_ms, &gateways, &passed_over)?;
                }
            }
            ProberEvent::NotConnected { pair, error } => {
                self.tell(pair, |watch| watch.on_not_connected(now, pair, error))
            }
            ProberEvent::Closed { pair } => self.tell(pair, |watch| watch.on_closed(now, pair)),
            ProberEvent::Delisted { pair } => self.tell(pair, |watch| watch.on_delisted(now, pair)),
            ProberEvent::DiedIdle { pair } => {
                self.tell(pair, |watch| watch.on_died_idle(now, pair))
            }
            ProberEvent::Taken { probe } => self.pending.taken(probe, now, &self.metrics),
            ProberEvent::Arrived { probe, latency } => {
                if let Some(pair) =
                    self.pending
                        .arrived(probe, latency, &self.store, &self.metrics)?
                {
                    self.tell(pair, |watch| watch.on_arrived(pair));
                }
            }
        }
        Ok(())
    }

    /// Passes news of a pair to the watch of its path.
    fn tell<T: Default>(&mut self, pair: u64, news: impl FnOnce(&mut Watch) -> T) -> T {
        self.paths
            .get_mut(path_of(pair))
            .map(|path| news(&mut path.watch))
            .unwrap_or_default()
    }

    fn record_connection(
        &mut self,
        number: usize,
        wall_ms: i64,
        gateways: &[String; 2],
        passed_over: &[String],
    ) -> Result<()> {
        let is_replacement = self.paths[number].connection.is_some();
        self.paths[number].connection = Some(self.store.add_connection(
            wall_ms,
            gateways,
            is_replacement,
        )?);
        self.metrics
            .connected_through(number, gateways, is_replacement);
        let (name, [from, to]) = (self.name_of(number), gateways);
        for gateway in passed_over {
            tracing::warn!(
                "{name}: passed over gateway {gateway}, which did not deliver a message in time"
            );
        }
        if !is_replacement {
            let interval = humantime::format_duration(self.settings.interval);
            tracing::info!(
                "connected to {name}, from gateway {from} to {to}; probing every {interval}"
            );
        }
        Ok(())
    }

    fn name_of(&self, path: usize) -> String {
        match self.paths.len() {
            1 => self.settings.network.name(),
            _ => format!("{}, path {}", self.settings.network.name(), path + 1),
        }
    }

    fn carry_out(&mut self, number: usize, Stamp { now, wall_ms }: Stamp) -> Result<()> {
        while let Some(effect) = self.paths[number].watch.effects.pop_front() {
            match effect {
                Effect::Command(command) => self.supervisor.send(command),
                Effect::RestartProber => self.supervisor.restart(),
                Effect::OutageBegan {
                    kind,
                    since,
                    detail,
                } => {
                    let since_ms = wall_ms - now.saturating_sub(since).as_millis() as i64;
                    let path = (number, self.paths[number].connection);
                    self.outages
                        .begin(&self.store, path, kind, since_ms, &detail)?;
                }
                Effect::OutageEnded => self.outages.end(&self.store, number, wall_ms)?,
                Effect::Log(line) => tracing::warn!("{}: {line}", self.name_of(number)),
            }
        }
        Ok(())
    }

    /// Reads the clocks, and records any suspension since the last reading.
    ///
    /// A laptop's sleep or a SIGSTOP is time not running. Its slots are skipped, and probes that were
    /// in flight are not trusted, since the monotonic clock may have stood still.
    fn stamp(&mut self) -> Result<Stamp> {
        let (reading, now) = (Reading::now(), self.now());
        let wall_ms = reading.wall_ms;
        let stamp = Stamp { now, wall_ms };
        let change = reading.since(std::mem::replace(&mut self.last_reading, reading));
        if let Some(step_ms) = change.step_ms {
            tracing::warn!(
                "the system's clock was set {} by {} s; probes are stamped by it, and their latencies are not affected",
                if step_ms < 0 { "back" } else { "forward" },
                (step_ms.abs() + 500) / 1000
            );
            self.store.shift_outage(step_ms)?;
            self.store
                .heartbeat(wall_ms - change.suspended_ms.unwrap_or(0))?;
        }
        let Some(suspended_ms) = change.suspended_ms else {
            return Ok(stamp);
        };
        tracing::warn!(
            "the observer did not run for {} s, which is recorded as a gap",
            suspended_ms / 1000
        );
        self.pending.interrupt(&self.store, &self.metrics)?;
        self.store.end_invocation(wall_ms - suspended_ms, false)?;
        self.store.begin_invocation(wall_ms, &self.settings)?;
        self.outages = Outages::new(self.paths.len());
        for path in &mut self.paths {
            path.schedule
                .iter_mut()
                .for_each(|schedule| schedule.skip_to(now));
            path.watch.on_resumed(now);
        }
        Ok(stamp)
    }
}
