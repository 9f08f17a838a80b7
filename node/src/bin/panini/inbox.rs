//! Received messages, one file each.

use std::{
    fs::DirBuilder,
    io::{self, Write},
    os::unix::fs::DirBuilderExt,
    path::{Path, PathBuf},
};

use anyhow::Context;
use panini_node::Delivery;
use tempfile::NamedTempFile;

pub struct Inbox(PathBuf);

impl Inbox {
    pub fn open(folder: &Path) -> anyhow::Result<Self> {
        let writable = DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(folder)
            .and_then(|()| NamedTempFile::new_in(folder));
        writable.with_context(|| {
            format!(
                "cannot write to {}; give --inbox a writable folder",
                folder.display()
            )
        })?;
        Ok(Self(folder.into()))
    }

    /// A receiver that was not picked writes as many bytes and deletes them, so that a slow or full
    /// disk shows alike in both cases.
    pub fn store(&self, delivery: &Delivery) -> io::Result<()> {
        let filler = vec![0; delivery.size];
        let mut file = NamedTempFile::new_in(&self.0)?;
        file.write_all(delivery.message.as_deref().unwrap_or(&filler))?;
        file.as_file().sync_all()?;
        if delivery.message.is_some() {
            // A sender chooses its ids, so the name has its key too: it cannot take another's name.
            file.persist_noclobber(
                self.0
                    .join(format!("{}-from-{}", delivery.anycast, delivery.sender)),
            )?;
        }
        Ok(())
    }
}
