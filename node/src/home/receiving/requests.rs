//! How a listening home answers each request.

use std::{
    collections::{BTreeMap, BTreeSet},
    io,
    sync::{Arc, RwLock},
    time::Duration,
};

use panini_protocol::{
    GroupPolicy, Identity, PublicIdentity, Refusal,
    keys::HeldKey,
    rehearsal::is_rehearsal,
    request::{Answer, PeerRequest, RequestKind, Standing, SwitchRequest},
    waiting::Host,
};

use super::{
    admission::{Admission, Arrival},
    opening::OpeningQueue,
    receipt::Slot,
    trust::Trust,
};
use crate::{
    actors::receiver::{Afterwards, Begun, Intake, Store},
    clock,
    home::{Event, EventHandler, EventKind, stored_lock::WITHOUT_TOKEN, switch::KeptSwitches},
    system::File,
};

/// Between two lines about one long transfer.
const PROGRESS_PAUSE: Duration = Duration::from_secs(5);

pub(super) struct Disk {
    pub(super) identity: Arc<Identity>,
    pub(super) admission: Admission,
    pub(super) aftermath: Aftermath,
    pub(super) kept: KeptSwitches,
    pub(super) max_switches: usize,
    pub(super) step_timeout: Duration,
    pub(super) trust: Trust,
    pub(super) trusted_mixers: Vec<PublicIdentity>,
    /// For each sender, the keepers that its stored deposits name.
    pub(super) guests: RwLock<BTreeMap<PublicIdentity, BTreeSet<PublicIdentity>>>,
    pub(super) _only_listener: File,
}

/// What follows a request, once its link is closed.
#[derive(Clone)]
pub(super) struct Aftermath {
    pub(super) queue: OpeningQueue,
    pub(super) on_event: EventHandler,
}

impl Aftermath {
    /// The event comes first, so that not even its time depends on the pick.
    fn of(&self, slot: Slot, event: Option<Event>) -> Option<Afterwards> {
        let (on_event, open) = (self.on_event.clone(), self.queue.later(slot));
        Some(Box::new(move |is_first: bool| {
            event.into_iter().for_each(&*on_event);
            open(is_first);
        }))
    }

    fn telling(&self, event: Event) -> Option<Afterwards> {
        let on_event = self.on_event.clone();
        Some(Box::new(move |_| on_event(event)))
    }
}

impl Disk {
    /// They are read from the receipts, so that a sender has no more guests than it has of those.
    pub(super) fn note_guests_of(&self, sender: PublicIdentity) -> io::Result<()> {
        self.admission.store.with_keepers_of(sender, |keepers| {
            if let Ok(mut guests) = self.guests.write() {
                guests.insert(sender, keepers);
            }
        })
    }

    fn is_trusted(&self, peer: &PublicIdentity) -> bool {
        self.trust
            .includes(peer, |added| self.note_guests_of(added))
    }

