//! What the nodes' TLS links cost each side, over loopback.

use std::{io, net::Ipv4Addr, sync::Arc};

use bytes::Bytes;
use panini_node::{
    Peer,
    instruments::{RawAcceptor, RawLink},
};
use panini_protocol::Identity;
use panini_simulator::{Cost, Costs};
use rand::rngs::OsRng;
use tokio::net::TcpListener;

use super::stopwatch::{RUNS, Worker};

const SMALL: usize = 200;
const LARGE: usize = 1 << 20;

pub(super) fn measure(costs: &mut Costs) -> anyhow::Result<()> {
    let (dialler, other, identity) = (
        Worker::new()?,
        Worker::new()?,
        Arc::new(Identity::generate(&mut OsRng)),
    );
    let (acceptor, socket) = (
        RawAcceptor::new(&identity, identity.public())?,
        other.run(TcpListener::bind((Ipv4Addr::LOCALHOST, 0)))??,
    );
    let peer = Peer {
        identity: identity.public(),
        address: socket.local_addr()?.to_string(),
    };
    other.spawn(async move {
        while let Ok((stream, _)) = socket.accept().await {
            acknowledge(&acceptor, stream).await.ok();
        }
    });
    // The time that each side takes for so many links, with so many frames of this size on each.
    let spent = |links: usize, frames: usize, size: usize| {
        let (identity, peer, frame) = (identity.clone(), peer.clone(), Bytes::from(vec![0; size]));
        let talk = async move {
            for _ in 0..links {
                let mut link = RawLink::dial(&identity, &peer).await?;
                for _ in 0..frames {
                    link.exchange(frame.clone()).await?;
                }
            }
            io::Result::Ok(())
        };
        Worker::spent([&dialler, &other], || Ok(dialler.run(talk)??))
    };
    let for_each_frame = |frames: usize, size: usize| {
        anyhow::Ok(spent(1, frames, size)?.iter().sum::<f64>() / (4 * frames) as f64)
    };
    let frame = for_each_frame(20 * RUNS, SMALL)?;
    costs.set(Cost::Frame, frame);
    // Only every second frame has the bytes.
    costs.set(
        Cost::LinkByte,
        (for_each_frame(RUNS / 4, LARGE)? - frame).max(0.0) * 2.0 / LARGE as f64,
    );
    for (cost, nanos) in [Cost::Dial, Cost::Accept]
        .into_iter()
        .zip(spent(RUNS, 1, SMALL)?)
    {
        costs.set(cost, (nanos / RUNS as f64 - 2.0 * frame).max(0.0));
    }
    Ok(())
}

async fn acknowledge(acceptor: &RawAcceptor, stream: tokio::net::TcpStream) -> io::Result<()> {
    let mut link = acceptor.accept(stream).await?;
    loop {
        link.receive().await?;
        link.send(Bytes::new()).await?;
    }
}
