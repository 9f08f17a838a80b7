//! The cryptography, each part a thin use of a library. Nothing here knows of frames or rounds.

pub(crate) mod body;
pub(crate) mod cores;
pub(crate) mod derived;
pub mod disarming;
pub(crate) mod distribution;
pub mod file_name;
pub(crate) mod hpke_layer;
pub(crate) mod hybrid;
pub(crate) mod identity;
pub(crate) mod innermost;
pub(crate) mod key_wrap;
pub mod keys;
pub(crate) mod onion;
pub mod owner_key;
pub mod passphrase;
pub mod ratchet;
pub mod recovery;
pub mod rehearsal;
pub(crate) mod ring;
pub mod sealing;
pub mod secret_sharing;
pub(crate) mod seed;
pub mod stream;
pub(crate) mod submission;
pub(crate) mod visit_key;
