//! Rounds that start at a fixed rate, whether or not earlier ones have ended.
//!
//! They are ordered ahead of their time, and the sender starts each by its own clock. It counts each
//! from that time, so a stall anywhere shows in every round that it held up.

use std::time::Duration;

use jiff::Timestamp;
use tokio::time::Instant;
use tokio_util::task::AbortOnDropHandle;

use super::runner::RoundRunner;
use crate::{
    backend::{interface::Played, round_reports::RoundReports},
    control::{Command, SENDER, Slot, Workload},
};

/// How long before its time a round is ordered.
const AHEAD: Duration = Duration::from_secs(1);

/// A schedule that is under way. Dropping it orders no further round.
pub(super) struct Schedule {
    rounds: Rounds,
    /// When the first round starts, by both clocks.
    start: (Instant, Timestamp),
    judged: usize,
    reports: RoundReports,
    cpu_read: Instant,
    _ordering: AbortOnDropHandle<()>,
}

#[derive(Clone)]
struct Rounds {
    first: Workload,
    rate: f64,
    count: usize,
}

impl Rounds {
    fn nth(&self, index: usize) -> (Duration, Workload) {
        let offset = Duration::from_secs_f64(index as f64 / self.rate);
        let workload = Workload {
            slot: Some(Slot {
                schedule: self.first.number,
                offset,
            }),
            ..self.first.later(index)
        };
        (offset, workload)
    }
}

impl Schedule {
    /// Begins `count` rounds like `first`, each with a message of its own.
    pub(super) async fn begin(
        runner: &mut RoundRunner<'_>,
        mut first: Workload,
        rate: f64,
        count: usize,
    ) -> Self {
        runner.cpu_spent().await;
        first.number = runner.rounds + 1;
        runner.rounds += count as u64;
        let (rounds, now) = (Rounds { first, rate, count }, Instant::now());
        let ordered = rounds.clone();
        let order = move |index: usize| {
            let (offset, workload) = ordered.nth(index);
            (
                now + offset.saturating_sub(AHEAD),
                Command::Anycast(workload),
            )
        };
        Self {
            _ordering: runner
                .cluster
                .send_on_schedule(SENDER, (0..count).map(order)),
            start: (now + Slot::LEAD, Timestamp::now() + Slot::LEAD),
            rounds,
            judged: 0,
            reports: RoundReports::default(),
            cpu_read: now,
        }
    }

    /// The next round in the order of their starts, with the processor time not yet accounted for.
    pub(super) async fn next(&mut self, runner: &mut RoundRunner<'_>) -> Played {
        let (offset, workload) = self.rounds.nth(self.judged);
        self.judged += 1;
        let mut played = runner
            .judge(
                &mut self.reports,
                &workload,
                (self.start.0 + offset, self.start.1 + offset),
            )
            .await;
        // Reading it after every round would add to the load.
        if self.judged == self.rounds.count || self.cpu_read.elapsed() >= AHEAD {
            self.cpu_read = Instant::now();
            played.host_cpu = runner.cpu_spent().await;
        }
        played
    }
}
