//! A home as a possible receiver, and as the keeper of its senders' switches.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs::File,
    io,
    net::SocketAddr,
    path::{Path, PathBuf},
    sync::{Arc, RwLock},
};

use panini_protocol::{
    PublicIdentity, Refusal,
    errand::{Answer, Errand, Task},
    keys::HeldKey,
};
use tokio::net::TcpListener;
use tokio_util::task::AbortOnDropHandle;

use super::{
    Card, Error, Home, Result, disk,
    switch::{Cabinet, Firing},
    vault::{Admission, Arrival, Inbox, OpeningQueue, Vault},
};
use crate::{
    AnonymousChannel, Receiver, ReceiverSettings,
    instruments::Instruments,
    receiver::{Afterwards, Begun, Intake, Store},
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
}

impl ListenSettings {
    pub fn new(trusted: &[Card], inbox: &Path) -> Self {
        Self {
            trusted: trusted.iter().map(Card::identity).collect(),
            inbox: inbox.into(),
            channel: None,
            quota: panini_protocol::limits::MAX_STREAM,
            max_switches: 8,
        }
    }
}

/// A home that is listening. Dropping it closes the port.
pub struct Listening {
    receiver: Receiver,
    _firing: AbortOnDropHandle<()>,
}

impl Listening {
    pub fn address(&self) -> SocketAddr {
        self.receiver.address()
    }
}

impl Home {
    /// Serves trusted senders on `socket`, and fires the switches that they entrust to this home.
    /// It first takes up whatever a crash left unfinished. Must be called within a tokio runtime.
    pub fn listen(&self, socket: TcpListener, settings: ListenSettings) -> Result<Listening> {
        let vault = Vault::of(self);
        let only_listener = disk::claim(&self.folder.join("listen.lock"))?.ok_or_else(|| {
            io::Error::other("this home is listening already; stop that `panini listen` first")
        })?;
        let inbox = Inbox::open(&settings.inbox, &vault).map_err(|error| {
            Error::input(format!(
                "cannot write to {error}; give --inbox a writable folder"
            ))
        })?;
        let only_listener = Arc::new(only_listener);
        let store = Disk {
            queue: OpeningQueue::start(vault.clone(), inbox.clone(), only_listener.clone())?,
            admission: Admission {
                vault,
                inbox,
                quota: settings.quota,
            },
            cabinet: Cabinet::of(self),
            max_switches: settings.max_switches,
            trusted: settings.trusted.clone(),
            guests: RwLock::default(),
            _only_listener: only_listener,
        };
        for sender in &settings.trusted {
            store.note_guests_of(*sender)?;
        }
        if store.admission.shows_free_space()? {
            tracing::warn!(
                "free space is under twice --quota, so a sender can measure it, and tell that you were picked if you delete a message without `panini tidy`; lower --quota"
            );
        }
        let receiver = ReceiverSettings {
            identity: self.identity.clone(),
            trusted: settings.trusted,
            channel: settings.channel,
            copies: 1,
        };
        let firing = Firing::of(self)?.serve_others();
        Ok(Listening {
            receiver: Receiver::start_on(
                socket,
                receiver,
                Instruments::default(),
                Arc::new(store),
            )?,
            _firing: AbortOnDropHandle::new(tokio::spawn(firing)),
        })
    }
}

struct Disk {
    admission: Admission,
    queue: OpeningQueue,
    cabinet: Cabinet,
    max_switches: usize,
    trusted: BTreeSet<PublicIdentity>,
    /// For each sender, the keepers that its stored deposits name.
    guests: RwLock<BTreeMap<PublicIdentity, BTreeSet<PublicIdentity>>>,
    _only_listener: Arc<File>,
}

impl Disk {
    /// They are read from the receipts, so that a sender has no more guests than it has of those.
    fn note_guests_of(&self, sender: PublicIdentity) -> io::Result<()> {
        self.admission.vault.with_keepers_of(sender, |keepers| {
            if let Ok(mut guests) = self.guests.write() {
                guests.insert(sender, keepers);
            }
        })
    }

    fn carry_out(
        &self,
        peer: PublicIdentity,
        errand: &Errand,
        key: Option<HeldKey>,
    ) -> io::Result<Begun> {
        let (vault, id) = (&self.admission.vault, errand.anycast);
        let mut afterwards = None;
        let answer = match &errand.task {
            Task::Keep => vault.keep(peer, id, key)?,
            Task::Check { size } => self.admission.check(peer, id, *size)?,
            Task::Deliver { .. } | Task::Deposit { .. } => {
                match self.admission.admit(peer, errand, key)? {
                    Ok(arrival) => {
                        if matches!(errand.task, Task::Deposit { .. }) {
                            self.note_guests_of(peer)?;
                        }
                        let queue = self.queue.clone();
                        return Ok(Begun::Wants(Box::new(Spooling { arrival, queue })));
                    }
                    Err(answer) => answer,
                }
            }
            Task::Release { owner, .. } | Task::Withdraw { owner }
                if !self.trusted.contains(owner) =>
            {
                Answer::Refused(Refusal::NotAllowed)
            }
            Task::Release {
                owner,
                wrapped_keys,
            } => {
                let slot = vault.slot(*owner, id, errand.message);
                let answer = vault.release(&slot, peer, wrapped_keys)?;
                afterwards = (answer == Answer::Done).then(|| self.queue.later(slot));
                answer
            }
            Task::Withdraw { owner } => {
                vault.withdraw(&vault.slot(*owner, id, errand.message), peer)?
            }
            Task::Erase => vault.erase_for(peer, id)?,
            Task::Switch(task) => self.cabinet.serve(peer, errand, task, self.max_switches)?,
        };
        Ok(Begun::Answered(answer, afterwards))
    }
}

impl Store for Disk {
    fn is_disk(&self) -> bool {
        true
    }

    fn expects(&self, guest: &PublicIdentity) -> bool {
        self.guests
            .read()
            .is_ok_and(|guests| guests.values().any(|keepers| keepers.contains(guest)))
    }

    fn begin(&self, peer: PublicIdentity, errand: &Errand, key: Option<HeldKey>) -> Begun {
        self.carry_out(peer, errand, key)
            .unwrap_or_else(|error| Begun::Answered(unwritable(error), None))
    }
}

struct Spooling {
    arrival: Arrival,
    queue: OpeningQueue,
}

impl Intake for Spooling {
    fn missing(&self) -> std::ops::Range<u64> {
        self.arrival.missing()
    }

    fn write(&mut self, piece: &[u8]) -> std::result::Result<(), Answer> {
        self.arrival.write(piece).map_err(unwritable)
    }

    fn finish(self: Box<Self>) -> (Answer, Option<Afterwards>) {
        let slot = self.arrival.slot().clone();
        let answer = self.arrival.finish().unwrap_or_else(unwritable);
        (
            answer,
            (answer == Answer::Done).then(|| self.queue.later(slot)),
        )
    }
}

/// The sender is told no more than that the disk failed.
fn unwritable(error: io::Error) -> Answer {
    tracing::error!("refused a request, because the disk failed: {error}");
    Answer::Refused(Refusal::Storage)
}
