//! A possible receiver: it listens for trusted senders, and hands over what it is sent.

mod actor;
mod conversation;
mod delivery;
mod listener;
mod memory;
mod store;

use std::{collections::BTreeSet, io, net::SocketAddr, sync::Arc};

use panini_protocol::{Identity, PublicIdentity, receiver::Receiver as Machine};
use tokio::net::TcpListener;
use tokio_util::task::AbortOnDropHandle;

pub use self::delivery::Delivery;
use self::{actor::ReceiverActor, conversation::Service, memory::Memory};
pub(crate) use self::{
    actor::log_notice,
    store::{Afterwards, Begun, Intake, STEP_TIMEOUT, Store},
};
use crate::{
    AnonymousChannel,
    actors::instruments::Instruments,
    actors::thread,
    system,
    transport::{Acceptor, Credentials},
};

/// What a receiver is started with.
pub struct ReceiverSettings {
    /// Its own key.
    pub identity: Arc<Identity>,
    /// The senders who may connect.
    pub trusted: BTreeSet<PublicIdentity>,
    /// Without one, the receiver takes part only in anycasts that use the shuffle.
    pub channel: Option<Arc<dyn AnonymousChannel>>,
    /// How many times each submission is sent, by separate routes. All receivers of an anycast must
    /// use one number, or the count of copies tells their keys apart.
    pub copies: usize,
}

/// A handle to a running receiver actor. Dropping it closes the port and every link.
pub struct Receiver {
    address: SocketAddr,
    _listener: AbortOnDropHandle<()>,
}

impl Receiver {
    /// `deliver` is called once for each anycast, picked or not, on a thread that may block.
    pub fn start(
        socket: TcpListener,
        settings: ReceiverSettings,
        deliver: impl Fn(Delivery) + Send + Sync + 'static,
    ) -> io::Result<Self> {
        Self::start_with(socket, settings, Instruments::default(), deliver)
    }

    #[doc(hidden)]
    pub fn start_with(
        socket: TcpListener,
        settings: ReceiverSettings,
        instruments: Instruments,
        deliver: impl Fn(Delivery) + Send + Sync + 'static,
    ) -> io::Result<Self> {
        Self::start_trusting(socket, settings, instruments, Vec::new(), deliver)
    }

    /// It takes part in a round with dedicated mixers only if one of `mixers` is among them, if it has any.
    #[doc(hidden)]
    pub fn start_trusting(
        socket: TcpListener,
        settings: ReceiverSettings,
        instruments: Instruments,
        mixers: Vec<PublicIdentity>,
        deliver: impl Fn(Delivery) + Send + Sync + 'static,
    ) -> io::Result<Self> {
        let address = socket.local_addr()?;
        let store = Arc::new(Memory {
            deliver: Arc::new(deliver),
            trusted_mixers: mixers.into(),
        });
        Ok(Self {
            address,
            _listener: Self::serve(Box::new(socket), settings, instruments, store)?,
        })
    }

    /// Serves the connections that come in, until the handle is dropped.
    pub(crate) fn serve(
        socket: Box<dyn Acceptor>,
        settings: ReceiverSettings,
        instruments: Instruments,
        store: Arc<dyn Store>,
    ) -> io::Result<AbortOnDropHandle<()>> {
        let (trusted, host) = (settings.trusted.clone(), store.clone());
        let mut credentials = Credentials::new(&settings.identity)?;
        (credentials.keeps_links, credentials.is_revised) = (!store.is_disk(), store.is_disk());
        let acceptor = credentials.acceptor(move |key| {
            host.trusts(key).unwrap_or(trusted.contains(key)) || host.expects(key)
        })?;
        let mut machine = match store.is_disk() {
            true => Machine::with_disk(settings.identity.clone()),
            false => Machine::new(settings.identity.clone()),
        };
        if let Some(policy) = store.policy() {
            machine.insist_on(policy);
        }
        machine.trust_mixers(store.trusted_mixers());
        #[cfg(feature = "testbed")]
        machine.expose_to(instruments.secret_tap.clone());
        let service = Arc::new(Service {
            actor: thread::spawn("receiver", ReceiverActor(machine))?,
            channel: settings.channel,
            copies: settings.copies.max(1),
            identity: settings.identity,
            trusted: settings.trusted,
            store,
            instruments,
        });
        let listening = listener::run(socket, acceptor, service);
        Ok(AbortOnDropHandle::new(system::spawn(listening)))
    }

    /// Where it listens.
    pub fn address(&self) -> SocketAddr {
        self.address
    }
}
