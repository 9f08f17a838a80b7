//! What happens to a home behind `panini`'s back: it is restored from an earlier moment, a file in it
//! is damaged, or another program leaves files there.

use std::time::Duration;

use super::{
    disk::{Disk, Node},
    world::{World, lock},
};

pub const HOME: &str = "/home/panini";

/// What other programs make of a file's name.
const FOREIGN_NAMES: [(&str, &str); 4] = [
    ("._", ""),
    ("", "~"),
    ("", ".bak"),
    ("", " (conflicted copy).json"),
];
const FOREIGN_BYTES: &[u8] = b"\0\x05\x16\x07 not panini's";

/// A home as it was at one moment, which may be in the middle of a command.
#[derive(Clone)]
pub struct Backup {
    pub at: Duration,
    nodes: Vec<(String, Node)>,
}

/// The identity is left out, so that a home keeps its address, and so is the inbox.
fn is_state(name: &str) -> bool {
    !name.contains("/inbox") && !name.contains("/identity.json")
}

impl Backup {
    pub fn of(disk: &Disk, world: &World) -> Self {
        let state = disk.under(HOME).filter(|(name, _)| is_state(name));
        Self {
            at: world.now(),
            nodes: state
                .map(|(name, node)| (name.clone(), node.copy(None)))
                .collect(),
        }
    }

    /// Whether it has a record whose path has this in it.
    pub fn has_record(&self, part: &str) -> bool {
        self.nodes
            .iter()
            .any(|(name, _)| name.contains(part) && name.ends_with(".json") && !is_foreign(name))
    }

    /// Whether it has a file whose path has this in it.
    #[cfg(feature = "testbed")]
    pub fn has_file(&self, part: &str) -> bool {
        self.nodes.iter().any(|(name, _)| name.contains(part))
    }

    /// Copying files gives them new birthmarks. A snapshot of the whole disk does not.
    pub fn put_back(&self, disk: &mut Disk, world: &World, is_snapshot: bool) {
        disk.commit(HOME);
        for (name, _) in Self::of(disk, world).nodes {
            disk.set(name, None);
        }
        for (name, node) in &self.nodes {
            disk.set(
                name.clone(),
                Some(node.copy((!is_snapshot).then(|| world.bytes()))),
            );
        }
    }
}

fn is_foreign(name: &str) -> bool {
    name.contains("/._") || name.ends_with('~') || name.ends_with(".bak") || name.contains(' ')
}

/// The names of `panini`'s own files that have any of these in their path.
pub fn own_files(disk: &Disk, parts: &[&str]) -> Vec<String> {
    let files = disk.under(HOME).filter(|(name, node)| {
        matches!(node, Node::File(_))
            && is_state(name)
            && !is_foreign(name)
            && parts.iter().any(|part| name.contains(part))
    });
    files.map(|(name, _)| name.clone()).collect()
}

/// Flips one bit in one of those files, or empties it, or removes it if that is allowed. Returns its name.
pub fn damage(disk: &mut Disk, world: &World, parts: &[&str], may_remove: bool) -> Option<String> {
    let mut names = own_files(disk, parts);
    names.retain(|name| !name.ends_with("lock") && !name.ends_with(".draft"));
    let name = names.get(world.pick(0..names.len().max(1)))?.clone();
    let Ok(Node::File(contents)) = disk.get(&name).cloned() else {
        return None;
    };
    let contents = &mut *lock(&contents);
    match world.pick(0..5) {
        0 if may_remove => {
            disk.commit(HOME);
            disk.set(name.clone(), None);
        }
        1 => contents.bytes.clear(),
        _ => {
            let bit = world.pick(0..(contents.bytes.len() * 8).max(1));
            *contents.bytes.get_mut(bit / 8)? ^= 1 << (bit % 8);
        }
    }
    contents.synced.clone_from(&contents.bytes);
    Some(name)
}

/// Leaves a foreign file beside one of `panini`'s. Returns its name, if its folder is one that stays.
pub fn litter(disk: &mut Disk, world: &World) -> Option<String> {
    let names = own_files(disk, &["/receiver/0", "/sender/", "/switches/"]);
    let (folder, name) = names
        .get(world.pick(0..names.len().max(1)))?
        .rsplit_once('/')?;
    let (before, after) = FOREIGN_NAMES[world.pick(0..FOREIGN_NAMES.len())];
    let path = format!("{folder}/{before}{name}{after}");
    disk.commit(HOME);
    disk.set(
        path.clone(),
        Some(Node::file(FOREIGN_BYTES.into(), world.bytes())),
    );
    (!path.contains("/sender/")).then_some(path)
}

pub fn is_untouched(disk: &Disk, foreign: &str) -> bool {
    disk.get(foreign).ok().and_then(Node::bytes).as_deref() == Some(FOREIGN_BYTES)
}
