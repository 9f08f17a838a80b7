//! A simulated disk, as one process sees it.

use std::{
    io::{self, ErrorKind},
    path::{Path, PathBuf},
    sync::{Arc, Mutex, MutexGuard, Weak},
};

use tokio_util::sync::CancellationToken;

use super::{
    disk::{Contents, Disk, Node},
    world::{World, lock},
};
use crate::system::{Access, Birthmark, File, FileSystem, Kind, OpenFile};

/// The handles that hold a lock on a machine, and whether each shares it.
pub type Locks = Mutex<Vec<(Weak<Handle>, bool)>>;

#[derive(Clone)]
pub struct Files {
    world: Arc<World>,
    disk: Arc<Mutex<Disk>>,
    locks: Arc<Locks>,
    death: CancellationToken,
    before_write: Arc<dyn Fn() -> io::Result<()> + Send + Sync>,
}

impl Files {
    pub fn new(
        world: &Arc<World>,
        disk: &Arc<Mutex<Disk>>,
        locks: &Arc<Locks>,
        death: &CancellationToken,
        before_write: impl Fn() -> io::Result<()> + Send + Sync + 'static,
    ) -> Self {
        Self {
            world: world.clone(),
            disk: disk.clone(),
            locks: locks.clone(),
            death: death.clone(),
            before_write: Arc::new(before_write),
        }
    }

    fn to_read(&self, path: &Path) -> io::Result<(MutexGuard<'_, Disk>, String)> {
        if self.death.is_cancelled() {
            return Err(io::Error::other("the process is dead"));
        }
        let disk = lock(&self.disk);
        let path = disk.follow(path.to_str().unwrap());
        Ok((disk, path))
    }

    fn to_write(&self, path: &Path) -> io::Result<(MutexGuard<'_, Disk>, String)> {
        drop(self.to_read(path)?);
        (self.before_write)()?;
        self.to_read(path)
    }

    fn create(&self, path: &Path, node: Node) -> io::Result<()> {
        let (mut disk, path) = self.to_write(path)?;
        disk.get(path.rsplit_once('/').unwrap().0)?;
        self.world.require(
            !disk.is_away(&path),
            format_args!("{path} was made on a bare mount point"),
        );
        if matches!(node, Node::Folder) && disk.is_full(&path) {
            return Err(ErrorKind::StorageFull.into());
        }
        disk.change(vec![(path, Some(node))]);
        Ok(())
    }

    fn node(&self, path: &Path) -> io::Result<(Node, String)> {
        let (disk, path) = self.to_read(path)?;
        Ok((disk.get(&path)?.clone(), path))
    }
}

impl FileSystem for Files {
    fn open(&self, path: &Path, access: Access) -> io::Result<File> {
        if access == Access::Create && self.node(path).is_err() {
            self.create(path, Node::file(Vec::new(), self.world.bytes()))?;
        }
        let (node, path) = self.node(path)?;
        Ok(Arc::new_cyclic(|this| Handle {
            files: self.clone(),
            node,
            path,
            this: this.clone(),
        }))
    }

    fn kind(&self, path: &Path) -> io::Result<Kind> {
        Ok(match self.node(path)?.0 {
            Node::Folder => Kind::Folder,
            Node::File(_) => Kind::File,
        })
    }

    fn list(&self, folder: &Path) -> io::Result<Vec<PathBuf>> {
        let (disk, path) = self.to_read(folder)?;
        disk.get(&path)?;
        let names = disk.under(&path).map(|(name, _)| &name[path.len() + 1..]);
        let entries = names.filter(|name| !name.contains('/') && !disk.is_away(&path));
        Ok(entries.map(|name| folder.join(name)).collect())
    }

    fn make_folder(&self, path: &Path) -> io::Result<()> {
        self.create(path, Node::Folder)
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        let (node, _) = self.node(from)?;
        self.node(to.parent().unwrap())?;
        let (mut disk, from) = self.to_write(from)?;
        let to = disk.follow(to.to_str().unwrap());
        if from.ends_with(".partial") {
            let anycast = from.rsplit('-').nth(1).unwrap();
            lock(&self.world.openings).push((self.world.now(), anycast.into()));
        }
        disk.change(vec![(from, None), (to, Some(node))]);
        Ok(())
    }

    fn remove_file(&self, path: &Path) -> io::Result<()> {
        if self
            .to_read(path)?
            .0
            .links
            .remove(path.to_str().unwrap())
            .is_some()
        {
            return Ok(());
        }
        self.remove_folder(path)
    }

    fn remove_folder(&self, path: &Path) -> io::Result<()> {
        self.node(path)?;
        let (mut disk, path) = self.to_write(path)?;
        let within: Vec<String> = disk.under(&path).map(|(name, _)| name.clone()).collect();
        for name in within.into_iter().rev().chain([path]) {
            disk.change(vec![(name, None)]);
        }
        Ok(())
    }

    fn make_link(&self, target: &Path, link: &Path) -> io::Result<()> {
        let (mut disk, link) = self.to_write(link)?;
        disk.links.insert(link, target.display().to_string());
        Ok(())
    }

    fn read_link(&self, link: &Path) -> io::Result<PathBuf> {
        let target = self
            .to_read(link)?
            .0
            .links
            .get(link.to_str().unwrap())
            .map(PathBuf::from);
        target.ok_or(ErrorKind::NotFound.into())
    }

