//! What the programs `orchestrator` and `panini` share, so that both treat their users alike.
//!
//! This crate only joins those two. It promises no stable interface to anyone else.
//!
//! ```
//! use panini_cli::{output, text};
//!
//! let folder = tempfile::tempdir()?;
//! let path = folder.path().join("notes.txt");
//! output::write_bytes(&path, output::IfExists::Refuse, b"\xef\xbb\xbfhello")?;
//!
//! let bytes = text::read_up_to(&path, 100)?.unwrap_or_default();
//! assert_eq!(text::decode(&bytes).0, "hello");
//! # Ok::<(), std::io::Error>(())
//! ```

#![deny(missing_docs)]

#[cfg(feature = "program")]
pub mod exit;
#[cfg(feature = "program")]
pub mod output;
#[cfg(feature = "program")]
pub mod process;
#[cfg(feature = "program")]
pub mod signals;
#[cfg(feature = "program")]
pub mod terminal;
pub mod text;
pub mod values;
