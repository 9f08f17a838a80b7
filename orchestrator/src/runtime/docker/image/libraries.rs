//! The shared libraries that an executable needs, as its dynamic loader lists them.

use std::{
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::Context;

/// glibc before 2.34 loads these to look up a name, and the loader does not list them.
const NAME_SERVICE_LIBRARIES: [&str; 3] =
    ["libnss_dns.so.2", "libnss_files.so.2", "libresolv.so.2"];

/// Each pair is a path in the image, and one here. All but the loader go into `folder`.
pub fn of(executable: &Path, folder: &str) -> anyhow::Result<Vec<(PathBuf, PathBuf)>> {
    let listing = Command::new(executable)
        .arg("--version")
        .env("LD_TRACE_LOADED_OBJECTS", "1")
        .output()
        .context("cannot list this executable's libraries")?;
    let mut files = Vec::new();
    for line in String::from_utf8_lossy(&listing.stdout).lines() {
        let line = line
            .trim()
            .rsplit_once(" (")
            .map_or(line, |(entry, _address)| entry);
        let (name, path) = line.split_once(" => ").unwrap_or((line, line));
        let path = Path::new(path);
        if let Some(loader) = name.strip_prefix('/') {
            files.push((loader.into(), path.into()));
        } else if path.is_absolute() {
            let extras = if name.starts_with("libc.so") {
                &NAME_SERVICE_LIBRARIES[..]
            } else {
                &[]
            };
            let beside = extras
                .iter()
                .map(|extra| (*extra, path.with_file_name(extra)))
                .filter(|extra| extra.1.exists());
            files.extend(
                beside
                    .chain([(name, path.into())])
                    .map(|(name, path)| (Path::new(folder).join(name), path)),
            );
        }
    }
    Ok(files)
}
