//! Dialling through `tor`'s SOCKS5 port. The name goes to `tor` as a name, so it is
//! never looked up here, and there is no other route to fall back to.

use std::{
    io::{self, ErrorKind},
    sync::{
        PoisonError, RwLock,
        atomic::{AtomicBool, Ordering::SeqCst},
    },
    time::Duration,
};

use futures::{FutureExt, future::BoxFuture};
use rand::Rng;
use tokio_socks::{Error, tcp::Socks5Stream};

use super::endpoint::{Endpoint, HOW_TO_GET_TOR, is_onion_host};
use crate::system::{Random, Stream, Transport};

/// A timeout T that suits Tor, which itself gives a connection two minutes.
pub const TIMEOUT: Duration = Duration::from_secs(120);

static SOCKS: RwLock<Option<Endpoint>> = RwLock::new(None);

/// Why a process that dials only through Tor joins no Nym network.
#[doc(hidden)]
pub const NO_NYM: &str = "Nym's client does not dial through Tor, so it cannot be used with --tor-only, or in a home that was made with that; leave --network out";

static IS_TOR_ONLY: AtomicBool = AtomicBool::new(false);

/// From now on this process dials nothing but through Tor. An address that is not an onion address
/// is then reached through an exit relay. It cannot be undone.
pub fn set_tor_only() {
    IS_TOR_ONLY.store(true, SeqCst);
}

/// Whether [`set_tor_only`] has been called, or a home that stores that choice has been opened.
pub fn is_tor_only() -> bool {
    IS_TOR_ONLY.load(SeqCst)
}

/// Whether this process reaches `host:port` through Tor.
pub fn is_through_tor(address: &str) -> bool {
    is_tor_only() || is_onion(address)
}

/// Says where `tor`'s SOCKS port is, for this whole process. The default is 127.0.0.1:9050.
pub fn set_socks(endpoint: Endpoint) {
    *SOCKS.write().unwrap_or_else(PoisonError::into_inner) = Some(endpoint);
}

/// Fails unless something listens at the SOCKS port. The error says how to get a `tor`.
pub async fn check_socks() -> io::Result<()> {
    connect().await.map(drop)
}

/// Whether `host:port` is an onion address.
pub fn is_onion(address: &str) -> bool {
    is_onion_host(address.rsplit_once(':').map_or(address, |(host, _)| host))
}

/// The time for one step with the node at `address`, where `direct` would do over TCP.
pub(crate) fn step_timeout(address: &str, direct: Duration) -> Duration {
    match is_through_tor(address) {
        true => direct.max(TIMEOUT),
        false => direct,
    }
}

/// `tor` keeps streams with different SOCKS credentials on different circuits. These are random, so
/// two homes never share one, and a new value leaves a dead circuit behind.
#[derive(Clone, Copy)]
pub(crate) struct Circuit(u128);

impl Circuit {
    pub(crate) fn new() -> Self {
        Self(Random.r#gen())
    }
}

impl Transport for Circuit {
    fn dial<'a>(&'a self, address: &'a str) -> BoxFuture<'a, io::Result<Stream>> {
        async move {
            let (host, port) = address.rsplit_once(':').ok_or(ErrorKind::InvalidInput)?;
            let port: u16 = port.parse().map_err(|_| ErrorKind::InvalidInput)?;
            // With a final dot, `tor` would take it for an ordinary name, and ask an exit relay.
            let host = host
                .trim_matches(['[', ']'])
                .trim_end_matches('.')
                .to_ascii_lowercase();
            let (socket, password) = (connect().await?, format!("{:032x}", self.0));
            let stream = Socks5Stream::connect_with_password_and_socket(
                socket,
                (host, port),
                "panini",
                &password,
            )
            .await;
            Ok(stream.map_err(explain)?.into_inner())
        }
        .boxed()
    }
}

/// The SOCKS port, unless it is the default.
pub(super) fn given_socks() -> Option<Endpoint> {
    SOCKS.read().unwrap_or_else(PoisonError::into_inner).clone()
}

async fn connect() -> io::Result<Stream> {
    let endpoint = given_socks().unwrap_or_else(|| Endpoint::local(9050));
    endpoint.connect().await.map_err(|error| {
        io::Error::other(format!(
            "this takes your own `tor`, and none answers at {endpoint} ({error}); {HOW_TO_GET_TOR}. If its SOCKS port is elsewhere, give --tor-socks"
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
