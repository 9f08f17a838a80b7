//! The observer's hands: pairs of Nym clients, and one clock for both ends of each probe.
//!
//! When to connect, send and let go is up to the observer.

mod pair;
mod spread;

use std::{collections::HashMap, time::Instant};

use tokio::sync::mpsc::{self, UnboundedReceiver, UnboundedSender};
use tokio_util::task::AbortOnDropHandle;

use self::{pair::Order, spread::Spread};
use crate::agent::Events;
use crate::control::{Command, Contact, Event, Prober, ProberCommand, ProberEvent};

pub(super) async fn run(role: Prober, mut commands: UnboundedReceiver<Command>, events: &Events) {
    events.send(Event::Ready(Contact::default()));
    let spread = Spread::default();
    let mut pairs: HashMap<u64, (UnboundedSender<Order>, AbortOnDropHandle<()>)> = HashMap::new();
    while let Some(Command::Prober(command)) = commands.recv().await {
        pairs.retain(|_, (_, task)| !task.is_finished());
        spread.keep(|pair| pairs.contains_key(&pair));
        match command {
            ProberCommand::Connect { pair } => {
                let (orders, queue) = mpsc::unbounded_channel();
                let serving =
                    pair::serve(pair, role.clone(), spread.clone(), queue, events.clone());
                pairs.insert(
                    pair,
                    (orders, AbortOnDropHandle::new(tokio::spawn(serving))),
                );
            }
            ProberCommand::Drop { pair } => drop(pairs.remove(&pair)),
            ProberCommand::Send { pair, probe, size } => {
                // The clock starts here, so time spent queueing for a stuck client counts.
                let order = Order {
                    probe,
                    size,
                    at: Instant::now(),
                };
                if let Some((orders, _)) = pairs.get(&pair) {
                    // Before the order, or the probe's arrival could be heard first.
                    if !orders.is_closed() {
                        events.send(Event::Prober(ProberEvent::Taken { probe }));
                    }
                    orders.send(order).ok();
                }
            }
        }
    }
}
