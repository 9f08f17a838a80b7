//! How a home keeps its state: files that survive a crash, and the records in them.

pub(crate) mod disk;
mod folder;
pub(crate) mod record;
pub(crate) mod secret_file;
mod secrets;

pub(crate) use self::{
    folder::{IDENTITY_FILE, StoreFolder},
    secrets::Secrets,
};