    fn carry_out(
        &self,
        peer: PublicIdentity,
        request: &PeerRequest,
        key: Option<HeldKey>,
    ) -> io::Result<Begun> {
        let (store, id) = (&self.admission.store, request.anycast);
        let mut afterwards = None;
        let event = |kind: EventKind, sender: PublicIdentity| Event {
            kind,
            id,
            sender,
            is_rehearsal: is_rehearsal(&request.message),
        };
        let answer = match &request.kind {
            RequestKind::Keep => store.keep(peer, id, key)?,
            RequestKind::Check { size } => self.admission.check(peer, id, *size)?,
            RequestKind::Visit { key, step } => {
                let policy = self.admission.policy.as_ref();
                let host = Host {
                    identity: &self.identity,
                    policy,
                    trusted_mixers: &self.trusted_mixers,
                    sender: &peer,
                    id,
                    key,
                };
                let (answer, kind) = store.visit(&host, step)?;
                afterwards = self.aftermath.telling(event(kind, peer));
                answer
            }
            RequestKind::Deliver { body, .. }
            | RequestKind::RatchetedDeliver { body, .. }
            | RequestKind::LockedDeposit { body, .. }
            | RequestKind::Deposit { body, .. }
            | RequestKind::SharedDeposit { body, .. } => {
                match self.admission.admit(peer, request, key)? {
                    Ok(arrival) => {
                        let size = body.size;
                        let kind = match request.kind {
                            RequestKind::Deliver { .. } | RequestKind::RatchetedDeliver { .. } => {
                                EventKind::Arrived { size }
                            }
                            _ => self
                                .note_guests_of(peer)
                                .map(|()| EventKind::Deposited { size })?,
                        };
                        if matches!(
                            request.kind,
                            RequestKind::Deposit { .. } | RequestKind::SharedDeposit { .. }
                        ) {
                            tracing::warn!("switch {id} {WITHOUT_TOKEN}");
                        }
                        let (aftermath, last_line) = (self.aftermath.clone(), clock::now());
                        return Ok(Begun::Wants(Box::new(Spooling {
                            arrival,
                            aftermath,
                            event: event(kind, peer),
                            last_line,
                        })));
                    }
                    // A repeat. The first may have failed between storing and queueing it.
                    Err(answer) => {
                        afterwards = self
                            .aftermath
                            .of(store.slot(peer, id, request.message), None);
                        answer
                    }
                }
            }
            RequestKind::Release { owner, .. }
            | RequestKind::Withdraw { owner }
            | RequestKind::ShowToken { owner, .. }
            | RequestKind::NewLock { owner, .. }
            | RequestKind::AskForToken { owner }
                if !self.is_trusted(owner) =>
            {
                Answer::Refused(Refusal::NotAllowed)
            }
            RequestKind::Release {
                owner,
                wrapped_keys,
            } => {
                let (slot, mut kind) = (store.slot(*owner, id, request.message), None);
                let answer = store
                    .release(&slot, peer, wrapped_keys, |size| {
                        kind = Some(EventKind::Arrived { size })
                    })
                    .unwrap_or_else(unwritable);
                afterwards = self
                    .aftermath
                    .of(slot, kind.map(|kind| event(kind, *owner)));
                answer
            }
            RequestKind::Withdraw { owner } => {
                store.withdraw(&store.slot(*owner, id, request.message), peer)?
            }
            RequestKind::ShowToken { owner, token } => {
                store.take_token(&store.slot(*owner, id, request.message), peer, token)?
            }
            RequestKind::AskForToken { owner } => {
                store.give_token(&store.slot(*owner, id, request.message), peer)?
            }
            RequestKind::NewLock { owner, lock } => {
                store.take_new_lock(&store.slot(*owner, id, request.message), peer, *lock)?
            }
            RequestKind::Erase => store.erase_for(peer, id)?,
            RequestKind::Switch(task) => {
                let answer = self.kept.serve(peer, request, task, self.max_switches)?;
                if let (
                    SwitchRequest::Entrust(_) | SwitchRequest::EntrustLocked(..),
                    Answer::Standing(Standing::Armed { .. }),
                ) = (task, &answer)
                {
                    afterwards = self.aftermath.telling(event(EventKind::Entrusted, peer));
                }
                answer
            }
        };
        Ok(Begun::Answered(answer, afterwards))
    }
}

impl Store for Disk {
    fn is_disk(&self) -> bool {
        true
    }

    fn step_timeout(&self) -> Duration {
        self.step_timeout
    }

    fn policy(&self) -> Option<GroupPolicy> {
        self.admission.policy.clone()
    }

    fn trusted_mixers(&self) -> Vec<PublicIdentity> {
        self.trusted_mixers.clone()
    }

    fn trusts(&self, peer: &PublicIdentity) -> Option<bool> {
        Some(self.is_trusted(peer))
    }

    fn expects(&self, guest: &PublicIdentity) -> bool {
        self.guests
            .read()
            .is_ok_and(|guests| guests.values().any(|keepers| keepers.contains(guest)))
    }

    fn begin(&self, peer: PublicIdentity, request: &PeerRequest, key: Option<HeldKey>) -> Begun {
        self.carry_out(peer, request, key)
            .unwrap_or_else(|error| Begun::Answered(unwritable(error), None))
    }
}

struct Spooling {
    arrival: Arrival,
    aftermath: Aftermath,
    /// For when it has come whole.
    event: Event,
    last_line: Duration,
}

impl Intake for Spooling {
    fn missing(&self) -> std::ops::Range<u64> {
        self.arrival.missing()
    }

    fn write(&mut self, piece: &[u8]) -> std::result::Result<(), Answer> {
        if clock::now() > self.last_line + PROGRESS_PAUSE {
            self.last_line = clock::now();
            let [done, total] = [self.missing().start, self.missing().end]
                .map(|bytes| bytes as f64 / f64::from(1 << 20));
            tracing::info!("receiving {}: {done:.1} of {total:.1} MiB", self.event.id);
        }
        self.arrival.write(piece).map_err(unwritable)
    }

    fn finish(self: Box<Self>) -> (Answer, Option<Afterwards>) {
        let slot = self.arrival.slot().clone();
        let answer = self.arrival.finish().unwrap_or_else(unwritable);
        let event = (answer == Answer::Done).then_some(self.event);
        (answer, self.aftermath.of(slot, event))
    }
}

/// The sender is told no more than that the disk failed.
fn unwritable(error: io::Error) -> Answer {
    tracing::error!("refused a request, because the disk failed: {error}");
    match error.kind() == io::ErrorKind::InvalidData {
        true => Answer::Refused(Refusal::Damaged),
        false => Answer::Refused(Refusal::Storage),
    }
}
