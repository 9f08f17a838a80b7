//! How a program brings its own adversary to an audit.

use std::time::Duration;

use panini_anonymity::Observation;
use serde::Serialize;

/// An adversary who is inside the sender, watches the network, and may hold traffic back. It wins a trial
/// by naming the receiver who was picked. Pass one to [`Testbed::audit_with`](crate::Testbed::audit_with).
pub trait Adversary {
    /// What the results call it.
    fn name(&self) -> String;

    /// How long to hold each receiver's traffic in the next trial. By default it only watches. A round
    /// whose delays leave it no time fails.
    fn delays(&mut self, receivers: usize) -> Vec<Delays> {
        vec![Delays::default(); receivers]
    }

    /// The receiver, from 0, whose key it believes was drawn.
    fn guess(&mut self, trial: &Trial) -> usize;

    /// Tells it who was picked in that trial, once its guess has been marked.
    fn learn(&mut self, _trial: &Trial, _picked: usize) {}
}

/// How long the network holds one receiver's traffic back.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Delays {
    /// The ring, on its way to the receiver.
    #[serde(rename = "ring_ms", serialize_with = "as_millis")]
    pub ring: Duration,
    /// The key, on its way out.
    #[serde(rename = "uplink_ms", serialize_with = "as_millis")]
    pub uplink: Duration,
}

/// All that an adversary sees of one trial. It has no place for the truth. Times count from the round's start.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Trial {
    /// What it did itself, by receiver.
    pub delays: Vec<Delays>,
    /// As seen from inside the sender. A key's departure is then when the ring left, and the receiver's known wait.
    pub sender: Observation,
    /// As seen on the parties' own links too. With cover traffic, that takes the private network's log.
    pub links: Option<Observation>,
    /// The posterior of an observer who follows every packet through the mixnet, where that can be done.
    pub global: Option<Vec<f64>>,
}

fn as_millis<S: serde::Serializer>(time: &Duration, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_f64(time.as_micros() as f64 / 1e3)
}
