//! The node's identity on disk, readable by its owner alone.

use std::{borrow::Cow, fs, path::Path, sync::Arc};

use panini_protocol::Identity;
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::{Card, Error, Home, Result, card, disk};

const FILE: &str = "identity.json";
const FORMAT: u32 = 1;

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
        let identity = Identity::generate(&mut rand::rngs::OsRng);
        let address = address.map(card::typed_address).transpose()?;
        let card = Card::new(identity.public(), name, address.as_deref(), true)?;
        let path = folder.join(FILE);
        let unwritable = |error| Error::input(format!("cannot write {error}; give another --home"));
        let _lock = disk::lock(folder).map_err(unwritable)?;
        if path.symlink_metadata().is_ok() {
            return Err(Error::input(format!(
                "{} exists, and is never overwritten; `panini card` prints its card, or give another --home",
                path.display()
            )));
        }
        let secret_key = Zeroizing::new(hex::encode(identity.to_pkcs8().map_err(Error::input)?));
        let stored = Stored {
            format: FORMAT,
            name: card.name().into(),
            address,
            checksum: true,
            secret_key: secret_key.as_str().into(),
        };
        // A buffer that grew would leave the key behind.
        let mut json = Zeroizing::new(Vec::with_capacity(4096));
        serde_json::to_writer_pretty(&mut *json, &stored).map_err(Error::input)?;
        disk::write(&path, &json).map_err(unwritable)?;
        Self::open(folder)
    }

    pub fn open(folder: &Path) -> Result<Self> {
        let path = folder.join(FILE);
        let bytes = Zeroizing::new(fs::read(&path).map_err(|error| {
            Error::input(format!(
                "cannot read {}: {error}; run `panini init`, or give --home",
                path.display()
            ))
        })?);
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
}
