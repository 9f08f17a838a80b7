//! The backend of simulated nodes: the real state machines and their cryptography, on simulated links
//! and in simulated time.
//!
//! It takes the same scripts as real nodes do, and gives the same captures. Computing takes no time
//! here, so it gives no latency, and cannot show a leak through how long a party's work takes.

mod rounds;

use async_trait::async_trait;
use jiff::Timestamp;
use panini_results::{
    Round,
    record::{Host, Outcome},
};

pub use self::rounds::Simulation;
use super::interface::{Backend, Played, Scripts};
use crate::{
    control::{AttackOrder, Linked, Workload},
    host,
    injection::Script,
};

#[async_trait(?Send)]
impl Backend for Simulation {
    fn host(&self) -> Host {
        host::describe()
    }

    async fn play(
        &mut self,
        workload: Workload,
        scripts: Option<Scripts<'_>>,
    ) -> anyhow::Result<Played> {
        // Nothing else here waits, and an interrupt must be noticed.
        tokio::task::yield_now().await;
        let all = Vec::from_iter(0..workload.receivers);
        let honest = || Scripts {
            order: &all,
            sender: Script::default(),
            receivers: vec![Script::default(); all.len()],
        };
        let Scripts {
            order,
            sender,
            receivers,
        } = scripts.unwrap_or_else(honest);
        let ended = self.run_round(order, (sender, receivers), &workload)?;
        let mut round = Round::begun(Timestamp::now());
        round.actual = ended
            .readers
            .iter()
            .map(|(receiver, _)| *receiver)
            .collect();
        match &ended.outcome {
            _ if ended.readers.iter().any(|(_, is_right)| !is_right) => {
                (round.cause, round.detail) = (
                    Some("wrong-delivery".into()),
                    Some("a receiver read other bytes".into()),
                );
            }
            Ok(()) => round.outcome = Outcome::Delivered,
            Err(abort) => {
                (round.cause, round.detail) = (Some(abort.cause().into()), Some(abort.to_string()))
            }
        }
        Ok(Played {
            named: ended
                .outcome
                .err()
                .map(|abort| abort.receivers().into())
                .unwrap_or_default(),
            captures: (ended.sender, ended.receivers),
            ..round.into()
        })
    }

    async fn attack(&mut self, order: AttackOrder) -> anyhow::Result<(Linked, Vec<usize>)> {
        tokio::task::yield_now().await;
        self.run_attack(&order)
    }
}
