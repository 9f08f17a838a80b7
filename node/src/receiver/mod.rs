//! A possible receiver: it listens for trusted senders, and hands over what it is sent.

mod actor;
mod conversation;
mod listener;
mod memory;
mod store;

use std::{collections::BTreeSet, io, net::SocketAddr, sync::Arc, time::Duration};

use panini_protocol::{
    AnycastId, Identity, PublicIdentity, SecretBytes, receiver::Receiver as Machine,
};
use tokio::net::TcpListener;
use tokio_util::task::AbortOnDropHandle;

pub(crate) use self::store::{Afterwards, Begun, Intake, Store};
use self::{actor::ReceiverActor, listener::Listener, memory::Memory};
use crate::{AnonymousChannel, actor_thread, instruments::Instruments, link::Credentials};

pub struct ReceiverSettings {
    pub identity: Arc<Identity>,
    /// The senders who may connect.
    pub trusted: BTreeSet<PublicIdentity>,
    /// Without one, the receiver takes part only in anycasts that use the shuffle.
    pub channel: Option<Arc<dyn AnonymousChannel>>,
    /// How many times each submission is sent, by separate routes. All receivers of an anycast must
    /// use one number, or the count of copies tells their keys apart.
    pub copies: usize,
}

/// The end of one anycast at this receiver.
#[non_exhaustive]
pub struct Delivery {
    pub anycast: AnycastId,
    pub sender: PublicIdentity,
    /// When the ciphertext had been tried, by [`crate::clock::now`].
    pub at: Duration,
    /// The message's size, picked or not, so that both cases can be given the same work.
    pub size: usize,
    /// Present if this receiver was picked. That fact is as secret as the bytes.
    pub message: Option<SecretBytes>,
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
        Self::start_on(
            socket,
            settings,
            instruments,
            Arc::new(Memory(Arc::new(deliver))),
        )
    }

    pub(crate) fn start_on(
        socket: TcpListener,
        settings: ReceiverSettings,
        instruments: Instruments,
        store: Arc<dyn Store>,
    ) -> io::Result<Self> {
        let address = socket.local_addr()?;
        let (trusted, host) = (settings.trusted.clone(), store.clone());
        let acceptor = Credentials::new(&settings.identity)?
            .acceptor(move |key| trusted.contains(key) || host.expects(key))?;
        let mut machine = match store.is_disk() {
            true => Machine::with_disk(settings.identity.clone()),
            false => Machine::new(settings.identity.clone()),
        };
        machine.expose_to(instruments.witness.clone());
        let listener = Arc::new(Listener {
            acceptor,
            actor: actor_thread::spawn("receiver", ReceiverActor(machine))?,
            channel: settings.channel,
            copies: settings.copies.max(1),
            identity: settings.identity,
            trusted: settings.trusted,
            store,
            instruments,
        });
        Ok(Self {
            address,
            _listener: AbortOnDropHandle::new(tokio::spawn(listener.run(socket))),
        })
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }
}