    fn resolve(&self, path: &Path) -> io::Result<PathBuf> {
        Ok(self.node(path)?.1.into())
    }

    fn check_writable(&self, folder: &Path) -> io::Result<()> {
        self.node(folder).map(drop)
    }

    fn space(&self, folder: &Path) -> io::Result<(u64, u64)> {
        let (disk, path) = self.to_read(folder)?;
        disk.get(&path)?;
        let drive = Disk::drive_of(&path).filter(|_| !disk.is_away(&path));
        let free = if disk.is_full(&path) { 0 } else { 1 << 40 };
        Ok((drive.map_or(9, |drive| drive as u64), free))
    }

    fn is_one_mount(&self, one: &Path, other: &Path) -> io::Result<bool> {
        Ok(self.space(one)?.0 == self.space(other)?.0)
    }
}

pub struct Handle {
    files: Files,
    node: Node,
    path: String,
    this: Weak<Self>,
}

impl Handle {
    fn contents(&self) -> io::Result<MutexGuard<'_, Contents>> {
        let is_away = self
            .files
            .to_read(self.path.as_ref())?
            .0
            .is_away(&self.path);
        match &self.node {
            Node::File(contents) if !is_away => Ok(lock(contents)),
            _ => Err(io::Error::other("the drive is gone")),
        }
    }

    /// The contents, to be changed so that they have at least `length` bytes.
    fn with_room(&self, length: usize) -> io::Result<MutexGuard<'_, Contents>> {
        let is_full = self
            .files
            .to_write(self.path.as_ref())?
            .0
            .is_full(&self.path);
        let mut contents = self.contents()?;
        if is_full && length > contents.bytes.len().max(contents.reserved) {
            return Err(ErrorKind::StorageFull.into());
        }
        contents.is_dirty = true;
        Ok(contents)
    }

    fn take_lock(&self, shares: bool) -> io::Result<bool> {
        drop(self.files.to_read(self.path.as_ref())?);
        let mut locks = lock(&self.files.locks);
        locks.retain(|(holder, _)| {
            holder
                .upgrade()
                .is_some_and(|holder| !holder.files.death.is_cancelled())
        });
        let is_free = locks.iter().all(|(holder, is_shared)| {
            let holder = holder.upgrade().unwrap();
            let is_same = match (&holder.node, &self.node) {
                (Node::File(one), Node::File(other)) => Arc::ptr_eq(one, other),
                _ => holder.path == self.path,
            };
            !is_same || shares && *is_shared
        });
        locks.extend(is_free.then(|| (self.this.clone(), shares)));
        Ok(is_free)
    }

    /// Work that blocks runs whole here, so a lock that is taken was held across an `await`, or twice.
    fn wait_for_lock(&self, shares: bool) -> io::Result<()> {
        let is_free = self.take_lock(shares)?;
        self.files
            .world
            .require(is_free, format_args!("a deadlock on {}", self.path));
        Ok(())
    }
}

impl OpenFile for Handle {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        let contents = self.contents()?;
        let bytes = contents
            .bytes
            .get(offset as usize..offset as usize + buffer.len());
        buffer.copy_from_slice(bytes.ok_or(ErrorKind::UnexpectedEof)?);
        Ok(())
    }

    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        let (start, end) = (offset as usize, offset as usize + bytes.len());
        let stored = &mut self.with_room(end)?.bytes;
        stored.resize(stored.len().max(end), 0);
        stored[start..end].copy_from_slice(bytes);
        Ok(())
    }

    fn length(&self) -> io::Result<u64> {
        Ok(self.contents()?.bytes.len() as u64)
    }

    fn set_length(&self, length: u64) -> io::Result<()> {
        self.with_room(length as usize)?
            .bytes
            .resize(length as usize, 0);
        Ok(())
    }

    fn reserve(&self, length: u64) -> io::Result<()> {
        self.with_room(length as usize)?.reserved = length as usize;
        Ok(())
    }

    /// As on Linux, what a failed sync could not write counts as written from then on.
    fn sync(&self) -> io::Result<()> {
        let attempt = self.files.to_write(self.path.as_ref());
        if let Node::Folder = self.node {
            return attempt.map(|(mut disk, path)| disk.commit(&path));
        }
        let attempt = attempt.map(drop);
        let contents = &mut *self.contents()?;
        if std::mem::take(&mut contents.is_dirty) && attempt.is_ok() {
            contents.synced.clone_from(&contents.bytes);
        }
        attempt
    }

    fn birthmark(&self) -> io::Result<Birthmark> {
        Ok(self.contents()?.birthmark)
    }

    fn is_linked(&self) -> io::Result<bool> {
        let named = self.files.node(self.path.as_ref());
        Ok(
            matches!((named, &self.node), (Ok((Node::File(one), _)), Node::File(other)) if Arc::ptr_eq(&one, other)),
        )
    }

    fn lock(&self) -> io::Result<()> {
        self.wait_for_lock(false)
    }

    fn lock_shared(&self) -> io::Result<()> {
        self.wait_for_lock(true)
    }

    fn try_lock(&self) -> io::Result<bool> {
        self.take_lock(false)
    }
}
