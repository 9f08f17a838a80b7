//! Two Nym clients, one of which sends probes to the other.

use std::{
    collections::HashMap,
    future::pending,
    time::{Duration, Instant},
};

use panini_node::{
    AnonymousChannel,
    nym::{self, Client, JoinError, Upkeep},
};
use rand::RngCore;
use tokio::sync::{
    Notify,
    mpsc::{self, UnboundedReceiver},
};

use super::spread::Spread;
use crate::{
    agent::Events,
    control::{Event, GatewayUse, HORIZON, Prober, ProberEvent, connect_timeout},
};

pub(super) struct Order {
    pub(super) probe: i64,
    pub(super) size: usize,
    pub(super) at: Instant,
}

pub(super) async fn serve(
    pair: u64,
    role: Prober,
    spread: Spread,
    orders: UnboundedReceiver<Order>,
    events: Events,
) {
    let report = |event: ProberEvent| events.send(Event::Prober(event));
    let (wants_news, GatewayUse { choice, upkeep }) =
        (role.gateways.is_some(), role.gateways.unwrap_or_default());
    let limit = connect_timeout(Some(&role.nym.network));
    let enter = async |end: usize| {
        let pick = |gateways: &[String]| spread.pick(pair, end, gateways);
        nym::enter(&role.nym, &choice, upkeep, limit, &pick).await
    };
    // Clients that failed their check are used too, so that a network that loses all shows as such.
    let (from, to) = match tokio::try_join!(enter(0), enter(1)) {
        Ok(ends) => ends,
        Err(JoinError::Silent(_)) => {
            return report(ProberEvent::NotConnected { pair, error: None });
        }
        Err(error) => {
            return report(ProberEvent::NotConnected {
                pair,
                error: Some(error.to_string()),
            });
        }
    };
    let gateways = [from.client.gateway(), to.client.gateway()];
    spread.settle(pair, gateways.clone());
    let mut passed_over = [from.passed_over, to.passed_over].concat();
    passed_over.sort();
    passed_over.dedup();
    report(ProberEvent::Connected {
        pair,
        gateways,
        passed_over,
    });

    let (is_proved, from, to) = (from.doubt.or(to.doubt).is_none(), from.client, to.client);
    let busy = Notify::new();
    let watch = async {
        let delisted = async {
            tokio::select! { () = from.delisted() => {}, () = to.delisted() => {} }
        };
        let idle = upkeep.check_interval.filter(|_| is_proved);
        let news = tokio::select! {
            () = delisted => ProberEvent::Delisted { pair },
            () = keep_alive(&from, &to, idle, &busy) => ProberEvent::DiedIdle { pair },
        };
        if wants_news {
            report(news);
        }
        pending().await
    };
    tokio::select! {
        () = carry(&from, &to, orders, &busy, &report) => {}
        () = from.closed() => {}
        () = watch => {}
    }
    report(ProberEvent::Closed { pair });
}

/// Whenever no probe has left for `idle`, sends a message each way, and returns if one stays out.
/// The SDK sends no keep-alives, and a NAT router forgets a silent connection.
async fn keep_alive(from: &Client, to: &Client, idle: Option<Duration>, busy: &Notify) {
    let Some(idle) = idle else {
        return pending().await;
    };
    let limit = Upkeep::CHECK_TIMEOUT;
    loop {
        while tokio::time::timeout(idle, busy.notified()).await.is_ok() {}
        if tokio::join!(from.reaches(to, limit), to.reaches(from, limit)) != (true, true) {
            return;
        }
    }
}

/// Sends each probe, and reports those that arrive. Returns when a client can do no more.
async fn carry(
    from: &Client,
    to: &Client,
    mut orders: UnboundedReceiver<Order>,
    busy: &Notify,
    report: &impl Fn(ProberEvent),
) {
    let (announce, mut announced) = mpsc::unbounded_channel();
    let send = async {
        let address = to.address();
        while let Some(order) = orders.recv().await {
            busy.notify_one();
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
    tokio::select! { () = send => {}, () = receive => {} }
}
