//! A home as a possible receiver, and as the keeper of its senders' switches.

use std::{
    collections::BTreeSet,
    io,
    net::SocketAddr,
    path::{Path, PathBuf},
    sync::{Arc, RwLock},
};

use panini_protocol::{GroupPolicy, PublicIdentity};
use tokio::net::TcpListener;
use tokio_util::task::AbortOnDropHandle;

use super::{
    admission::Admission,
    inbox::Inbox,
    opening::OpeningQueue,
    requests::{Aftermath, Disk},
    store::ReceiverStore,
    trust::Trust,
};
use crate::{
    AnonymousChannel, Receiver, ReceiverSettings,
    actors::{instruments::Instruments, receiver::STEP_TIMEOUT},
    home::{
        Card, Error, EventHandler, Home, Result, events,
        identity::LISTEN_LOCK,
        storage::disk,
        switch::{Firing, KeptSwitches},
    },
    system,
    transport::{Acceptor, tor},
};

/// Start from [`ListenSettings::new`], and change the fields that you need to.
#[non_exhaustive]
pub struct ListenSettings {
    /// The senders who may connect.
    pub trusted: BTreeSet<PublicIdentity>,
    /// Each message that reaches this receiver becomes one file here.
    pub inbox: PathBuf,
    /// Without one, the receiver takes part only in anycasts that use the shuffle.
    pub channel: Option<Arc<dyn AnonymousChannel>>,
    /// Bytes of messages that each sender may leave here until [`Home::tidy`], picked or not.
    pub quota: u64,
    /// Armed switches that each sender may entrust to this home.
    pub max_switches: usize,
    /// Take part only in these open groups, and take no new message under a key from another.
    pub group: Option<GroupPolicy>,
    /// Take part in a round with dedicated mixers only if one of these mixes. Without any, every such
    /// round is refused under a `group`, and accepted otherwise.
    pub trusted_mixers: Vec<PublicIdentity>,
    /// Store each ciphertext and try no key, until [`Home::open_received`]. The home must have a
    /// passphrase, and need not be unlocked. `inbox` is not used.
    pub sealed: bool,
    /// Files in the inbox get the names that their senders gave, instead of their ids.
    pub keep_names: bool,
    /// Is told of what arrives, and of the switches that are kept here.
    pub on_event: EventHandler,
    /// A file of cards. Whenever it has changed, they take the place of `trusted`.
    pub trust_file: Option<PathBuf>,
}

impl ListenSettings {
    /// The default settings, for these senders and this inbox.
    pub fn new(trusted: &[Card], inbox: &Path) -> Self {
        Self {
            trusted: trusted.iter().map(Card::identity).collect(),
            inbox: inbox.into(),
            channel: None,
            quota: panini_protocol::limits::MAX_STREAM,
            max_switches: 8,
            group: None,
            trusted_mixers: Vec::new(),
            sealed: false,
            keep_names: false,
            on_event: events::ignore(),
            trust_file: None,
        }
    }
}

/// A home that is listening. Dropping it closes the port.
pub struct Listening {
    address: SocketAddr,
    _tasks: [AbortOnDropHandle<()>; 2],
}

impl Listening {
    /// Where it listens.
    pub fn address(&self) -> SocketAddr {
        self.address
    }
}

impl Home {
    /// Serves trusted senders on `socket`, and fires the switches that they entrust to this home.
    /// It first takes up whatever a crash left unfinished. Must be called within a tokio runtime.
    pub fn listen(&self, socket: TcpListener, settings: ListenSettings) -> Result<Listening> {
        Ok(Listening {
            address: socket.local_addr()?,
            _tasks: self.listen_on(Box::new(socket), settings)?,
        })
    }

    /// Returns the task that serves the socket, and the one that fires switches.
    pub(crate) fn listen_on(
        &self,
        socket: Box<dyn Acceptor>,
        settings: ListenSettings,
    ) -> Result<[AbortOnDropHandle<()>; 2]> {
        let (mut store, identity) = (ReceiverStore::of(self), self.identity()?);
        match (settings.sealed, &store.0.secrets.sealing) {
            (false, _) => self.require_unlocked()?,
            (true, Some(_)) => store.0.secrets.unsealing = None,
            (true, None) => {
                return Err(Error::input(
                    "a sealed listener seals for this home's passphrase, and it has none; run `panini passphrase set` first",
                ));
            }
        }
        let only_listener = disk::claim(&self.folder.join(LISTEN_LOCK))?.ok_or_else(|| {
            io::Error::other("this home is listening already; stop that `panini listen` first")
        })?;
        self.require_current()?;
        if settings.sealed {
            self.seal_what_is_left();
        }
        let inbox = (!settings.sealed).then(|| Inbox::open(&settings.inbox, self));
        let inbox = inbox.transpose().map_err(|error| {
            Error::input(format!(
                "cannot write to {error}; give --inbox a writable folder"
            ))
        })?;
        let (own, kept) = (self.card.identity(), KeptSwitches::of(self));
        // Before the first request, so that no answer leaves the downtime out.
        kept.tick(|switch| switch.owner.0 != own);
        let queue = OpeningQueue::start(
            store.clone(),
            inbox.clone(),
            settings.keep_names,
            only_listener.clone(),
        )?;
        let store = Disk {
            identity: identity.clone(),
            aftermath: Aftermath {
                queue,
                on_event: settings.on_event.clone(),
            },
            step_timeout: tor::step_timeout(self.card.address().unwrap_or_default(), STEP_TIMEOUT),
            admission: Admission {
                store,
                inbox,
                quota: settings.quota,
                policy: settings.group,
                own,
            },
            kept: kept.clone(),
            max_switches: settings.max_switches,
            trust: Trust::new(self, settings.trusted.clone(), settings.trust_file),
            trusted_mixers: settings.trusted_mixers,
            guests: RwLock::default(),
            _only_listener: only_listener,
        };
        for sender in &settings.trusted {
            store.note_guests_of(*sender)?;
        }
        if store.admission.shows_free_space().unwrap_or(false) {
            tracing::warn!(
                "free space is under twice --quota, so a sender can measure it, and tell that you were picked if you delete a message without `panini tidy`; lower --quota"
            );
        }
        let receiver = ReceiverSettings {
            identity,
            trusted: settings.trusted,
            channel: settings.channel,
            copies: 1,
        };
        let firing = Firing::new(self, kept, settings.on_event)?.serve_others();
        Ok([
            Receiver::serve(socket, receiver, Instruments::default(), Arc::new(store))?,
            AbortOnDropHandle::new(system::spawn(firing)),
        ])
    }
}
