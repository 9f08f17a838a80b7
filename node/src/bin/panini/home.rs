//! The node's identity on disk, readable by its owner alone.

use std::{
    borrow::Cow,
    env,
    fs::{self, DirBuilder},
    os::unix::fs::DirBuilderExt,
    path::{Path, PathBuf},
    sync::Arc,
};

use anyhow::{Context, ensure};
use panini_protocol::Identity;
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::card::Card;

const FILE: &str = "identity.json";
const FORMAT: u32 = 1;

#[derive(Serialize, Deserialize)]
struct Stored<'a> {
    format: u32,
    name: String,
    address: Option<String>,
    /// PKCS #8, in hex. It is borrowed, so that only the buffers that are wiped hold it.
    #[serde(borrow)]
    secret_key: Cow<'a, str>,
}

pub struct Home {
    pub identity: Arc<Identity>,
    pub card: Card,
}

pub fn default_folder() -> anyhow::Result<PathBuf> {
    let under_home = if cfg!(target_os = "macos") {
        "Library/Application Support"
    } else {
        ".local/share"
    };
    let data = env::var_os("XDG_DATA_HOME")
        .map(PathBuf::from)
        .filter(|path| path.is_absolute());
    Ok(data
        .or_else(|| Some(env::home_dir()?.join(under_home)))
        .context("there is no home folder; give --home")?
        .join("panini"))
}

impl Home {
    pub fn create(folder: &Path, name: String, address: Option<String>) -> anyhow::Result<Self> {
        let path = folder.join(FILE);
        ensure!(
            !path.exists(),
            "{} exists, and is never overwritten; `panini card` prints its card, or give another --home",
            path.display()
        );
        let der = Identity::generate(&mut rand::rngs::OsRng).to_pkcs8()?;
        let secret_key = Zeroizing::new(hex::encode(&der));
        let write = || {
            DirBuilder::new()
                .recursive(true)
                .mode(0o700)
                .create(folder)?;
            let file = tempfile::NamedTempFile::new_in(folder)?;
            serde_json::to_writer_pretty(
                &file,
                &Stored {
                    format: FORMAT,
                    name,
                    address,
                    secret_key: secret_key.as_str().into(),
                },
            )?;
            file.as_file().sync_all()?;
            anyhow::Ok(file.persist_noclobber(&path)?)
        };
        write().with_context(|| format!("cannot write {}", path.display()))?;
        Self::open(folder)
    }

    pub fn open(folder: &Path) -> anyhow::Result<Self> {
        let path = folder.join(FILE);
        let bytes = Zeroizing::new(fs::read(&path).with_context(|| {
            format!(
                "cannot read {}; run `panini init`, or give --home",
                path.display()
            )
        })?);
        // The parsers' own errors could quote the key.
        let read = || {
            let stored = serde_json::from_slice::<Stored<'_>>(&bytes)
                .ok()
                .filter(|stored| stored.format == FORMAT)?;
            let mut der = Zeroizing::new(vec![0; stored.secret_key.len() / 2]);
            hex::decode_to_slice(&*stored.secret_key, &mut der).ok()?;
            let identity = Arc::new(Identity::from_pkcs8(&der).ok()?);
            Some(Self {
                card: Card {
                    identity: identity.public(),
                    address: stored.address,
                    name: stored.name,
                },
                identity,
            })
        };
        read().with_context(|| {
            format!(
                "{} is damaged, or from a later release; restore it, or upgrade",
                path.display()
            )
        })
    }
}
