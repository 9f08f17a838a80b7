//! Brings an anonymous channel of its own to real nodes, and measures what that buys and costs.
//!
//! The channel is a toy: it holds each key for a random time, and then sends it as a datagram. The
//! observers go by times alone, so they do not read its source address as a real one would.
//!
//! `cargo run --release --example own_channel`

use std::{io, sync::Arc, time::Duration};

use futures::{FutureExt, future::BoxFuture};
use panini_orchestrator::{
    AnonymousChannel, ChannelEnd, ChannelError, Spec, Testbed,
    spec::{Channel, Runtime},
};
use rand::Rng;
use tokio::net::UdpSocket;

const LONGEST_DELAY: Duration = Duration::from_millis(60);
/// No key is larger.
const LARGEST_MESSAGE: usize = 4096;

struct Jitter {
    socket: UdpSocket,
    address: String,
}

impl AnonymousChannel for Jitter {
    fn address(&self) -> String {
        self.address.clone()
    }

    fn send<'a>(
        &'a self,
        to: &'a str,
        message: &'a [u8],
    ) -> BoxFuture<'a, Result<(), ChannelError>> {
        let delay = rand::thread_rng().gen_range(Duration::ZERO..LONGEST_DELAY);
        async move {
            tokio::time::sleep(delay).await;
            match self.socket.send_to(message, to).await {
                Ok(_) => Ok(()),
                Err(error) => Err(ChannelError(error.to_string())),
            }
        }
        .boxed()
    }

    fn receive(&self) -> BoxFuture<'_, Option<Vec<u8>>> {
        async {
            let mut message = Vec::with_capacity(LARGEST_MESSAGE);
            self.socket.recv_buf(&mut message).await.ok()?;
            Some(message)
        }
        .boxed()
    }
}

/// Each node calls this once, for its own end.
fn join(end: ChannelEnd) -> BoxFuture<'static, io::Result<Arc<dyn AnonymousChannel>>> {
    async move {
        let socket = UdpSocket::bind((end.ip, 0)).await?;
        let address = socket.local_addr()?.to_string();
        Ok(Arc::new(Jitter { socket, address }) as Arc<dyn AnonymousChannel>)
    }
    .boxed()
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    // The nodes are copies of this very program, so this must come first.
    panini_orchestrator::serve_if_node_with(join);

    let mut spec = Spec::default();
    (spec.receivers, spec.rounds) = (4, 100);
    (spec.channel, spec.runtime) = (Channel::Custom, Runtime::Process);
    let run = tokio::runtime::Runtime::new()?
        .block_on(Testbed::new().run(&spec))?
        .result;

    let latency = run.censored_latency();
    println!(
        "{} of {} rounds delivered, median {}",
        run.delivered,
        run.rounds.len(),
        latency.text(latency.figures.p50)
    );
    let anonymity = run.anonymity.ok_or("no round was timed")?;
    for (observer, guesses) in anonymity.observers() {
        println!(
            "{}: {:.2} of {:.2} bits, and wins {:.0}% of the rounds",
            observer.name(),
            guesses.entropy_bits,
            anonymity.max_bits,
            100.0 * guesses.win_rate
        );
    }
    Ok(())
}
