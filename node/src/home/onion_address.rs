//! A home that is reached as an onion service, and so needs no open port.
//!
//! Each call takes `tor`'s control port. Without one, it tries `/run/tor/control` and then
//! 127.0.0.1:9051.

use std::{io, net::SocketAddr, path::Path};

use super::{
    error::{Error, Result},
    identity::Home,
    storage::disk,
};
use crate::transport::tor::{Endpoint, OnionKey, OnionService};

const ONION_KEY: &str = "onion.key";

impl Home {
    /// Like [`Self::create`], with a new onion address on the card.
    pub async fn create_with_onion(
        folder: &Path,
        name: &str,
        control: Option<&Endpoint>,
    ) -> Result<Self> {
        let key = OnionKey::generate(control).await?;
        Self::create_with(folder, name, Some(&key.address()), || {
            disk::write(&folder.join(ONION_KEY), &key.to_bytes())
        })
    }

    /// Like [`Self::set_address`], with this home's onion address. It makes one if there is none.
    pub async fn set_onion_address(&mut self, control: Option<&Endpoint>) -> Result<()> {
        if self.onion_key()?.is_none() {
            let key = OnionKey::generate(control).await?;
            let _lock = self.store_folder("").lock()?;
            if self.onion_key()?.is_none() {
                disk::write(&self.folder.join(ONION_KEY), &key.to_bytes())?;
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
        match (self.has_onion_address()?, self.onion_key()?) {
            (true, Some(key)) => Ok(OnionService::start(key, control.cloned(), target).await?),
            _ => Err(no_onion_address()),
        }
    }

    fn onion_key(&self) -> io::Result<Option<OnionKey>> {
        disk::load_secret(&self.folder.join(ONION_KEY), OnionKey::from_bytes)
    }
}

fn no_onion_address() -> Error {
    Error::input("this home's card has no onion address of its own; `panini card --tor` makes one")
}
