//! A possible receiver: it listens for trusted senders, and hands over what it is sent.

mod actor;
mod listener;

use std::{collections::BTreeSet, io, net::SocketAddr, sync::Arc, time::Duration};

use panini_protocol::{AnycastId, Identity, PublicIdentity, SecretBytes};
use tokio::net::TcpListener;
use tokio_util::task::AbortOnDropHandle;

use self::{actor::ReceiverActor, listener::Listener};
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
        let address = socket.local_addr()?;
        let acceptor = Credentials::new(&settings.identity)?.acceptor(settings.trusted)?;
        let mut machine = panini_protocol::receiver::Receiver::new(settings.identity);
        machine.expose_to(instruments.witness.clone());
        let listener = Arc::new(Listener {
            acceptor,
            actor: actor_thread::spawn("receiver", ReceiverActor(machine))?,
            channel: settings.channel,
            copies: settings.copies.max(1),
            deliver: Box::new(deliver),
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
