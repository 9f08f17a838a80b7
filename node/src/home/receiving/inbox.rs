//! The inbox, and the work folder on the same disk from which whole files are moved into it.

use std::{
    io,
    path::{self, Path, PathBuf},
};

use serde::{Deserialize, Serialize};

use super::{
    file_names::move_under_free_name,
    receipt::{FILLER, OUTCOMES, Receipt, Slot},
    store::ReceiverStore,
};
use crate::{
    home::{
        Home,
        storage::{
            disk::{self, At},
            record::{self, Record},
        },
    },
    system::current,
};

/// The file in a home that remembers its latest inbox, and which drive that was on.
const RECORD: &str = "inbox.json";

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Inbox {
    folder: PathBuf,
    pub(crate) work: PathBuf,
    /// Where the drive that holds both is mounted, unless the home is on that drive too.
    mount_point: Option<PathBuf>,
}

impl Record for Inbox {}

impl Inbox {
    /// An inbox that is known to be on a drive that is away opens, and refuses all until it is back.
    pub(crate) fn open(folder: &Path, home: &Home) -> io::Result<Self> {
        let (folder, path) = (path::absolute(folder).at(folder)?, home.folder.join(RECORD));
        let [at_home, link] = ReceiverStore::of(home).work_folders();
        let known = disk::unless_damaged(record::read::<Self>(&path))?.flatten();
        let known = known.or_else(|| Self::of_link(&link, &folder));
        if let Some(known) = known.filter(|known| known.folder == folder)
            && let Err(error) = known.require_drive()
        {
            // Either file is enough to remember the drive by.
            let mut files = path.display().to_string();
            if current().files().read_link(&link).is_ok() {
                files += &format!(" and {}", link.display());
            }
            tracing::warn!(
                "{error}. If it is gone for good, delete {files}, or give another --inbox"
            );
            return Ok(known);
        }
        disk::make_folder(&folder)?;
        disk::make_folder(&at_home)?;
        let mut inbox = Self {
            folder,
            work: path::absolute(&at_home).at(&at_home)?,
            mount_point: None,
        };
        if !is_one_mount(&inbox.work, &inbox.folder)? {
            inbox.mount_point = mount_point_of(&inbox.folder)?;
            inbox.work = work_folder_near(&inbox.folder)?;
            disk::remove(&link)?;
            current().files().make_link(&inbox.work, &link).at(&link)?;
        }
        inbox.check()?;
        // A full disk, or a path that is not Unicode, is no reason not to listen.
        if let Err(error) = record::write(&path, &inbox) {
            tracing::warn!("cannot note which drive the inbox is on: {error}");
        }
        Ok(inbox)
    }

    /// The latest inbox's times would show whether a message was ever taken out of it.
    pub(crate) fn touch_latest(home: &Home) {
        if let Ok(Some(inbox)) = record::read::<Self>(&home.folder.join(RECORD)) {
            disk::touch(&inbox.folder);
        }
    }

    /// A home from before the record existed still has the link to an inbox's work folder on another
    /// drive. It does not say where that was mounted, but some folder above the inbox must be.
    fn of_link(link: &Path, folder: &Path) -> Option<Self> {
        let work = current().files().read_link(link).ok()?;
        let is_ours = work == folder.join(WITHIN) || Some(&work) == beside(folder).as_ref();
        let is_there = |path: &&Path| disk::exists(path).unwrap_or(false);
        let mount_point = work.ancestors().find(is_there)?.to_owned();
        (is_ours && mount_point != work).then(|| Self {
            folder: folder.into(),
            work,
            mount_point: Some(mount_point),
        })
    }

    /// Fails while the inbox's drive is not mounted. Its path would otherwise be made again on the
    /// bare mount point, and the plaintext would land on a disk that its owner did not choose.
    pub(crate) fn require_drive(&self) -> io::Result<()> {
        let is_mounted = match &self.mount_point {
            Some(path) => disk::exists(path)? && is_mount_point(path)?,
            None => true,
        };
        // An inbox that was deleted is made again, but only among other things of its owner's.
        let is_among_others = || {
            Ok::<_, io::Error>(
                !disk::list(self.folder.parent().unwrap_or(&self.folder))?.is_empty(),
            )
        };
        match is_mounted && (disk::exists(&self.folder)? || is_among_others()?) {
            true => Ok(()),
            false => Err(io::Error::other(format!(
                "the inbox {} is not there, so every message is refused or kept waiting; mount its drive again, or make the folder again if you deleted it",
                self.folder.display()
            ))),
        }
    }

    /// Picked or not, a receiver needs both destinations, so it fails alike without either.
    pub(crate) fn check(&self) -> io::Result<()> {
        self.require_drive()?;
        self.destinations().iter().try_for_each(|folder| {
            disk::make_folder(folder)?;
            current().files().check_writable(folder).at(folder)
        })
    }

    /// Moves a message's outcome to its place, unless that was done before a crash. `own_name` is the
    /// one that its sender gave, if the file is to have that.
    pub(crate) fn place(
        &self,
        slot: &Slot,
        receipt: &Receipt,
        own_name: Option<&str>,
    ) -> io::Result<()> {
        self.check()?;
        let (sender, name) = (slot.sender, receipt.default_name(slot.sender));
        if let Some(own_name) = own_name {
            // A failure must not be logged, since only the picked get here. The other name follows.
            let picked = self.work.join(slot.work_name(OUTCOMES[1]));
            move_under_free_name(&picked, &self.folder, own_name).ok();
        }
        let destinations = self.destinations();
        let [filler, inbox] = destinations
            .each_ref()
            .map(|folder| disk::exists(&folder.join(&name)));
        let name = match [filler?, inbox?] {
            [false, false] => name,
            _ => format!("{}-from-{sender}", slot.name),
        };
        for (outcome, folder) in OUTCOMES.iter().zip(&destinations) {
            let file = self.work.join(slot.work_name(outcome));
            disk::if_present(disk::rename(&file, &folder.join(&name)))?;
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

/// The work folder's name inside an inbox that is the root of its drive.
const WITHIN: &str = ".panini";

fn beside(inbox: &Path) -> Option<PathBuf> {
    Some(inbox.with_file_name(format!(".{}.panini", inbox.file_name()?.display())))
}

/// Beside the inbox if that can be, since whatever reads the inbox should find only messages.
fn work_folder_near(inbox: &Path) -> io::Result<PathBuf> {
    let inbox = current().files().resolve(inbox).at(inbox)?;
    match beside(&inbox) {
        Some(beside) if !is_mount_point(&inbox)? && disk::make_folder(&beside).is_ok() => {
            Ok(beside)
        }
        _ => Ok(inbox.join(WITHIN)),
    }
}

/// Nothing for a folder on the root's own file system, which cannot go away.
fn mount_point_of(folder: &Path) -> io::Result<Option<PathBuf>> {
    for ancestor in current().files().resolve(folder).at(folder)?.ancestors() {
        if is_mount_point(ancestor)? {
            return Ok(Some(ancestor.into()));
        }
    }
    Ok(None)
}

fn is_mount_point(folder: &Path) -> io::Result<bool> {
    folder
        .parent()
        .map_or(Ok(false), |parent| Ok(!is_one_mount(parent, folder)?))
}

fn is_one_mount(one: &Path, other: &Path) -> io::Result<bool> {
    current().files().is_one_mount(one, other).at(other)
}
