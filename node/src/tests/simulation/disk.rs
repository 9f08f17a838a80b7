//! A machine's two drives, `/home` and `/media`, and what a power cut leaves of them.
//!
//! As on ext4, changes to names reach a drive in order, and syncing a folder commits all so far. A
//! power cut keeps any number of the later ones. A file keeps its synced contents, or its latest.

use std::{
    collections::BTreeMap,
    io::{self, ErrorKind},
    sync::{Arc, Mutex},
};

use super::world::{World, lock};
use crate::system::Birthmark;

pub const DRIVES: [&str; 2] = ["/home", "/media"];

#[derive(Clone, Default)]
pub struct Contents {
    pub bytes: Vec<u8>,
    pub synced: Vec<u8>,
    pub is_dirty: bool,
    pub reserved: usize,
    pub birthmark: Birthmark,
}

#[derive(Clone)]
pub enum Node {
    Folder,
    File(Arc<Mutex<Contents>>),
}

impl Node {
    /// A file whose bytes are on the drive.
    pub fn file(bytes: Vec<u8>, birthmark: Birthmark) -> Self {
        Self::File(Arc::new(Mutex::new(Contents {
            synced: bytes.clone(),
            bytes,
            birthmark,
            ..Contents::default()
        })))
    }

    /// The same bytes in a file of its own, which has a new birthmark if one is given.
    pub fn copy(&self, birthmark: Option<Birthmark>) -> Self {
        match self {
            Self::Folder => Self::Folder,
            Self::File(contents) => {
                let contents = lock(contents);
                Self::file(
                    contents.bytes.clone(),
                    birthmark.unwrap_or(contents.birthmark),
                )
            }
        }
    }

    pub fn bytes(&self) -> Option<Vec<u8>> {
        match self {
            Self::Folder => None,
            Self::File(contents) => Some(lock(contents).bytes.clone()),
        }
    }
}

#[derive(Default)]
pub struct Drive {
    pub is_away: bool,
    pub is_full: bool,
    /// For each change to names that is not synced, what the names led to before.
    undo: Vec<Vec<(String, Option<Node>)>>,
}

pub struct Disk {
    names: BTreeMap<String, Node>,
    pub links: BTreeMap<String, String>,
    pub drives: [Drive; 2],
}

impl Disk {
    pub fn new() -> Self {
        let folders = ["/", DRIVES[0], DRIVES[1]];
        Self {
            names: folders.map(|name| (name.into(), Node::Folder)).into(),
            links: BTreeMap::new(),
            drives: Default::default(),
        }
    }

    /// The drive that a path is on, or would be on if that were mounted.
    pub fn drive_of(path: &str) -> Option<usize> {
        DRIVES.iter().position(|root| path.starts_with(root))
    }

    pub fn is_away(&self, path: &str) -> bool {
        Self::drive_of(path).is_some_and(|drive| self.drives[drive].is_away)
    }

    pub fn is_full(&self, path: &str) -> bool {
        Self::drive_of(path).is_some_and(|drive| self.drives[drive].is_full)
    }

    pub fn follow(&self, path: &str) -> String {
        let mut links = self.links.iter();
        let followed =
            links.find_map(|(link, target)| Some(format!("{target}{}", path.strip_prefix(link)?)));
        followed
            .as_deref()
            .unwrap_or(path)
            .trim_end_matches('/')
            .chars()
            .chain((path == "/").then_some('/'))
            .collect()
    }

    /// Of a drive that is away, only the bare mount point is there.
    pub fn get(&self, path: &str) -> io::Result<&Node> {
        let is_hidden = self.is_away(path) && !DRIVES.contains(&path);
        self.names
            .get(path)
            .filter(|_| !is_hidden)
            .ok_or(ErrorKind::NotFound.into())
    }

    /// All that is in a folder, at any depth.
    pub fn under(&self, folder: &str) -> impl Iterator<Item = (&String, &Node)> {
        self.names.range(format!("{folder}/")..format!("{folder}0"))
    }

    /// Changes some names of one drive at once.
    pub fn change(&mut self, changes: Vec<(String, Option<Node>)>) {
        let drive = Self::drive_of(&changes[0].0).unwrap();
        let before = changes
            .into_iter()
            .map(|(name, node)| (name.clone(), self.set(name, node)));
        let before = before.collect();
        self.drives[drive].undo.push(before);
    }

    pub fn commit(&mut self, path: &str) {
        if let Some(drive) = Self::drive_of(path) {
            self.drives[drive].undo.clear();
        }
    }

    pub fn cut_power(&mut self, world: &World) {
        for drive in 0..DRIVES.len() {
            let mut undo = std::mem::take(&mut self.drives[drive].undo);
            let lost = undo.split_off(world.pick(0..=undo.len()));
            for (name, node) in lost.into_iter().flatten().rev() {
                self.set(name, node);
            }
        }
        for node in self.names.values() {
            if let Node::File(contents) = node {
                let contents = &mut *lock(contents);
                match contents.is_dirty && world.one_in(2) {
                    true => contents.synced.clone_from(&contents.bytes),
                    false => contents.bytes.clone_from(&contents.synced),
                }
                contents.is_dirty = false;
            }
        }
    }

    /// Behind the back of the drive's journal.
    pub fn set(&mut self, name: String, node: Option<Node>) -> Option<Node> {
        match node {
            Some(node) => self.names.insert(name, node),
            None => self.names.remove(&name),
        }
    }
}
