//! The node's identity on disk, readable by its owner alone.

use std::{
    borrow::Cow,
    io,
    path::{Path, PathBuf},
    sync::Arc,
};

use panini_protocol::Identity;
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::{
    card::{self, Card},
    error::{Error, Result},
    storage::{IDENTITY_FILE, StoreFolder, disk},
};
use crate::system::{self, Random};

const FORMAT: u32 = 1;

/// A node's identity and state, in one folder.
#[derive(Clone)]
pub struct Home {
    pub(crate) folder: PathBuf,
    pub(crate) identity: Arc<Identity>,
    pub(crate) card: Card,
}

#[derive(Serialize, Deserialize)]
struct Stored<'a> {
    format: u32,
    name: String,
    address: Option<String>,
    /// Absent where the card was first printed without one, so that it is printed again as it was.
    #[serde(default)]
    checksum: bool,
    /// PKCS #8, in hex. It is borrowed, so that only the buffers that are wiped hold it.
    #[serde(borrow)]
    secret_key: Cow<'a, str>,
}

impl Home {
    /// Makes a new identity in `folder`. It never overwrites one. Only a node with an address,
    /// `host:port`, can listen.
    pub fn create(folder: &Path, name: &str, address: Option<&str>) -> Result<Self> {
        let identity = Identity::generate(&mut Random);
        let address = address.map(card::typed_address).transpose()?;
        let card = Card::new(identity.public(), name, address.as_deref(), true)?;
        let path = folder.join(IDENTITY_FILE);
        let unwritable = |error| Error::input(format!("cannot write {error}; give another --home"));
        let _lock = disk::lock(folder).map_err(unwritable)?;
        if disk::exists(&path)? || system::current().files().read_link(&path).is_ok() {
            return Err(Error::input(format!(
                "{} exists, and is never overwritten; `panini card` prints its card, or give another --home",
                path.display()
            )));
        }
        store(&identity, &card, &path).map_err(unwritable)?;
        Self::open(folder)
    }

    /// Opens the home that [`Self::create`] or `panini init` made in `folder`.
    pub fn open(folder: &Path) -> Result<Self> {
        let path = folder.join(IDENTITY_FILE);
        let bytes = disk::read(&path).and_then(|bytes| {
            bytes.ok_or_else(|| {
                io::Error::other(format!("{}: there is no such file", path.display()))
            })
        });
        let bytes = bytes.map_err(|error| {
            Error::input(format!(
                "cannot read {error}; run `panini init`, or give --home"
            ))
        })?;
        // The parsers' own errors could quote the key.
        let read = || {
            let json = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes);
            let stored = serde_json::from_slice::<Stored<'_>>(json)
                .ok()
                .filter(|stored| stored.format == FORMAT)?;
            let mut der = Zeroizing::new(vec![0; stored.secret_key.len() / 2]);
            hex::decode_to_slice(&*stored.secret_key, &mut der).ok()?;
            let identity = Arc::new(Identity::from_pkcs8(&der).ok()?);
            let address = stored.address.as_deref();
            Some(Self {
                card: Card::new(identity.public(), &stored.name, address, stored.checksum).ok()?,
                identity,
                folder: folder.into(),
            })
        };
        read().ok_or_else(|| Error::input(disk::damaged(&path)))
    }

    /// This node's own card.
    pub fn card(&self) -> &Card {
        &self.card
    }

    /// Stores a new address, `host:port`, for this node. Its keys stay the same, so others can take
    /// the new [`Self::card`] in place of the old one.
    pub fn set_address(&mut self, address: &str) -> Result<()> {
        let address = card::typed_address(address)?;
        let card = Card::new(self.card.identity(), self.card.name(), Some(&address), true)?;
        let _lock = self.store_folder("").lock()?;
        store(&self.identity, &card, &self.folder.join(IDENTITY_FILE))?;
        self.card = card;
        Ok(())
    }

    pub(crate) fn store_folder(&self, name: &str) -> StoreFolder {
        StoreFolder::new(&self.folder, name)
    }
}

fn store(identity: &Identity, card: &Card, path: &Path) -> io::Result<()> {
    let secret_key = Zeroizing::new(hex::encode(identity.to_pkcs8().map_err(io::Error::other)?));
    let stored = Stored {
        format: FORMAT,
        name: card.name().into(),
        address: card.address().map(String::from),
        checksum: true,
        secret_key: secret_key.as_str().into(),
    };
    // A buffer that grew would leave the key behind.
    let mut json = Zeroizing::new(Vec::with_capacity(4096));
    serde_json::to_writer_pretty(&mut *json, &stored)?;
    disk::write(path, &json)
}
