//! What a Sphinx packet costs two stock Nym clients, and the private network between them.

use std::{net::Ipv4Addr, sync::Arc, time::Duration};

use anyhow::{Context, anyhow};
use panini_mixnet::{Mixnet, Profile};
use panini_node::{
    AnonymousChannel,
    nym::{Client, Settings},
};
use panini_simulator::{Cost, Costs};

use super::stopwatch::{RUNS, Worker};

const TIME_LIMIT: Duration = Duration::from_secs(30);
const KEY: [u8; 1000] = [0; 1000];
/// A packet passes two gateways and three mixes, and its acknowledgement three mixes and a gateway.
const NODES_PASSED: f64 = 9.0;

pub(super) fn measure(costs: &mut Costs) -> anyhow::Result<()> {
    let [mixing, sending, taking] = [Worker::new()?, Worker::new()?, Worker::new()?];
    let mixnet = mixing.run(async {
        Mixnet::start(&Profile::default(), (Ipv4Addr::LOCALHOST, 0).into(), 0).await
    })??;
    let network = mixnet
        .url()
        .parse()
        .map_err(|error: String| anyhow!(error))?;
    let settings = Settings {
        network,
        cover: false,
        mix_delay: Some(Duration::from_millis(1)),
    };
    let join = |worker: &Worker| {
        let settings = settings.clone();
        anyhow::Ok(Arc::new(worker.run(async move {
            tokio::time::timeout(TIME_LIMIT, Client::connect(&settings)).await
        })???))
    };
    let (from, to) = (join(&sending)?, join(&taking)?);
    let (address, addressee) = (to.address(), to.clone());
    let [mixed, made, taken] = Worker::spent([&mixing, &sending, &taking], || {
        for _ in 0..RUNS {
            let (from, address, addressee) = (from.clone(), address.clone(), addressee.clone());
            sending.run(async move { from.send(&address, &KEY).await })??;
            taking
                .run(async move { tokio::time::timeout(TIME_LIMIT, addressee.receive()).await })??
                .context("a client has shut down")?;
        }
        Ok(())
    })?;
    for (cost, nanos) in [
        (Cost::MixPacket, mixed / NODES_PASSED),
        (Cost::MakePacket, made),
        (Cost::TakePacket, taken),
    ] {
        costs.set(cost, nanos / RUNS as f64);
    }
    // Each must be dropped within its own runtime.
    sending.run(async move { drop(from) })?;
    taking.run(async move { drop((to, addressee)) })?;
    mixing.run(async move { drop(mixnet) })
}
