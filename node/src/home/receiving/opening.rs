//! Trying the key on what was acknowledged, on a thread of its own.
//!
//! The pick decides two things in here: the bytes of one file, and the folder that it ends in.
//! Reads, writes, syncs and log lines are the same either way.

use std::{io, time::Duration};

use tokio::{
    sync::mpsc,
    time::{Instant, timeout_at},
};

use super::{
    decryption::Decryption,
    inbox::Inbox,
    receipt::{OUTCOMES, PARTIAL, Receipt, Slot, Stage},
    store::ReceiverStore,
};
use crate::{
    actors::receiver::Afterwards,
    home::storage::disk::{self, At},
    system::{self, File},
};

/// After the disk has failed, the first retry comes soon, and later ones at the longer pause.
const FIRST_RETRY: Duration = Duration::from_millis(200);
const RETRY: Duration = Duration::from_secs(5);
const SWEEP: Duration = Duration::from_secs(3600);

/// The thread ends once every copy is dropped and the queue is empty.
#[derive(Clone)]
pub(crate) struct OpeningQueue(mpsc::UnboundedSender<Slot>);

impl OpeningQueue {
    /// The queue starts with all that was acknowledged before a crash.
    pub(crate) fn start(
        store: ReceiverStore,
        inbox: Option<Inbox>,
        keeps_names: bool,
        only_listener: File,
    ) -> io::Result<Self> {
        let (queue, slots) = mpsc::unbounded_channel();
        for slot in store.sweep()? {
            queue.send(slot).ok();
        }
        let serve = async move {
            Opening {
                store,
                inbox,
                keeps_names,
            }
            .serve(slots)
            .await;
            drop(only_listener);
        };
        system::current().spawn_thread("opening", Box::new(|| Box::pin(serve)))?;
        Ok(Self(queue))
    }

    /// What to run once the link is closed. A message that is not due by then is passed over, so
    /// this is safe whatever the answer was.
    pub(crate) fn later(&self, slot: Slot) -> Afterwards {
        let queue = self.0.clone();
        Box::new(move |_| drop(queue.send(slot)))
    }
}

struct Opening {
    store: ReceiverStore,
    /// Without one, no key is tried, and the thread only scrubs, and clears away what was abandoned.
    inbox: Option<Inbox>,
    keeps_names: bool,
}

impl Opening {
    async fn serve(&self, mut slots: mpsc::UnboundedReceiver<Slot>) {
        let (mut failed, mut swept) = (Vec::new(), Instant::now());
        let mut retry_at = Instant::now() + RETRY;
        loop {
            match timeout_at(retry_at, slots.recv()).await {
                Ok(Some(slot)) if failed.contains(&slot) => {}
                Ok(Some(slot)) => {
                    if let Err(error) = self.open(&slot) {
                        tracing::error!(
                            "a ciphertext is kept, and will be tried when the disk allows: {error}"
                        );
                        failed.push(slot);
                        retry_at = retry_at.min(Instant::now() + FIRST_RETRY);
                    }
                }
                Ok(None) => return,
                Err(_) => {}
            }
            if swept.elapsed() > SWEEP {
                swept = Instant::now();
                match self.store.sweep() {
                    Ok(due) => failed = due,
                    Err(error) => tracing::error!("cannot clear away abandoned messages: {error}"),
                }
            }
            if Instant::now() >= retry_at {
                // A damaged file stays damaged, so it waits for the next sweep.
                let may_heal = |error: io::Error| error.kind() != io::ErrorKind::InvalidData;
                failed.retain(|slot| self.open(slot).is_err_and(may_heal));
                retry_at = Instant::now() + RETRY;
            }
        }
    }

    /// Each step can be repeated after a crash, and the message is moved to the inbox only once.
    fn open(&self, slot: &Slot) -> io::Result<()> {
        self.store.scrub(slot)?;
        let Some(inbox) = &self.inbox else {
            return Ok(());
        };
        self.store.0.require_home()?;
        let is_due = |receipt: &Receipt| receipt.can_be_tried() && !receipt.was_opened;
        let Some(mut receipt) = slot.read()?.filter(is_due) else {
            return Ok(());
        };
        inbox.check()?;
        let work = &inbox.work;
        let here = Some(work.display().to_string());
        // The listener may have been started again with an inbox on another drive.
        let is_stranded = receipt.work_folder.is_some() && receipt.work_folder != here;
        if receipt.stage == Stage::Ready || is_stranded && slot.is_intact(&receipt)? {
            let outcomes = OUTCOMES.map(|outcome| work.join(slot.work_name(outcome)));
            let [filler, picked] = outcomes.each_ref().map(|file| disk::exists(file));
            if [filler?, picked?] == [false; 2] {
                let partial = work.join(slot.work_name(PARTIAL));
                let picked = self
                    .try_key(slot, &receipt, &disk::open(&partial)?)
                    .at(work)?;
                disk::rename(&partial, &outcomes[usize::from(picked)])?;
            }
            disk::sync_folder(work)?;
            let _lock = self.store.lock()?;
            // A switch's token may have come meanwhile.
            receipt = slot.read()?.unwrap_or(receipt);
            receipt.work_folder = here;
            slot.advance(&mut receipt, Stage::Tried)?;
        }
        let _lock = self.store.lock()?;
        receipt = slot.read()?.unwrap_or(receipt);
        // A power cut must not take the receipt back to a stage at which the message is made again.
        disk::sync_folder(&slot.folder)?;
        let name = match self.keeps_names && slot.is_intact(&receipt)? {
            true => Decryption::new(slot, &receipt, &self.store.0.secrets)?.file_name(),
            false => None,
        };
        inbox.place(slot, &receipt, name.as_deref().map(String::as_str))?;
        self.store.drop_ciphertext(slot)?;
        self.store.free_reservation(slot)?;
        self.store
            .move_key_on(slot.sender, receipt.anycast.0, receipt.next_step())?;
        (receipt.wrapped_keys, receipt.work_folder) = (Vec::new(), None);
        slot.advance(&mut receipt, Stage::Closed)
    }

    /// Fills `output` with the message or with filler, and returns whether it is the message.
    fn try_key(&self, slot: &Slot, receipt: &Receipt, output: &File) -> io::Result<bool> {
        let decryption = Decryption::new(slot, receipt, &self.store.0.secrets)?;
        let outcome = decryption.run(|piece| piece.write_to(output));
        if outcome
            .as_ref()
            .is_err_and(|error| error.kind() == io::ErrorKind::InvalidData)
        {
            output.set_length(0)?;
        }
        outcome.and_then(|is_picked| output.sync().map(|()| is_picked))
    }
}
