//! The observer: it keeps the schedule, and writes down all that becomes of each probe.

mod clocks;
pub mod live;
mod metrics;
mod pending_probes;
mod settings;
pub mod store;
mod supervisor;
mod watch;

pub use self::settings::Settings;
use std::time::Duration;

use panini_results::record::ProbeOutcome;
use rusqlite::Result;
use tokio::time::Instant;

pub use self::metrics::ProbeMetrics;
use self::{
    clocks::Reading,
    pending_probes::PendingProbes,
    store::Store,
    supervisor::{News, Supervisor},
    watch::{Effect, Watch},
};
use crate::{
    control::{ProberCommand, ProberEvent},
    exit::Failure,
    interrupt::Interrupt,
    runtime::Platform,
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

/// Times are counted from `origin`, on the monotonic clock.
struct Observer {
    settings: Settings,
    store: Store,
    metrics: ProbeMetrics,
    supervisor: Supervisor,
    watch: Watch,
    pending: PendingProbes,
    origin: Instant,
    /// The first slot and the next. They are set when the first attempt to connect has ended.
    schedule: Option<(Duration, Duration)>,
    slots: usize,
    /// The database's id for the latest pair of clients.
    connection: Option<i64>,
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
    let mut observer = Observer {
        watch: Watch::new(settings.timeout),
        pending: PendingProbes::new(settings.timeout),
        origin: Instant::now(),
        schedule: None,
        slots: 0,
        connection: None,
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
    Ok(observer.connection.is_some())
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
        self.watch.tick(now);
        self.carry_out(stamp)?;
        if self.watch.current().is_some() || self.watch.outage().is_some() {
            self.schedule.get_or_insert((now, now));
        }
        if let Some(due) = self.next_slot().filter(|due| *due <= now) {
            self.probe(due, stamp)?;
        }
        self.pending.time_out(now, &self.store, &self.metrics)?;
        self.metrics.connected.set(i64::from(
            self.watch.current().is_some() && self.watch.outage().is_none(),
        ));
        if now - self.last_heartbeat >= HEARTBEAT {
            self.last_heartbeat = now;
            self.store.heartbeat(wall_ms)?;
            self.pending
                .write_off(now, |pair| self.watch.listens(pair), &self.metrics);
        }
        let is_busy = self.schedule.is_none()
            || self.next_slot().is_some()
            || self.pending.next_timeout().is_some();
        if is_busy {
            self.last_busy = now;
        }
        Ok(is_busy || (self.pending.awaits_late_probes() && now < self.last_busy + LINGER))
    }

    fn next_slot(&self) -> Option<Duration> {
        let (first, next) = self.schedule?;
        let Settings {
            count, duration, ..
        } = self.settings;
        (count.is_none_or(|count| self.slots < count)
            && duration.is_none_or(|duration| next - first < duration))
        .then_some(next)
    }

    /// Slots follow the schedule, not each other, so one slow step delays no later probe.
    fn probe(&mut self, due: Duration, Stamp { now, wall_ms }: Stamp) -> Result<()> {
        self.slots += 1;
        self.schedule = self
            .schedule
            .map(|(first, _)| (first, due + self.settings.interval));
        let pair = self.watch.current();
        let probe = self
            .store
            .add_probe(wall_ms, now - due, pair.and(self.connection))?;
        let Some(pair) = pair else {
            self.metrics.count(ProbeOutcome::Unreachable, 1);
            return Ok(());
        };
        self.supervisor.send(ProberCommand::Send {
            pair,
            probe,
            size: self.settings.size,
        });
        self.pending.add(probe, pair, due, now - due);
        self.watch.on_sent(now);
        self.metrics.sent.inc();
        Ok(())
    }

    fn hear(&mut self, news: News, Stamp { now, wall_ms }: Stamp) -> Result<()> {
        match news {
            News::Up => self.watch.on_prober_up(now),
            News::Down(reason) => {
                self.pending.interrupt(&self.store, &self.metrics)?;
                self.watch.on_prober_down(now, reason);
            }
            News::Prober(ProberEvent::Connected { pair, gateways }) => {
                if self.watch.on_connected(now, pair) {
                    let is_replacement = self.connection.is_some();
                    self.connection = Some(self.store.add_connection(
                        wall_ms,
                        &gateways,
                        is_replacement,
                    )?);
                    self.metrics.reconnects.inc_by(is_replacement.into());
                    if !is_replacement {
                        tracing::info!(
                            "connected to {}; probing every {}",
                            self.settings.network.name(),
                            humantime::format_duration(self.settings.interval)
                        );
                    }
                }
            }
            News::Prober(ProberEvent::NotConnected { pair, error }) => {
                self.watch.on_not_connected(now, pair, error)
            }
            News::Prober(ProberEvent::Closed { pair }) => self.watch.on_closed(now, pair),
            News::Prober(ProberEvent::Taken { probe }) => {
                self.pending.taken(probe, now, &self.metrics)
            }
            News::Prober(ProberEvent::Arrived { probe, latency }) => {
                if let Some(pair) =
                    self.pending
                        .arrived(probe, latency, &self.store, &self.metrics)?
                {
                    self.watch.on_arrived(pair);
                }
            }
        }
        Ok(())
    }

    fn carry_out(&mut self, Stamp { now, wall_ms }: Stamp) -> Result<()> {
        while let Some(effect) = self.watch.effects.pop_front() {
            match effect {
                Effect::Command(command) => self.supervisor.send(command),
                Effect::RestartProber => self.supervisor.restart(),
                Effect::OutageBegan {
                    kind,
                    since,
                    detail,
                } => {
                    let since_ms = wall_ms - now.saturating_sub(since).as_millis() as i64;
                    self.store.end_outage(since_ms)?;
                    self.store.begin_outage(kind, since_ms, &detail)?;
                }
                Effect::OutageEnded => self.store.end_outage(wall_ms)?,
                Effect::Log(line) => tracing::warn!("{}: {line}", self.settings.network.name()),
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
        self.schedule = self.schedule.map(|(first, next)| (first, next.max(now)));
        self.watch.on_resumed(now);
        Ok(stamp)
    }
}
