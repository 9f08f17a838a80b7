//! The observer's hands: pairs of Nym clients, and one clock for both ends of each probe.
//!
//! It decides nothing. When to connect, send and let go is up to the observer.

use std::{
    collections::HashMap,
    time::{Duration, Instant},
};

use panini_node::{AnonymousChannel, nym};
use rand::RngCore;
use tokio::sync::mpsc::{self, UnboundedReceiver, UnboundedSender};
use tokio_util::task::AbortOnDropHandle;

use super::Events;
use crate::control::{Command, Contact, Event, ProberCommand, ProberEvent};

pub const CONNECT_TIMEOUT: Duration = Duration::from_secs(15);

/// How long a probe is recognised after it was sent. It is twice the longest timeout.
pub const HORIZON: Duration = Duration::from_secs(2 * 3600);

struct Order {
    probe: i64,
    size: usize,
    at: Instant,
}

pub(super) async fn run(
    settings: nym::Settings,
    mut commands: UnboundedReceiver<Command>,
    events: &Events,
) {
    events.send(Event::Ready(Contact::default()));
    let mut pairs: HashMap<u64, (UnboundedSender<Order>, AbortOnDropHandle<()>)> = HashMap::new();
    while let Some(Command::Prober(command)) = commands.recv().await {
        pairs.retain(|_, (_, task)| !task.is_finished());
        match command {
            ProberCommand::Connect { pair } => {
                let (orders, queue) = mpsc::unbounded_channel();
                let task = tokio::spawn(serve(pair, settings.clone(), queue, events.clone()));
                pairs.insert(pair, (orders, AbortOnDropHandle::new(task)));
            }
            ProberCommand::Drop { pair } => drop(pairs.remove(&pair)),
            ProberCommand::Send { pair, probe, size } => {
                // The clock starts here, so time spent queueing for a stuck client counts.
                if let Some((orders, _)) = pairs.get(&pair)
                    && orders
                        .send(Order {
                            probe,
                            size,
                            at: Instant::now(),
                        })
                        .is_ok()
                {
                    events.send(Event::Prober(ProberEvent::Taken { probe }));
                }
            }
        }
    }
}

async fn serve(
    pair: u64,
    settings: nym::Settings,
    mut orders: UnboundedReceiver<Order>,
    events: Events,
) {
    let report = |event: ProberEvent| events.send(Event::Prober(event));
    let connect = async {
        tokio::try_join!(
            nym::Client::join(&settings, CONNECT_TIMEOUT / 3),
            nym::Client::join(&settings, CONNECT_TIMEOUT / 3)
        )
    };
    let (from, to) = match tokio::time::timeout(CONNECT_TIMEOUT, connect).await {
        Ok(Ok(clients)) => clients,
        failed => {
            let error = failed
                .ok()
                .and_then(Result::err)
                .map(|error| error.to_string());
            return report(ProberEvent::NotConnected { pair, error });
        }
    };
    report(ProberEvent::Connected {
        pair,
        gateways: [from.gateway(), to.gateway()],
    });
    let (announce, mut announced) = mpsc::unbounded_channel();
    let send = async {
        let address = to.address();
        while let Some(order) = orders.recv().await {
            let mut payload = vec![0; order.size];
            rand::rngs::OsRng.fill_bytes(&mut payload);
            announce.send((crate::ids::digest(&payload), order)).ok();
            if from.send(&address, &payload).await.is_err() {
                break;
            }
        }
    };
    let receive = async {
        let mut in_flight: HashMap<String, Order> = HashMap::new();
        let mut pruned = Instant::now();
        while let Some(payload) = to.receive().await {
            let now = Instant::now();
            in_flight.extend(std::iter::from_fn(|| announced.try_recv().ok()));
            // A second copy, or a stranger's message, finds nothing here.
            if let Some(order) = in_flight.remove(&crate::ids::digest(payload)) {
                report(ProberEvent::Arrived {
                    probe: order.probe,
                    latency: now - order.at,
                });
            }
            if now - pruned > HORIZON {
                in_flight.retain(|_, order| now - order.at < HORIZON);
                pruned = now;
            }
        }
    };
    tokio::select! { () = send => {}, () = receive => {}, () = from.closed() => {} }
    report(ProberEvent::Closed { pair });
}
