//! The cryptography, each part a thin use of a library. Nothing here knows of frames or rounds.

pub(crate) mod body;
pub(crate) mod cores;
pub(crate) mod distribution;
pub mod file_name;
pub(crate) mod identity;
pub(crate) mod key_wrap;
pub mod keys;
pub(crate) mod onion;
pub mod passphrase;
pub(crate) mod ring;
pub mod sealing;
pub mod secret_sharing;
pub(crate) mod seed;
pub mod stream;
pub(crate) mod submission;

pub(crate) mod visit_key;
