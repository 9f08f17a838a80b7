//! What exists only for programs and files of earlier releases.

mod convert;
pub(crate) mod frozen;
pub(crate) mod upgrade;
