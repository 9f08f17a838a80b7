//! The inbox, and the work folder on the same disk from which whole files are moved into it.

use std::{
    fs, io,
    os::unix::fs::{MetadataExt, symlink},
    path::{self, Path, PathBuf},
};

use rustix::fs::Access;

use super::{
    Vault,
    receipt::{Receipt, Slot},
};
use crate::home::disk::{self, At};

/// The extensions of a work file: reserved or being written, and then one of the two outcomes.
pub(super) const PARTIAL: &str = "partial";
pub(super) const OUTCOMES: [&str; 2] = ["filler", "picked"];

/// The folder, within a work folder, that filler is moved to.
pub(super) const FILLER: &str = "filler";

#[derive(Clone)]
pub(in crate::home) struct Inbox {
    folder: PathBuf,
    pub(super) work: PathBuf,
}

impl Inbox {
    pub(in crate::home) fn open(folder: &Path, vault: &Vault) -> io::Result<Self> {
        let [at_home, link] = vault.work_folders();
        let mut inbox = Self {
            folder: path::absolute(folder).at(folder)?,
            work: at_home,
        };
        inbox.check()?;
        if !can_rename(&inbox.work, &inbox.folder)? {
            inbox.work = work_folder_near(&inbox.folder)?;
            inbox.check()?;
            disk::remove(&link)?;
            symlink(&inbox.work, &link).at(&link)?;
        }
        Ok(inbox)
    }

    /// Picked or not, a receiver needs both destinations, so it fails alike without either.
    pub(super) fn check(&self) -> io::Result<()> {
        self.destinations().iter().try_for_each(|folder| {
            disk::make_folder(folder)?;
            rustix::fs::access(folder, Access::WRITE_OK | Access::EXEC_OK).at(folder)
        })
    }

    /// Moves a message's outcome to its place, unless that was done before a crash.
    pub(super) fn place(&self, slot: &Slot, receipt: &Receipt) -> io::Result<()> {
        self.check()?;
        let (id, sender) = (receipt.anycast.0, slot.sender);
        // A sender chooses its ids, so the name has its key too: it cannot take another's name.
        let name = match receipt.ordinal {
            1 => format!("{id}-from-{sender}"),
            ordinal => format!("{id}-{ordinal}-from-{sender}"),
        };
        let destinations = self.destinations();
        let taken = destinations
            .each_ref()
            .map(|folder| folder.join(&name).exists());
        let name = match taken {
            [false, false] => name,
            _ => format!("{}-from-{sender}", slot.name),
        };
        for (outcome, folder) in OUTCOMES.iter().zip(&destinations) {
            let file = self.work.join(slot.work_name(outcome));
            disk::if_present(fs::rename(file, folder.join(&name))).at(&self.work)?;
        }
        destinations
            .iter()
            .chain([&self.work])
            .try_for_each(|folder| disk::sync_folder(folder))
    }

    /// In the order of [`OUTCOMES`].
    fn destinations(&self) -> [PathBuf; 2] {
        [self.work.join(FILLER), self.folder.clone()]
    }
}

/// Beside the inbox if that can be, since whatever reads the inbox should find only messages.
fn work_folder_near(inbox: &Path) -> io::Result<PathBuf> {
    let inbox = inbox.canonicalize().at(inbox)?;
    if let (Some(parent), Some(name)) = (inbox.parent(), inbox.file_name()) {
        let beside = parent.join(format!(".{}.panini", name.display()));
        if can_rename(parent, &inbox)? && disk::make_folder(&beside).is_ok() {
            return Ok(beside);
        }
    }
    Ok(inbox.join(".panini"))
}

/// Two mounts of one device refuse a rename too. They say so before they look for the file.
fn can_rename(from: &Path, to: &Path) -> io::Result<bool> {
    let trial = fs::rename(from.join("absent"), to.join("absent"));
    let is_across = trial.is_err_and(|error| error.kind() == io::ErrorKind::CrossesDevices);
    Ok(!is_across && from.metadata().at(from)?.dev() == to.metadata().at(to)?.dev())
}
