//! Writing a file without harm to what is there.

use std::{
    fs::{self, File},
    io::{self, Read, Write},
    os::unix::fs::PermissionsExt,
    path::Path,
};

/// A reader finds the file whole, or as it was before.
pub(super) fn write_whole(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let mut file = tempfile::Builder::new()
        .permissions(fs::Permissions::from_mode(0o666))
        .tempfile_in(folder_of(path))?;
    file.write_all(bytes)?;
    file.as_file().sync_all()?;
    file.persist(path)?;
    Ok(())
}

/// Whether a file is absent, empty, or has one of the `marks` near its start. What we wrote can be
/// made again, but a slip in a flag must not destroy anything else.
pub fn is_replaceable(path: &Path, marks: &[&str]) -> io::Result<bool> {
    if !path.is_file() {
        return Ok(true);
    }
    let mut head = Vec::new();
    File::open(path)?.take(200).read_to_end(&mut head)?;
    let head = String::from_utf8_lossy(&head);
    Ok(head.is_empty() || marks.iter().any(|mark| head.contains(mark)))
}

pub(super) fn folder_of(file: &Path) -> &Path {
    let parent = file
        .parent()
        .filter(|folder| !folder.as_os_str().is_empty());
    parent.unwrap_or(Path::new("."))
}
