//! A home with one damaged file, under all that its owner can do without a network. The first byte
//! chooses the file, and the rest replaces it.

use std::{
    fs,
    path::{Path, PathBuf},
    sync::LazyLock,
};

use crate::home::{Home, Result};

pub const MEMORY: u64 = 2 << 20;

/// The files of a sender, a receiver and a keeper, with their paths from the fixtures' folder.
static FILES: LazyLock<Vec<(PathBuf, Vec<u8>)>> = LazyLock::new(|| {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures");
    let (mut files, mut paths) = (
        Vec::new(),
        ["state-1", "state-2", "state-3"]
            .map(|name| root.join(name))
            .to_vec(),
    );
    while let Some(path) = paths.pop() {
        if path.is_dir() {
            paths.extend(path.read_dir().unwrap().map(|entry| entry.unwrap().path()));
        } else if path
            .extension()
            .is_some_and(|end| end != "body" && end != "partial")
        {
            let name = path.strip_prefix(&root).unwrap();
            files.push((name.into(), fs::read(&path).unwrap()));
        }
    }
    files.sort();
    files
});

pub fn run(input: &[u8]) -> bool {
    let Some((number, bytes)) = input.split_first() else {
        return false;
    };
    let damaged = &FILES[usize::from(*number) % FILES.len()].0;
    let (folder, home) = (
        tempfile::tempdir().unwrap(),
        &PathBuf::from_iter(damaged.iter().take(2)),
    );
    for (name, intact) in FILES.iter().filter(|(name, _)| name.starts_with(home)) {
        let path = folder.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, if name == damaged { bytes } else { intact }).unwrap();
    }
    inspect(&folder.path().join(home))
        .inspect_err(|error| assert!(!error.to_string().contains(char::is_control)))
        .is_ok()
}

fn inspect(folder: &Path) -> Result<()> {
    let home = Home::open(folder)?;
    super::cards::check(home.card());
    home.sent()?;
    home.inbox()?;
    home.has_onion_address()?;
    home.switches().known()?;
    let charged: u64 = home.holdings()?.iter().map(|held| held.charged).sum();
    assert!(home.tidy()? <= charged);
    Ok(())
}

pub fn seeds() -> Vec<Vec<u8>> {
    let numbered = (0..).zip(&*FILES);
    numbered
        .map(|(number, (_, bytes))| [&[number], &bytes[..]].concat())
        .collect()
}
