//! Dialling an onion address through `tor`'s SOCKS5 port. The name goes to `tor` as a name, so it is
//! never looked up here, and there is no other route to fall back to.

use std::{
    io::{self, ErrorKind},
    sync::{PoisonError, RwLock},
    time::Duration,
};

use futures::{FutureExt, future::BoxFuture};
use tokio_socks::{Error, tcp::Socks5Stream};

use super::endpoint::{Endpoint, HOW_TO_GET_TOR, is_onion_host};
use crate::system::{Stream, Transport};

/// A timeout T that suits Tor, which itself gives a connection two minutes.
pub const TIMEOUT: Duration = Duration::from_secs(120);
/// No step with an onion service gets less. A first dial builds three circuits.
const LEAST_STEP: Duration = Duration::from_secs(60);

static SOCKS: RwLock<Option<Endpoint>> = RwLock::new(None);

/// Says where `tor`'s SOCKS port is, for this whole process. The default is 127.0.0.1:9050.
pub fn set_socks(endpoint: Endpoint) {
    *SOCKS.write().unwrap_or_else(PoisonError::into_inner) = Some(endpoint);
}

/// Fails unless something listens at the SOCKS port. The error says how to get a `tor`.
pub async fn check_socks() -> io::Result<()> {
    connect().await.map(drop)
}

/// Whether `host:port` is reached through Tor.
pub fn is_onion(address: &str) -> bool {
    is_onion_host(address.rsplit_once(':').map_or(address, |(host, _)| host))
}

/// The time for one step with the node at `address`, where `direct` would do over TCP.
pub(crate) fn step_timeout(address: &str, direct: Duration) -> Duration {
    match is_onion(address) {
        true => direct.max(LEAST_STEP),
        false => direct,
    }
}

pub(crate) struct Socks;

impl Transport for Socks {
    fn dial<'a>(&'a self, address: &'a str) -> BoxFuture<'a, io::Result<Stream>> {
        async move {
            let (host, port) = address.rsplit_once(':').ok_or(ErrorKind::InvalidInput)?;
            let port: u16 = port.parse().map_err(|_| ErrorKind::InvalidInput)?;
            // With a final dot, `tor` would take it for an ordinary name, and ask an exit relay.
            let host = host
                .trim_matches(['[', ']'])
                .trim_end_matches('.')
                .to_ascii_lowercase();
            let stream = Socks5Stream::connect_with_socket(connect().await?, (host, port)).await;
            Ok(stream.map_err(explain)?.into_inner())
        }
        .boxed()
    }
}

async fn connect() -> io::Result<Stream> {
    let endpoint = SOCKS.read().unwrap_or_else(PoisonError::into_inner).clone();
    let endpoint = endpoint.unwrap_or_else(|| Endpoint::local(9050));
    endpoint.connect().await.map_err(|error| {
        io::Error::other(format!(
            "an onion address is reached through `tor`, and none answers at {endpoint} ({error}); {HOW_TO_GET_TOR}. If its SOCKS port is elsewhere, give --tor-socks"
        ))
    })
}

fn explain(error: Error) -> io::Error {
    io::Error::other(match error {
        // `tor` has three ways to say that it found no such service, or could not meet it. Its
        // extended codes, from 0xF0, come out of the library as the fourth.
        Error::HostUnreachable
        | Error::GeneralSocksServerFailure
        | Error::TtlExpired
        | Error::UnknownAuthMethod => "Tor did not find it online".into(),
        Error::ConnectionRefused => "its `tor` is online, and its `panini listen` is not".into(),
        error => {
            format!("the SOCKS port failed ({error}); see that it is `tor`'s, or give --tor-socks")
        }
    })
}
