//! Trying the key on what was acknowledged, on a thread of its own.
//!
//! The pick decides two things in here: the bytes of one file, and the folder that it ends in.
//! Reads, writes, syncs and log lines are the same either way.

use std::{
    fs::{self, File},
    io::{self, Read, Write},
    sync::{Arc, mpsc},
    thread,
    time::{Duration, Instant},
};

use panini_protocol::{keys::OpeningKey, stream::Opener};
use rand::rngs::OsRng;

use super::{
    Inbox, Vault,
    inbox::{OUTCOMES, PARTIAL},
    receipt::{Receipt, Slot, Stage},
};
use crate::{
    home::disk::{self, At},
    receiver::Afterwards,
};

const RETRY: Duration = Duration::from_secs(5);
const SWEEP: Duration = Duration::from_secs(3600);

/// The thread ends once every copy is dropped and the queue is empty.
#[derive(Clone)]
pub(in crate::home) struct OpeningQueue(mpsc::Sender<Slot>);

impl OpeningQueue {
    /// The queue starts with all that was acknowledged before a crash.
    pub(in crate::home) fn start(
        vault: Vault,
        inbox: Inbox,
        only_listener: Arc<File>,
    ) -> io::Result<Self> {
        let (queue, slots) = mpsc::channel();
        for slot in vault.sweep()? {
            queue.send(slot).ok();
        }
        thread::Builder::new()
            .name("opening".into())
            .spawn(move || {
                Opening { vault, inbox }.serve(&slots);
                drop(only_listener);
            })?;
        Ok(Self(queue))
    }

    /// What to run once the link is closed.
    pub(in crate::home) fn later(&self, slot: Slot) -> Afterwards {
        let queue = self.0.clone();
        Box::new(move |_| drop(queue.send(slot)))
    }
}

struct Opening {
    vault: Vault,
    inbox: Inbox,
}

impl Opening {
    fn serve(&self, slots: &mpsc::Receiver<Slot>) {
        let (mut failed, mut swept) = (Vec::new(), Instant::now());
        loop {
            match slots.recv_timeout(RETRY) {
                Ok(slot) if failed.contains(&slot) => {}
                Ok(slot) => {
                    if let Err(error) = self.open(&slot) {
                        tracing::error!(
                            "a ciphertext is kept, and will be tried when the disk allows: {error}"
                        );
                        failed.push(slot);
                    }
                }
                Err(mpsc::RecvTimeoutError::Timeout) => {
                    failed.retain(|slot| self.open(slot).is_err())
                }
                Err(mpsc::RecvTimeoutError::Disconnected) => return,
            }
            if swept.elapsed() > SWEEP {
                swept = Instant::now();
                if let Err(error) = self.vault.sweep() {
                    tracing::error!("cannot clear away abandoned messages: {error}");
                }
            }
        }
    }

    /// Each step can be repeated after a crash, and the message is moved to the inbox only once.
    fn open(&self, slot: &Slot) -> io::Result<()> {
        let is_due = |receipt: &Receipt| matches!(receipt.stage, Stage::Ready | Stage::Tried);
        let Some(mut receipt) = slot.read()?.filter(is_due) else {
            return Ok(());
        };
        self.inbox.check()?;
        let outcomes = OUTCOMES.map(|outcome| self.inbox.work.join(slot.work_name(outcome)));
        if receipt.stage == Stage::Ready {
            if outcomes.each_ref().map(|file| file.exists()) == [false; 2] {
                let partial = self.inbox.work.join(slot.work_name(PARTIAL));
                let picked = try_key(slot, &receipt, disk::open(&partial)?).at(&self.inbox.work)?;
                fs::rename(&partial, &outcomes[usize::from(picked)]).at(&partial)?;
            }
            disk::sync_folder(&self.inbox.work)?;
            self.vault.drop_ciphertext(slot)?;
            receipt.wrapped_keys.clear();
            let _lock = self.vault.lock()?;
            slot.advance(&mut receipt, Stage::Tried)?;
        }
        let _lock = self.vault.lock()?;
        self.inbox.place(slot, &receipt)?;
        self.vault.free_reservation(slot)?;
        slot.advance(&mut receipt, Stage::Closed)
    }
}

/// Fills `output` with the message or with filler, and returns whether it is the message.
fn try_key(slot: &Slot, receipt: &Receipt, mut output: File) -> io::Result<bool> {
    let key_file = slot.file("key");
    let key = disk::load_secret(&key_file, OpeningKey::from_bytes)?
        .ok_or_else(|| disk::damaged(&key_file))?;
    let mut ciphertext = File::open(slot.file("body")).at(&slot.file("body"))?;
    if ciphertext.metadata()?.len() < receipt.body().length() {
        return Err(disk::damaged(&slot.file("body")));
    }
    let wrapped_keys: Vec<_> = receipt.wrapped_keys.iter().map(|key| key.0).collect();
    let (id, message) = (receipt.anycast.0, receipt.message.0);
    let mut opener = Opener::new(
        id,
        message,
        &receipt.body(),
        &key,
        &wrapped_keys,
        &mut OsRng,
    );
    let (mut chunk, mut written) = (vec![0; opener.wanted().unwrap_or(0)], 0);
    while let Some(length) = opener.wanted() {
        ciphertext.read_exact(&mut chunk[..length])?;
        let bytes = opener.open(&chunk[..length]);
        output.write_all(bytes)?;
        disk::write_behind(&output, written, written + bytes.len() as u64);
        written += bytes.len() as u64;
    }
    output.sync_all()?;
    Ok(opener.gave_the_message())
}
