//! The signed frames of the authenticated channel, and their bytes.

pub(crate) mod message;
pub(crate) mod peer_request;
pub(crate) mod request;
mod request_encoding;
pub(crate) mod shuffle;
pub(crate) mod view;
