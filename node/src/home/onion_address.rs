//! A home that is reached as an onion service, and so needs no open port.
//!
//! Each call takes `tor`'s control port. Without one, it tries `/run/tor/control` and then
//! 127.0.0.1:9051. The home remembers the one that first worked, and how it authenticated. Its onion
//! key goes to no other, unless a call names that one.

use std::{
    io,
    net::SocketAddr,
    path::{Path, PathBuf},
};

use serde::{Deserialize, Serialize};

use super::{
    error::{Error, Result},
    identity::Home,
    storage::{
        disk,
        record::{self, Record},
        secret_file,
    },
};
use crate::transport::tor::{ControlPort, Endpoint, OnionKey, OnionService, Route};

const ONION_KEY: &str = "onion.key";

const KNOWN_TOR: &str = "tor.json";

#[derive(Serialize, Deserialize)]
struct KnownTor {
    control: String,
    cookie: Option<PathBuf>,
}

impl Record for KnownTor {}

/// Stores the control port that has just worked.
fn remember(folder: &Path, port: &ControlPort) -> io::Result<()> {
    if port.cookie.is_none() && port.endpoint.is_tcp() {
        tracing::warn!(
            "the control port at {} asks for no cookie, so while `tor` is down, another user of this machine could take its place and get the onion key; add `CookieAuthentication 1` to its torrc",
            port.endpoint
        );
    }
    let known = KnownTor {
        control: port.endpoint.to_absolute()?,
        cookie: port.cookie.clone(),
    };
    record::write(&folder.join(KNOWN_TOR), &known)
}

impl Home {
    /// Like [`Self::create`], with a new onion address on the card.
    pub async fn create_with_onion(
        folder: &Path,
        name: &str,
        control: Option<&Endpoint>,
    ) -> Result<Self> {
        let (key, port) = OnionKey::generate(&Route::Any(control.cloned())).await?;
        Self::create_with(folder, name, Some(&key.address()), || {
            remember(folder, &port)?;
            secret_file::write(&folder.join(ONION_KEY), &key.to_bytes())
        })
    }

    /// Like [`Self::set_address`], with this home's onion address. It makes one if there is none.
    pub async fn set_onion_address(&mut self, control: Option<&Endpoint>) -> Result<()> {
        if self.onion_key()?.is_none() {
            let (key, port) = OnionKey::generate(&self.route(control)?).await?;
            let _lock = self.store_folder("").lock()?;
            if self.onion_key()?.is_none() {
                remember(&self.folder, &port)?;
                secret_file::write(&self.folder.join(ONION_KEY), &key.to_bytes())?;
            }
        }
        let key = self.onion_key()?.ok_or_else(no_onion_address)?;
        self.set_address(&key.address())
    }

    /// Whether the address on the card is an onion address whose key is in this home.
    pub fn has_onion_address(&self) -> Result<bool> {
        Ok(self
            .onion_key()?
            .is_some_and(|key| self.card.address() == Some(&key.address())))
    }

    /// Has `tor` lead the card's onion address to `target`, where [`Self::listen`] listens.
    pub async fn publish_onion(
        &self,
        target: SocketAddr,
        control: Option<&Endpoint>,
    ) -> Result<OnionService> {
        let (true, Some(key)) = (self.has_onion_address()?, self.onion_key()?) else {
            return Err(no_onion_address());
        };
        let route = self.route(control)?;
        let (service, port) = OnionService::start(key, &route, target).await?;
        if !matches!(route, Route::Only(known) if known == port) {
            // A full disk is no reason not to listen.
            let noted = self
                .store_folder("")
                .lock()
                .and_then(|_lock| remember(&self.folder, &port));
            noted.unwrap_or_else(|error| {
                tracing::warn!("cannot note which `tor` this home uses: {error}")
            });
        }
        Ok(service)
    }

    fn route(&self, given: Option<&Endpoint>) -> io::Result<Route> {
        let path = self.folder.join(KNOWN_TOR);
        let known = disk::unless_damaged(record::read::<KnownTor>(&path))?.ok_or_else(|| {
            io::Error::other(format!(
                "{} is damaged; see that `tor` is running, and then delete that file",
                path.display()
            ))
        })?;
        let name = given.map(Endpoint::to_absolute).transpose()?;
        let known = known.filter(|known| name.is_none_or(|name| name == known.control));
        let port = known.and_then(|known| {
            Some(ControlPort {
                endpoint: known.control.parse().ok()?,
                cookie: known.cookie,
            })
        });
        Ok(port.map_or_else(|| Route::Any(given.cloned()), Route::Only))
    }

    fn onion_key(&self) -> io::Result<Option<OnionKey>> {
        secret_file::load(&self.folder.join(ONION_KEY), OnionKey::from_bytes)
    }
}

fn no_onion_address() -> Error {
    Error::input("this home's card has no onion address of its own; `panini card --tor` makes one")
}
